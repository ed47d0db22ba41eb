import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { subscribe } from "../../../../../src/upstream/feeds/feeds.ts";
import { folderWith } from "../../../../support/files.ts";

let sources = 0;

/** A source that the test plays. Each `open` is a subscriber. */
function played(folder = undefined, more = {}) {
  const [watches, warnings] = [[], []];
  const source = {
    name: `played${sources++}`,
    schema: z.array(z.string()),
    isEmpty: (list) => list.length === 0,
    cacheOf: ({ service }) => folder && { folder, identity: [service] },
    watch: (_, sink, signal) => watches.push({ ...sink, signal }),
    ...more,
  };
  const log = { warn: (_, message) => warnings.push(message) };
  function open(query = { service: "a", token: "secret" }) {
    const states = [];
    const close = subscribe(source, query, { log, changed: (state) => states.push(state) });
    onTestFinished(close);
    return { states, close, watch: watches.at(-1) };
  }
  return { open, watches, warnings };
}

test("subscribers to one query share a watch, hear only of changes, and end it with the last of them", () => {
  const { open, watches } = played();
  const first = open();
  for (const list of [["x"], ["x"]]) first.watch.value(list);
  for (const cause of ["down", "down"]) first.watch.failure(cause);
  const second = open();
  first.watch.value(["x"]);
  expect(first.states).toEqual([{ value: ["x"] }, { value: ["x"], failure: "down" }, { value: ["x"] }]);
  expect(second.states).toEqual(first.states.slice(1));
  first.close();
  first.close();
  expect([watches.length, first.watch.signal.aborted]).toEqual([1, false]);
  second.close();
  expect(first.watch.signal.aborted).toBe(true);
});

test("a query that only asks in another way starts with the value of one that is still followed", () => {
  const { open } = played(undefined, { identityOf: ({ service }) => [service] });
  const first = open();
  first.watch.value(["x"]);
  open({ service: "a", token: "of a refused reload" }).close();
  const [second, other] = [open({ service: "a", token: "new" }), open({ service: "b" })];
  first.close();
  second.watch.failure("down");
  second.watch.value(["y"]);
  expect(second.states).toEqual([{ value: ["x"] }, { value: ["x"], failure: "down" }, { value: ["y"] }]);
  second.close();
  expect([other.states, open().states]).toEqual([[], []]);
});

describe("cache_dir", () => {
  async function saved() {
    const folder = join(folderWith(), "lists");
    const feed = played(folder);
    const { watch, close } = feed.open();
    for (const list of [["old"], ["x"]]) watch.value(list);
    await vi.waitFor(() => expect(readdirSync(folder)).toEqual([expect.stringMatching(/\.json$/)]), 10_000);
    close();
    return { ...feed, folder, file: join(folder, readdirSync(folder)[0]) };
  }
  const heard = (states, expected) => vi.waitFor(() => expect(states).toEqual(expected), 10_000);

  test("has a versioned file with no secret, which only its owner can read", async () => {
    const { file } = await saved();
    const kept = { version: 1, identity: ["a"], savedAt: expect.any(String), value: ["x"] };
    expect([JSON.parse(readFileSync(file, "utf8")), statSync(file).mode & 0o077]).toEqual([kept, 0]);
  });

  test("is told with the first failure, until the source answers", async () => {
    const { states, watch } = (await saved()).open();
    watch.failure("down");
    await heard(states, [{ value: ["x"], failure: "down" }]);
    watch.value(["y"]);
    expect(states.at(-1)).toEqual({ value: ["y"] });
  });

  test("stands in for a source that is silent", async () => {
    await heard((await saved()).open().states, [{ value: ["x"], failure: "no answer in 1000 ms" }]);
  });

  test("does not replace an answer that comes while it is read, and an empty answer removes it", async () => {
    const { open, folder } = await saved();
    const { states, watch } = open();
    watch.failure("down");
    watch.value([]);
    await vi.waitFor(() => expect(readdirSync(folder)).toEqual([]), 10_000);
    expect(states).toEqual([{ value: [] }]);
  });

  test.each([
    ["cut short", (text) => text.slice(0, 30), "JSON"],
    ["empty", () => "", "JSON"],
    ["of a later version", (text) => text.replace('"version":1', '"version":2'), "it is of version 2"],
    ["another query's", (text) => text.replace('["a"]', '["b"]'), "does not hold"],
    ["of another form", (text) => text.replace('["x"]', "[5]"), "does not hold"],
  ])("a file that is %s is ignored with a warning", async (_, damage, cause) => {
    const { open, file, warnings } = await saved();
    writeFileSync(file, damage(readFileSync(file, "utf8")));
    const { states, watch } = open();
    watch.failure("down");
    await heard(states, [{ failure: "down" }]);
    expect(warnings).toEqual([expect.stringMatching(`is ignored: .*${cause}`)]);
  });

  test("a folder that cannot be made draws one warning, and the lists still come", async () => {
    const { open, warnings } = played(join(folderWith({ file: "" }), "file", "lists"));
    const feeds = ["a", "b"].map((service) => open({ service }));
    for (const { watch } of feeds) watch.value(["x"]);
    // Files are written in turn, so those two have been tried once this one is there.
    await saved();
    expect([warnings, feeds[1].states]).toEqual([[expect.stringContaining("cannot write")], [{ value: ["x"] }]]);
  });
});
