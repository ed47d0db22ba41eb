// The memory budget at a small scale. test/interop/memory.test.ts has the same loads at full size, and weighs the process.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { PROBE, STREAMS } from "../../support/gateway.ts";
import { encodeNote } from "../../support/grpc-js.ts";
import { httpHead, LOADS, memoryBackends, WEBSOCKET } from "../../support/memory-loads.ts";
import { rawClient, STREAM, splitStream, splitUnary, streamFrame, unaryFrame } from "../../support/peers.ts";
import { statusesIn } from "../../support/raw.ts";
import { eventually } from "../../support/upstream.ts";
import { operate, rawSocket } from "./rig.ts";

const BUDGET = 8 * 2 ** 20;
const endings = [];
const whenDone = (end) => endings.unshift(end);
let [gateway, backends] = [];

beforeAll(async () => {
  backends = await memoryBackends(whenDone);
  const { config } = backends;
  config.listeners.push({ idletime: 300 });
  config.client.find(({ name }) => name === "web").stream_idle_timeout = 300;
  gateway = await operate({ ...config, server: { max_pending_bytes: BUDGET } }, { whenDone });
});
afterEach(() => {
  backends.isDeaf = false;
});
afterAll(async () => {
  for (const end of endings) await end();
});

const charged = () => gateway.metric("pending_bytes");
const refusals = () => gateway.metric("memory_refusals_total");
const isEmpty = () => eventually(async () => expect(await charged()).toBe(0));
const smallCall = async () => (await gateway.send(`/trpc${PROBE}/Echo`, { body: { count: 1 } })).status;

function start(name, count, bytes) {
  const connections = LOADS[name](gateway.ports, count, bytes);
  const stop = () => {
    for (const each of connections) each.destroy();
    backends.wake();
  };
  onTestFinished(stop);
  return { connections, stop };
}

test.each(Object.keys(LOADS))("%s: the budget holds, small calls go on, and all is given back", async (name) => {
  await isEmpty();
  const before = await refusals();
  // The system's buffers take some megabytes of each connection's replies.
  const { stop } = /^unread (?!.* one )/.test(name) ? start(name, 3, 6e6) : start(name, 16, 1e6);
  await eventually(async () => expect(await refusals()).toBeGreaterThan(before));
  await eventually(async () => expect(await charged()).toBeGreaterThan(BUDGET / 8));
  expect(await smallCall()).toBe(200);
  stop();
  await eventually(async () => {
    backends.wake();
    expect(await charged()).toBe(0);
  });
});

test("a request that has no room gets 22, and was not sent", async () => {
  await isEmpty();
  const { connections } = start("gzip bodies that expand", 12, 1e6);
  const answers = [];
  for (const socket of connections) socket.on("data", (chunk) => answers.push(String(chunk))).resume();
  await eventually(() => expect(answers.length + backends.sleepers.length).toBe(12));
  expect(await charged()).toBeLessThanOrEqual(BUDGET);
  expect(answers.length).toBeGreaterThan(4);
  for (const answer of answers) expect(answer).toMatch(/^HTTP\/1.1 429(?=.*trpc-ret: 22\r)(?=.*retry-after: 1)/s);
});

describe("replies that have no room fail alone, with 124", () => {
  test("on one tRPC connection", async () => {
    await isEmpty();
    const before = await refusals();
    const { socket, frames } = await rawClient(gateway.ports[1]);
    const func = Buffer.from(`/trpc${PROBE}/Echo`);
    socket.pause();
    for (let requestId = 1; requestId <= 20; requestId++)
      socket.write(unaryFrame("RequestProtocol", { requestId, func }, encodeNote({ count: 1e6 })));
    await eventually(async () => expect(await refusals()).toBeGreaterThan(before));
    socket.resume();
    await eventually(() => expect(frames).toHaveLength(20));
    const outcomes = frames.map((frame) => splitUnary("ResponseProtocol", frame));
    expect(new Set(outcomes.map(({ head, body }) => `${head.ret} ${body.length}`))).toEqual(
      new Set(["0 1000004", "124 0"]),
    );
    await isEmpty();
  });

  test("on one HTTP/2 connection", async () => {
    await isEmpty();
    const before = await refusals();
    const [{ streams }] = start("unread replies on one HTTP/2 connection", 16, 1e6).connections;
    const outcomes = streams.map(async (stream) => {
      const seen = { bytes: 0 };
      const add = (headers) => Object.assign(seen, headers);
      stream.on("response", add).on("trailers", add);
      stream.on("data", ({ length }) => add({ bytes: seen.bytes + length }));
      await once(stream, "close");
      return `${seen["trpc-ret"] ?? seen["grpc-status"]} ${seen.bytes} ${stream.rstCode}`;
    });
    await eventually(async () => expect(await refusals()).toBeGreaterThan(before));
    for (const stream of streams) stream.resume();
    expect(new Set(await Promise.all(outcomes))).toEqual(new Set(["0 1000009 0", "124 0 0"]));
  });
});

