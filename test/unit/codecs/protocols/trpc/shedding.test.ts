import { Duplex } from "node:stream";
import { afterEach, expect, test, vi } from "vitest";
import { unaryReply } from "../../../../../codecs/core/call.ts";
import { MemoryBudget } from "../../../../../codecs/core/memory/budget.ts";
import { shedder } from "../../../../../codecs/core/shedding.ts";
import { CallerConnection } from "../../../../../codecs/protocols/trpc/session.ts";
import { encodeShedReply } from "../../../../../codecs/protocols/trpc/shed-reply.ts";
import { timeoutOf } from "../../../../../codecs/protocols/trpc/unary.ts";
import { context, onFrames, splitUnary, unaryFrame } from "../../../../support/peers.ts";

const CALLS = 2000;
const bodyOf = (id) => Buffer.alloc(id % 500 === 0 ? 200_000 : 1500, `${id} `);

afterEach(() => vi.restoreAllMocks());

test.each([0, 1, 127, 128, 2 ** 21, 2 ** 32 - 1])("the id and the time limit %i survive shedding", (number) => {
  const request = unaryFrame("RequestProtocol", { callType: 1, requestId: number, timeout: number }, undefined, 7);
  const { head, frame } = splitUnary("ResponseProtocol", encodeShedReply(request, number, true));
  expect([timeoutOf(request), head.requestId, head.ret, frame.readUInt32BE(10)]).toEqual([number, number, 22, 7]);
  expect(Buffer.from(head.errorMsg).toString()).toBe("the gateway is overloaded");
});

/** A connection on which all these calls arrive in one turn, at a gateway so slow that they are read ahead. */
function flooded(headOf) {
  let now = performance.now();
  vi.spyOn(performance, "now").mockImplementation(() => ++now);
  vi.spyOn(shedder, "now").mockImplementation(() => now);
  const [replies, served, memory] = [[], [], new MemoryBudget()];
  const wire = new Duplex({ read() {} });
  const write = (chunk, _, done) => done(void wire.emit("data", chunk));
  const socket = Object.assign(new Duplex({ read() {}, write }), { setTimeout: () => socket });
  onFrames(wire, (frame) => replies.push(splitUnary("ResponseProtocol", frame)));
  // It answers only when all has been read, by when the queue has used its blocks many times.
  const isRead = new Promise((resolve) => wire.once("read", resolve));
  const handler = (call) => served.push(call) && isRead.then(() => unaryReply(call.message()));
  new CallerConnection(socket, { maxRequestBytes: 1 << 20, idleMs: 1e9, shedsLoad: true }, handler, {
    ...context,
    memory,
  });
  const frames = Array.from({ length: CALLS }, (_, id) =>
    unaryFrame("RequestProtocol", { requestId: id, ...headOf(id) }, bodyOf(id)),
  );
  const bytes = Buffer.concat(frames);
  const send = (from, to) => {
    for (let at = from; at < Math.min(to, bytes.length); at += 50_000)
      socket.emit("data", Buffer.from(bytes.subarray(at, at + 50_000)));
  };
  return { socket, replies, served, memory, send, answer: () => wire.emit("read") };
}

test("calls that are read ahead keep their bytes, and each is served or shed once", async () => {
  const { replies, served, memory, send, answer } = flooded((id) => ({ timeout: id % 2 === 0 ? 0 : 999_999 }));
  vi.spyOn(shedder, "sheds").mockImplementation((_, __, limitMs) => limitMs > 0);
  send(0, 2_000_000);
  expect(memory.used).toBeGreaterThan(1_500_000);
  while (served.length < 400) await new Promise(setImmediate);
  send(2_000_000, Number.POSITIVE_INFINITY);
  while (
    served
      .at(-1)
      .message()
      .bytes.indexOf(`${CALLS - 2} `) !== 0
  )
    await new Promise(setImmediate);
  answer();
  await vi.waitFor(() => expect(replies).toHaveLength(CALLS));
  const shed = replies.filter(({ head }) => head.ret === 22);
  expect(shed.length).toBeGreaterThan(0.4 * CALLS);
  expect(shed.filter(({ head }) => head.requestId % 2 === 0)).toEqual([]);
  expect(replies.filter(({ head, body }) => head.ret === 0 && !body.equals(bodyOf(head.requestId)))).toEqual([]);
  await vi.waitFor(() => expect(memory.used).toBe(0));
});

test("after its caller has closed, only the one-way calls of a backlog are served", async () => {
  const { socket, served, memory, send } = flooded((id) => ({ callType: id % 2 }));
  vi.spyOn(shedder, "sheds").mockReturnValue(false);
  send(0, Number.POSITIVE_INFINITY);
  socket.destroy();
  await vi.waitFor(() => expect(memory.used).toBe(0), 10_000);
  const oneWay = served.filter(({ envelope }) => envelope.oneWay).length;
  expect([oneWay, served.length - oneWay < 100]).toEqual([CALLS / 2, true]);
});
