import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { callerLeft } from "../../../codecs/core/error.ts";
import { Lifetime } from "../../../codecs/core/lifetime.ts";
import { FrameSplitter } from "../../../codecs/protocols/trpc/frame.ts";
import { scriptedBackend, trpcClient, unaryFrame, unusedPort } from "../../support/peers.ts";

const bodyOf = async (reply) => (await reply).payload.bytes.toString();
const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));

test("frames come out whole however the stream is cut, and oversized ones without their bodies", () => {
  const bodies = fc.array(fc.uint8Array({ maxLength: 60, size: "max" }), { maxLength: 8 });
  fc.assert(
    fc.property(bodies, fc.infiniteStream(fc.integer({ min: 1, max: 90 })), (contents, cuts) => {
      const frames = contents.map((body, requestId) => unaryFrame("ResponseProtocol", { requestId }, body));
      const seen = [];
      const splitter = new FrameSplitter(40, (frame) => seen.push(frame));
      const stream = Buffer.concat(frames);
      for (let at = 0, size; at < stream.length; at += size) {
        size = cuts.next().value;
        splitter.push(stream.subarray(at, at + size));
      }
      expect(seen).toEqual(
        frames.map((frame, index) =>
          contents[index].length > 40 ? frame.subarray(0, -contents[index].length) : frame,
        ),
      );
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("a reply that arrives a byte at a time", async () => {
  const backend = await scriptedBackend(async ({ socket, replyFrame }) => {
    for (const byte of replyFrame())
      await new Promise((written) => socket.write(Buffer.of(byte), () => setTimeout(written, 1)));
  });
  expect(await bodyOf(trpcClient(backend.port)("/a", "slowly"))).toBe("slowly");
});

test("replies joined, out of order, twice, and for no open call", async () => {
  const backend = await scriptedBackend(({ socket }, all) => {
    if (all.length < 50) return;
    const replies = all.map(({ replyFrame }) => replyFrame()).reverse();
    socket.write(Buffer.concat([unaryFrame("ResponseProtocol", { requestId: 999 }), replies[0], ...replies]));
  });
  const call = trpcClient(backend.port, { maxConnections: 1 });
  expect(await Promise.all(numbers(50).map((text) => bodyOf(call("/a", text))))).toEqual(numbers(50));
});

test.each([
  ["another protocol", () => "HTTP/1.1 400 Bad Request\r\n\r\n"],
  ["a length below the head's", (frame) => frame.fill(0, 4, 8)],
  ["a head that is not protobuf", (frame) => frame.fill(0xff, 16, 18)],
])("garbage (%s) fails the calls on its connection, and the next call works", async (_, spoil) => {
  const backend = await scriptedBackend((request, all) =>
    all.length === 1 ? request.socket.write(spoil(request.replyFrame())) : request.reply(),
  );
  const call = trpcClient(backend.port);
  await expect(call("/a", "x")).rejects.toMatchObject({ code: 171, fault: "backend", retryable: false });
  expect(await bodyOf(call("/a", "y"))).toBe("y");
});

test.each([
  ["is over the limit", Buffer.alloc(300_000), {}, "over the limit of 1000"],
  ["has an unknown compression", Buffer.of(1), { contentEncoding: 99 }, "the compression 99 is unknown"],
  ["claims too long an attachment", Buffer.of(1), { attachmentSize: 2 }, "does not fit in its frame"],
])("a reply that %s fails its own call and no other", async (_, body, fields, cause) => {
  const backend = await scriptedBackend((request, all) =>
    all.length === 1 ? request.reply(body, fields) : request.reply(),
  );
  const call = trpcClient(backend.port, { maxConnections: 1, maxReplyBytes: 1000 });
  const [bad, good] = [call("/a", "x"), call("/a", "y")];
  await expect(bad).rejects.toMatchObject({ code: 122, message: expect.stringContaining(cause) });
  expect(await bodyOf(good)).toBe("y");
});

test("a backend that is down, comes up, dies in a call, and restarts", async () => {
  const port = await unusedPort();
  const call = trpcClient(port);
  await expect(call("/a", "x")).rejects.toMatchObject({ code: 111, retryable: true });
  const first = await scriptedBackend((request) => (request.body.length > 0 ? request.reply() : first.stop()), port);
  expect(await bodyOf(call("/a", "up"))).toBe("up");
  await expect(call("/a", "")).rejects.toMatchObject({ code: 141, retryable: false });
  await scriptedBackend(undefined, port);
  expect(await bodyOf(call("/a", "again"))).toBe("again");
});

test("a connection that the backend closes while idle is not used again", async () => {
  const backend = await scriptedBackend(({ socket, replyFrame }) => socket.end(replyFrame()));
  const call = trpcClient(backend.port);
  for (const text of numbers(5)) {
    expect(await bodyOf(call("/a", text))).toBe(text);
    await vi.waitFor(() => expect(backend.sockets.size).toBe(0));
  }
});

test("we close an idle connection ourselves", async () => {
  const backend = await scriptedBackend();
  await trpcClient(backend.port, { idleMs: 30 })("/a", "x");
  await vi.waitFor(() => expect(backend.sockets.size).toBe(0));
});

test("the local timer ends a call that the backend never answers", async () => {
  const backend = await scriptedBackend(() => undefined);
  await expect(trpcClient(backend.port)("/a", "x", { timeoutMs: 50 })).rejects.toMatchObject({ code: 101 });
  await vi.waitFor(() => expect(backend.sockets.size).toBe(0));
});

test("a cancelled call ends at once, and its late reply harms no other", async () => {
  const backend = await scriptedBackend(() => undefined);
  const call = trpcClient(backend.port, { maxConnections: 1 });
  const lifetime = new Lifetime();
  const [cancelled, other] = [call("/a", "x", { lifetime }), call("/a", "y")];
  await vi.waitFor(() => expect(backend.requests).toHaveLength(2));
  lifetime.abort(callerLeft());
  await expect(cancelled).rejects.toMatchObject({ code: 161 });
  for (const request of backend.requests) request.reply();
  expect(await bodyOf(other)).toBe("y");
});

test("on a server that answers each connection in turn, calls do not wait behind a slow one", async () => {
  const backend = await scriptedBackend(({ socket, body, reply }) => {
    socket.stuck ||= body.toString() === "slow";
    if (!socket.stuck) reply();
  });
  const call = trpcClient(backend.port);
  await call("/known", "quick");
  const slow = [call("/new", "slow"), call("/known", "slow")].map((reply) => reply.catch(() => undefined));
  await sleep(40);
  expect(await Promise.all(numbers(100).map((text) => bodyOf(call("/known", text))))).toEqual(numbers(100));
  await backend.stop();
  await Promise.all(slow);
});

test("many calls share few connections", async () => {
  const backend = await scriptedBackend();
  const call = trpcClient(backend.port, { maxConnections: 4 });
  expect(await Promise.all(numbers(2000).map((text) => bodyOf(call("/a", text))))).toEqual(numbers(2000));
  // The fourth is kept for other methods, until this one has proved quick.
  expect(backend.sockets.size).toBe(3);
});

test("a backend that stops reading is refused further calls", async () => {
  const backend = await scriptedBackend(({ socket, reply }) => reply() && socket.pause());
  const call = trpcClient(backend.port, { maxConnections: 1 });
  await call("/a", "x");
  const calls = numbers(12).map(() => call("/a", Buffer.alloc(4 << 20)).catch(({ code }) => code));
  expect(await calls.at(-1)).toBe(22);
});

test("metadata too large for a head is refused before anything is sent", async () => {
  const backend = await scriptedBackend();
  const call = trpcClient(backend.port);
  await expect(call("/a", "x", { metadata: new Map([["big", Buffer.alloc(70_000)]]) })).rejects.toMatchObject({
    code: 121,
  });
  await call("/a", "y");
  expect(backend.requests).toHaveLength(1);
});