describe("a tRPC caller that overruns its window, as tRPC-Cpp does", () => {
  const NOTE = encodeNote({ text: "x".repeat(20_000) });

  async function chat(count) {
    const { socket, frames } = await rawClient(gateway.ports[1]);
    const requestMeta = { func: Buffer.from(`/trpc${STREAMS}/Chat`) };
    socket.write(streamFrame(STREAM.init, 100, { requestMeta, initWindowSize: 65_535 }));
    await eventually(() => expect(frames).toHaveLength(1));
    for (let sent = 0; sent < count; sent++) socket.write(streamFrame(STREAM.data, 100, NOTE));
    return { socket, frames, ofType: (type) => frames.filter((frame) => frame[2] === 1 && frame[3] === type) };
  }

  test("has its FEEDBACK read from behind the excess, and gets every echo", async () => {
    const { socket, ofType } = await chat(100);
    let reported = 0;
    socket.on("data", () => {
      for (; reported < ofType(STREAM.data).length; reported++)
        socket.write(streamFrame(STREAM.feedback, 100, { windowSizeIncrement: NOTE.length }));
    });
    await eventually(() => expect(ofType(STREAM.data)).toHaveLength(100));
    expect(ofType(STREAM.close)).toEqual([]);
  });

  test("loses that stream alone once the excess is past the budget", async () => {
    backends.isDeaf = true;
    const { socket, frames, ofType } = await chat(500);
    const func = Buffer.from(`/trpc${PROBE}/Echo`);
    socket.write(unaryFrame("RequestProtocol", { requestId: 7, func }, encodeNote({ count: 1 })));
    await eventually(() => expect(frames.at(-1)[2]).toBe(0));
    expect(splitUnary("ResponseProtocol", frames.at(-1)).head).toMatchObject({ requestId: 7, ret: 0 });
    expect(ofType(STREAM.close).map((frame) => splitStream(frame).meta.ret)).toEqual([124]);
    await isEmpty();
  });
});

describe("HTTP/1.1", () => {
  const small = httpHead("GET", `/trpc${PROBE}/Echo?count=1`);

  test("pipelined streams are opened one at a time, and end with their connection", async () => {
    await eventually(() => expect(backends.openStreams).toBe(0));
    backends.isDeaf = true;
    const { socket } = await rawSocket(gateway.port);
    socket.write(httpHead("GET", `/trpc${STREAMS}/Chat`, { accept: "text/event-stream" }).repeat(1100));
    await eventually(async () => expect(await charged()).toBeGreaterThan(1099 * 2048));
    await eventually(() => expect(backends.openStreams).toBe(1));
    expect(await gateway.metric("calls_in_flight")).toBe(1);
    socket.destroy();
    await eventually(() => expect(backends.openStreams).toBe(0));
    await isEmpty();
  });

  test("pipelined calls are answered in order, with their bodies", async () => {
    const raw = await rawSocket(gateway.port);
    const head = httpHead("POST", `/trpc${PROBE}/Echo`, { "content-type": "application/json", "content-length": 11 });
    raw.socket.write([1, 2, 3, 4, 5].map((count) => `${head}{"count":${count}}`).join(""));
    await eventually(() => expect(raw.text.match(/(?<="text":")x+/g)).toEqual(["x", "xx", "xxx", "xxxx", "xxxxx"]));
  });

  test("a body that nobody reads yet is held back, though it began in the connection's first read", async () => {
    const { socket } = await rawSocket(gateway.port);
    const body = Buffer.alloc(40 * 2 ** 20);
    const heads =
      httpHead("GET", `/trpc${PROBE}/Sleep`) + httpHead("POST", "/web/1", { "content-length": body.length });
    socket.write(Buffer.concat([Buffer.from(heads), body]));
    await eventually(() => expect(backends.sleepers).toHaveLength(1));
    await sleep(300);
    expect(socket.writableLength).toBeGreaterThan(0);
    socket.destroy();
    backends.wake();
  });

  test("a connection with too many requests waiting is closed", async () => {
    const { socket, closed } = await rawSocket(gateway.port);
    socket.write(httpHead("GET", `/trpc${PROBE}/Sleep`) + small.repeat(2049));
    await closed;
    backends.wake();
    await isEmpty();
  });

  test("the rest of a client stream that its backend has ended is dropped, and the next request is served", async () => {
    const raw = await rawSocket(gateway.port);
    const [first, rest] = ['{"text":"a"}\n', `{"text":"${"b".repeat(1000)}"}\n`.repeat(200)];
    const headers = { "content-type": "application/x-ndjson", "content-length": first.length + rest.length };
    raw.socket.write(httpHead("POST", `/trpc${STREAMS}/Sum`, headers) + first);
    await eventually(() => expect(raw.text).toMatch(/keep-alive.*"text":"a"/s));
    raw.socket.write(rest + small);
    await eventually(() => expect(statusesIn(raw.text)).toEqual([200, 200]));
  });

  test.each([
    ["a large reply", httpHead("GET", "/held/6000000")],
    ["small replies", httpHead("GET", "/held/7000").repeat(1000)],
  ])("a caller that does not read %s is closed after idletime", async (_, requests) => {
    const listener = `127.0.0.1:${gateway.ports[2]}`;
    const { socket } = await rawSocket(gateway.ports[2]);
    socket.pause().write(requests);
    await eventually(async () => expect(await charged()).toBeGreaterThan(0));
    // Hundreds of small replies must first fill the system's buffers.
    await expect.poll(() => gateway.metric("connections", { listener }), { timeout: 25_000 }).toBe(0);
    await isEmpty();
  });

  test("a passed-through WebSocket stays while it is used, and is closed once it is idle", async () => {
    const { socket, closed } = await rawSocket(gateway.port);
    socket.write(httpHead("GET", "/web/", WEBSOCKET));
    await once(socket, "data");
    for (let beat = 0; beat < 10; beat++) await sleep(50, socket.write("x"));
    expect(socket.readableEnded).toBe(false);
    await closed;
  });
});
