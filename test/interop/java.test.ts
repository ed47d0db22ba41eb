import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { folderWith, NOTE, ROOT } from "../support/files.ts";
import { client, exposed, PROBE, STREAMS, serveConfig } from "../support/gateway.ts";
import { unusedPort } from "../support/peers.ts";
import { startServer } from "../support/process.ts";
import { BUILT } from "./build.ts";

const ports = [await unusedPort(), await unusedPort()];
const args = [
  "--add-opens=java.base/java.lang=ALL-UNNAMED",
  "-cp",
  readFileSync(join(BUILT, "classpath"), "utf8"),
  join(ROOT, "test/interop/java/ProbeServer.java"),
  ...ports,
];
const server = await startServer("java", args, { cwd: folderWith() });
afterAll(() => server.stop());
const java = (more) => ({
  client: [client("java", "trpc", ports[0], { ...exposed, stream_target: `ip://127.0.0.1:${ports[1]}`, ...more })],
});
const { send } = await serveConfig(java(), { whenDone: afterAll });

test("unary calls, at once, though Java puts no id in the prefix", async () => {
  const notes = Array.from({ length: 200 }, (_, count) => ({ text: "你好", count }));
  expect(await Promise.all(notes.map(async (body) => (await send(`${PROBE}/Echo`, { body })).json))).toEqual(notes);
});

test("gzip, and metadata without its echo", async () => {
  const gateway = await serveConfig(java({ compression: "gzip" }));
  const { bytes, headers } = await gateway.send(`${PROBE}/Echo`, { body: NOTE, headers: { authorization: "secret" } });
  expect([bytes, headers.authorization]).toEqual([NOTE, undefined]);
});

test("errors", async () => {
  expect(await send(`${PROBE}/Echo?text=fail`)).toMatchObject({ status: 500, headers: { "trpc-func-ret": "10001" } });
  expect((await send(`${PROBE}/Sleep`)).status).toBe(404);
  const renamed = await serveConfig(java({ method_names: { [`${STREAMS}/Count`]: "/no/such" } }));
  expect((await renamed.send(`${STREAMS}/Count`)).status).toBe(404);
});

test("the three kinds of stream, over several windows, on their own port", async () => {
  const notes = Array.from({ length: 40 }, (_, index) => ({ text: "x".repeat(9000), count: index + 1 }));
  const lines = (items) => items.map((item) => `${JSON.stringify(item)}\n`).join("");
  const results = lines(notes.map((result) => ({ result })));
  expect((await send(`${STREAMS}/Count`, { body: notes.at(-1) })).text === results).toBe(true);
  expect((await send(`${STREAMS}/Sum`, { body: lines(notes) })).json.count).toBe(820);
  expect(
    (await send(`${STREAMS}/Chat`, { body: lines(notes), headers: { connection: "keep-alive" } })).text === results,
  ).toBe(true);
});

test("snappy, which Java reads only as a block, is the backend's fault", async () => {
  const gateway = await serveConfig(java({ compression: "snappy" }));
  const { status, json } = await gateway.send(`${PROBE}/Echo`, { body: NOTE });
  expect([status, json.code, json.message]).toEqual([500, 121, expect.stringContaining("snappy-block")]);
});
