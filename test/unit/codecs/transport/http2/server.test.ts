import { once } from "node:events";
import { constants } from "node:http2";
import { afterEach, describe, expect, test, vi } from "vitest";
import { MemoryBudget } from "../../../../../codecs/core/memory/budget.ts";
import { Charge } from "../../../../../codecs/core/memory/charge.ts";
import { nextTurn, numbers, opening, POST, scriptedCaller, setting } from "../../../../support/http2.ts";
import { H2, h2Block, h2Frame } from "../../../../support/raw.ts";

const { NGHTTP2_NO_ERROR, NGHTTP2_PROTOCOL_ERROR, NGHTTP2_INTERNAL_ERROR, NGHTTP2_FLOW_CONTROL_ERROR } = constants;
const { NGHTTP2_ENHANCE_YOUR_CALM: CALM, NGHTTP2_REFUSED_STREAM, NGHTTP2_CANCEL } = constants;
const [KIB, MIB] = [2 ** 10, 2 ** 20];
const ids = (count) => Array.from({ length: count }, (_, index) => 2 * index + 1);
const times = (count, frame) => new Array(count).fill(frame);
const data = (id, bytes, flags = 0) => h2Frame(H2.data, flags, id, Buffer.from(bytes));
const get = (id) => opening(id, { ...POST, ":method": "GET" }, H2.endStream);
const cancel = (id) => h2Frame(H2.reset, 0, id, numbers(NGHTTP2_CANCEL));
const grant = (id, bytes) => h2Frame(H2.windowUpdate, 0, id, numbers(bytes));
const PING = h2Frame(H2.ping, 0, 0, Buffer.alloc(8));
const answering = (size) => (wire) => wire.respond(200, [], Buffer.alloc(size));
const sizeOf = (frames) => frames.reduce((sum, { payload }) => sum + payload.length, 0);
const fakeTime = () =>
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "performance"] });

afterEach(() => vi.useRealTimers());

describe("a request that an HTTP/1.1 backend might misread is reset, and nobody sees it", () => {
  const plus = (...fields) => [...Object.entries(POST), ...fields];
  test.each([
    ["a line break in a value", plus(["x-a", "1\r\nx-b: 2"])],
    ["a NUL in a value", plus(["x-a", "1\x002"])],
    ["a control character in a value", plus(["x-a", "1\x7f"])],
    ["space around a value", plus(["x-a", " 1"])],
    ["a colon in a name", plus(["x-a: 1", "2"])],
    ["a space in a name", plus(["content-length ", "2"])],
    ["a capital in a name", plus(["X-A", "1"])],
    ["an empty name", plus(["", "1"])],
    ["transfer-encoding", plus(["transfer-encoding", "chunked"])],
    ["connection", plus(["connection", "x-a"])],
    ["upgrade", plus(["upgrade", "websocket"])],
    ["te with a coding", plus(["te", "gzip"])],
    ["two lengths", plus(["content-length", "0"], ["content-length", "0"])],
    ["a length with a sign", plus(["content-length", "+0"])],
    ["a length and no body", plus(["content-length", "5"])],
    ["a host beside another authority", plus(["host", "b"])],
    ["two paths", plus([":path", "/admin"])],
    ["a pseudo-header of a response", plus([":status", "200"])],
    ["a late pseudo-header", [["x-a", "1"], ...plus()]],
    ["a request line in its verb", { ...POST, ":method": "GET /admin HTTP/1.1" }],
    ["a space in its path", { ...POST, ":path": "/a HTTP/1.0" }],
    ["a path with no slash", { ...POST, ":path": "http://b/admin" }],
    ["* for a POST", { ...POST, ":path": "*" }],
    ["a URL in its scheme", { ...POST, ":scheme": "http://b/admin?" }],
    ["a path in its authority", { ...POST, ":authority": "a/admin" }],
    ["a user in its authority", { ...POST, ":authority": "a@b" }],
    ["no authority", plus().filter(([name]) => name !== ":authority")],
  ])("%s", async (_, headers) => {
    const caller = await scriptedCaller();
    await caller.send(opening(1, headers, H2.endStream), get(3));
    expect([caller.resets(), caller.wires.map(({ verb }) => verb)]).toEqual([{ 1: NGHTTP2_PROTOCOL_ERROR }, ["GET"]]);
  });

  test.each([
    ["is longer than it said", [data(1, "abc"), data(1, "GET")]],
    ["is shorter than it said", [data(1, "abc"), data(1, "d", H2.endStream)]],
    ["is short at its trailers", [data(1, "abc"), opening(1, { "x-a": "1" }, H2.endStream)]],
  ])("a body that %s never ends, and its call is cancelled", async (_, frames) => {
    const seen = [];
    const caller = await scriptedCaller((wire) => {
      wire.onLeave(() => seen.push("left"));
      wire.divertBody((chunk) => seen.push(String(chunk)));
    });
    await caller.send(opening(1, { ...POST, "content-length": "5" }), frames);
    expect([seen, caller.resets()]).toEqual([["abc", "left"], { 1: NGHTTP2_PROTOCOL_ERROR }]);
  });
});

test.each([
  ["a line break", ["x-a", "1\r\nx-b: 2"]],
  ["a character over 255", ["x-a", "\u010a"]],
  ["a pseudo-header", [":status", "500"]],
])("a response with %s is refused before any of it is sent, so that another can be", async (_, headers) => {
  const caller = await scriptedCaller();
  await caller.send(get(1));
  expect(() => caller.wires[0].respond(200, headers, Buffer.alloc(1))).toThrow("that HTTP does not allow");
  caller.wires[0].respond(500, [], Buffer.alloc(0));
  await caller.send();
  expect(caller.ofType(H2.headers)).toHaveLength(1);
});

describe("a caller that would wear the server out", () => {
  test.each([
    ["PING", PING],
    ["SETTINGS", setting(4, 1000)],
    ["acknowledgements", h2Frame(H2.settings, 1, 0)],
    ["PRIORITY", h2Frame(H2.priority, 0, 3, Buffer.alloc(5))],
    ["WINDOW_UPDATE", grant(1, 1)],
    ["empty DATA", data(1, "")],
    ["DATA that is all padding", data(1, "\x01\0", 8)],
    ["GOAWAY", h2Frame(H2.goaway, 0, 0, numbers(0, 0))],
    ["resets of a closed stream", cancel(1)],
    ["unknown frames", h2Frame(0x42, 0, 0)],
  ])("with a flood of %s is dropped after about 2,000", async (_, frame) => {
    fakeTime();
    const caller = await scriptedCaller();
    await caller.send(opening(1), times(1900, frame));
    expect(caller.goAways()).toEqual([]);
    await caller.send(times(200, frame));
    expect([caller.goAways(), caller.socket.writableEnded]).toEqual([[[1, CALM]], true]);
  });

  test("is not one that sends a PING and a WINDOW_UPDATE with each call, as gRPC does", async () => {
    fakeTime();
    const caller = await scriptedCaller(answering(10));
    await caller.send(ids(5000).flatMap((id) => [get(id), PING, grant(0, 10), grant(id, 10), cancel(id)]));
    expect([caller.goAways(), caller.wires.length]).toEqual([[], 5000]);
  });

  test("is not one that takes 8 MiB at once and gives the window back by 4 KiB, as Go does", async () => {
    fakeTime();
    const caller = await scriptedCaller(answering(8 * MIB));
    await caller.send(setting(4, 2 ** 30), grant(0, 2 ** 30), get(1));
    while (caller.connection.openStreams > 0) await nextTurn();
    await caller.send(times(2048, [grant(0, 4 * KIB), grant(1, 4 * KIB)]).flat());
    expect(caller.goAways()).toEqual([]);
    await caller.send(times(32_000, grant(0, 1)));
    expect(caller.goAways()).toEqual([[1, CALM]]);
  });

  test.each([
    ["resets its streams", cancel],
    ["has them reset by a window of 0", (id) => grant(id, 0)],
    ["has them reset by too large a window", (id) => grant(id, 2 ** 31 - 1)],
    ["has them reset by data after their end", (id) => data(id, "a")],
    ["has them reset by a second head", get],
  ])("and %s gets 1,000 served, and its earlier call is still answered", async (_, spoil) => {
    fakeTime();
    const caller = await scriptedCaller();
    await caller.send(ids(1100).flatMap((id) => (id === 1 ? [get(id)] : [get(id), spoil(id)])));
    expect([caller.wires.length, caller.goAways(), caller.socket.writableEnded]).toEqual([
      1002,
      [[2003, NGHTTP2_NO_ERROR]],
      false,
    ]);
    expect(String(caller.ofType(H2.goaway)[0].payload)).toContain("the caller has streams reset too fast");
    answering(3)(caller.wires[0]);
    await caller.send();
    expect([sizeOf(caller.ofType(H2.data)), caller.socket.writableEnded]).toEqual([3, true]);
  });

  test.each([
    ["empty", Buffer.alloc(0), 150],
    ["full", Buffer.alloc(16 * KIB, 0x82), 19],
  ])("with %s CONTINUATION frames is dropped", async (_, payload, count) => {
    const caller = await scriptedCaller();
    await caller.send(h2Frame(H2.headers, 0, 1), times(count, h2Frame(H2.continuation, 0, 1, payload)));
    expect(caller.goAways()).toEqual([[0, CALM]]);
  });

  // A field of 4,000 bytes that enters the table, and the byte that stands for it from then on.
  const LONG_FIELD = Buffer.concat([Buffer.from("\x40\x01x\x7f\xa1\x1e", "latin1"), Buffer.alloc(4000, "a")]);
  const repeating = (id, count, first = Buffer.alloc(0)) =>
    h2Frame(H2.headers, H2.endHeaders, id, Buffer.concat([h2Block(POST), first, Buffer.alloc(count, 0xbe)]));

  test("with a block that expands gets no more than 64 times its size, whatever the limit on headers", async () => {
    const caller = await scriptedCaller(undefined, { maxHeaderBytes: MIB });
    await caller.send(repeating(1, 0, LONG_FIELD), repeating(3, 200));
    expect(caller.wires.map(({ isHeadTooLarge }) => isHeadTooLarge)).toEqual([false, true]);
    expect(caller.wires[1].rawHeaders.join("").length).toBeLessThan(50 * KIB);
  });

  test("with many such blocks has 16 MiB of headers open at most", async () => {
    const caller = await scriptedCaller();
    await caller.send(ids(1000).map((id) => (id === 1 ? repeating(1, 6, LONG_FIELD) : repeating(id, 7))));
    expect(caller.wires).toHaveLength(590);
    expect(new Set(Object.values(caller.resets()))).toEqual(new Set([NGHTTP2_REFUSED_STREAM]));
  });

  test("and never opens its window loses the response after the idle time, and then the connection", async () => {
    fakeTime();
    const caller = await scriptedCaller(answering(10), { idleMs: 1000 });
    await caller.send(setting(4, 0), get(1));
    await vi.advanceTimersByTimeAsync(900);
    expect(caller.connection.openStreams).toBe(1);
    await vi.advanceTimersByTimeAsync(4000);
    expect([caller.resets(), caller.socket.writableEnded]).toEqual([{ 1: NGHTTP2_INTERNAL_ERROR }, true]);
  });

  test.each([
    [1, { 1: NGHTTP2_INTERNAL_ERROR }],
    [1000, {}],
  ])("and opens it by %i bytes twice a second gets the resets %j", async (bytes, resets) => {
    fakeTime();
    const caller = await scriptedCaller(answering(60_000), { idleMs: 2000 });
    await caller.send(setting(4, 0), get(1));
    for (let round = 0; round < 8; round++) {
      await vi.advanceTimersByTimeAsync(500);
      await caller.send(grant(1, bytes));
    }
    expect(caller.resets()).toEqual(resets);
  });

  test("and grants every window but reads nothing has little queued, and is closed", async () => {
    fakeTime();
    const caller = await scriptedCaller(answering(10 * MIB), { idleMs: 1000 });
    caller.reads = false;
    await caller.send(setting(4, 2 ** 30), grant(0, 2 ** 30), ids(3).map(get));
    expect(caller.connection.writeBuffer.backlog).toBeLessThan(300 * KIB);
    await vi.advanceTimersByTimeAsync(6000);
    expect(caller.socket.destroyed).toBe(true);
  });

  test("and reads none of its heads is not read either, until it does", async () => {
    const caller = await scriptedCaller((wire) => wire.respond(204, ["x-a", "a".repeat(20_000)], Buffer.alloc(0)));
    caller.reads = false;
    for (const id of ids(80)) await caller.send(get(id));
    expect(caller.wires).toHaveLength(53);
    caller.reads = true;
    caller.readOn();
    await vi.waitUntil(() => caller.ofType(H2.headers).length === 80);
  });

  const FULL_WINDOW = (id) => times(16, data(id, Buffer.alloc(16 * KIB)));

  const granted = (caller, id) =>
    caller
      .ofType(H2.windowUpdate)
      .reduce((sum, frame) => sum + (frame.id === id ? frame.payload.readUInt32BE() : 0), 0);

  test("with a body that nobody reads cannot send past its stream's window", async () => {
    const caller = await scriptedCaller();
    await caller.send(opening(1), FULL_WINDOW(1));
    expect([caller.goAways(), granted(caller, 1)]).toEqual([[], 0]);
    await caller.send(data(1, "a"));
    expect(caller.goAways()[0][1]).toBe(NGHTTP2_FLOW_CONTROL_ERROR);
  });

  test.each([
    ["nobody reads", () => []],
    ["are reset", (id) => [cancel(id)]],
  ])("with 100 uploads that %s still has the connection's window for other calls", async (_, after) => {
    const caller = await scriptedCaller();
    for (const id of ids(100)) await caller.send(opening(id), FULL_WINDOW(id), after(id));
    expect(caller.goAways()).toEqual([]);
    expect(granted(caller, 0) - 100 * 256 * KIB).toBeGreaterThan(8 * MIB);
  });

  test("with many bodies that nobody reads loses those for which the memory budget has no room", async () => {
    const budget = Object.assign(new MemoryBudget(), { limit: 8 * MIB });
    const account = budget.open();
    const caller = await scriptedCaller((wire) => wire.chargeTo(new Charge({ abort: () => wire.cut() }, account)));
    for (const id of ids(100)) await caller.send(opening(id), FULL_WINDOW(id));
    expect([caller.goAways(), budget.used]).toEqual([[], caller.connection.openStreams * 256 * KIB]);
    expect(budget.used).toBeGreaterThan(4 * MIB);
    expect(budget.used).toBeLessThanOrEqual(8 * MIB);
  });
});

test("bursts of small messages on two streams share frames, and keep their order around a large one", async () => {
  const messages = Array.from({ length: 5000 }, (_, index) => (index === 2500 ? "a".repeat(40_000) : `${index},`));
  const caller = await scriptedCaller(async (wire) => {
    wire.start(200, []);
    for (const message of messages) await (wire.output.write(message) || once(wire.output, "drain"));
    wire.end(["x-a", "1"], Buffer.from("end"));
  });
  await caller.send(grant(0, MIB), get(1), get(3));
  for (const id of [1, 3]) {
    const frames = caller.frames.filter((frame) => frame.id === id);
    expect(
      frames
        .slice(1, -1)
        .map(({ payload }) => payload)
        .join(""),
    ).toBe(`${messages.join("")}end`);
    expect(frames.at(-1).type).toBe(H2.headers);
    expect(frames.length).toBeLessThan(20);
  }
});

describe("closing", () => {
  test("a drain waits for a caller that is still reading the last response from a slow link", async () => {
    fakeTime();
    const caller = await scriptedCaller(answering(100 * KIB));
    await caller.send(setting(4, MIB), grant(0, MIB), get(1));
    caller.connection.drain();
    await vi.advanceTimersByTimeAsync(1100);
    for (let round = 0; round < 3; round++) {
      await vi.advanceTimersByTimeAsync(4000);
      expect([caller.socket.writableEnded, caller.socket.destroyed]).toEqual([true, false]);
      await caller.send(grant(0, 16 * KIB));
    }
    await vi.advanceTimersByTimeAsync(5000);
    expect(caller.socket.destroyed).toBe(true);
  });

  test("a drain serves the request that was on its way, and names the last one served", async () => {
    const caller = await scriptedCaller();
    caller.connection.drain();
    await caller.send(get(1), h2Frame(H2.ping, 1, 0, Buffer.alloc(8)), opening(3), data(3, "late", H2.endStream));
    expect([caller.wires.length, caller.socket.writableEnded]).toEqual([1, false]);
    answering(3)(caller.wires[0]);
    await nextTurn();
    expect([caller.goAways(), caller.resets(), caller.socket.writableEnded]).toEqual([
      [
        [2 ** 31 - 1, NGHTTP2_NO_ERROR],
        [1, NGHTTP2_NO_ERROR],
      ],
      {},
      true,
    ]);
  });

  test("a caller that still sends after its response is told to stop, and its late frames do no harm", async () => {
    fakeTime();
    const caller = await scriptedCaller(answering(3));
    await caller.send(opening(1), data(1, "a"));
    await vi.advanceTimersByTimeAsync(5000);
    await caller.send(data(1, "b"), opening(1, { "x-a": "1" }, H2.endStream), get(3));
    expect([caller.resets(), caller.goAways(), caller.wires.length]).toEqual([{ 1: NGHTTP2_NO_ERROR }, [], 2]);
  });

  test("a reset is never taken for the end of the body", async () => {
    const caller = await scriptedCaller();
    await caller.send(opening(1), data(1, "a"));
    const reading = expect(caller.wires[0].body.toArray()).rejects.toThrow();
    await caller.send(h2Frame(H2.reset, 0, 1, numbers(NGHTTP2_NO_ERROR)));
    await reading;
  });
});
