import { gzipSync } from "node:zlib";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Lifetime } from "../../../../codecs/core/lifetime.ts";
import { MemoryBudget } from "../../../../codecs/core/memory/budget.ts";
import { Charge } from "../../../../codecs/core/memory/charge.ts";
import { MessageQueue } from "../../../../codecs/core/memory/message-queue.ts";
import { Workspace, withWorkspace } from "../../../../codecs/core/memory/workspace.ts";
import { message } from "../../../../codecs/core/payload.ts";
import { gzipCompressor } from "../../../../codecs/formats/compression/zlib.ts";
import { decompress } from "../../../../codecs/formats/convert.ts";
import { rawSerializer } from "../../../../codecs/formats/raw.ts";
import { encodeFrame, FrameDecoder } from "../../../../codecs/protocols/grpc/frames.ts";
import { FrameSplitter } from "../../../../codecs/protocols/trpc/frame.ts";
import { defaultMemoryLimit } from "../../../../src/proxy/memory-limit.ts";

const [KB, MB] = [2 ** 10, 2 ** 20];

function budgetOf(limit) {
  const budget = new MemoryBudget();
  budget.limit = limit;
  return budget;
}

/** A call that has asked for `bytes`, on a connection of its own unless it is given one. */
function callOn(budget, bytes = 0, account = budget.open()) {
  const lifetime = new Lifetime();
  lifetime.memory.open(account);
  lifetime.memory.add(bytes);
  return lifetime;
}

const calls = (count, ...args) => Array.from({ length: count }, () => callOn(...args));
const living = (lifetimes) => lifetimes.filter(({ reason }) => reason === undefined).length;

function unsentOn(account, bytes) {
  const charge = new Charge({ abort: () => charge.close() }, account, true);
  charge.carry(bytes);
  charge.awaitPeer();
  return charge;
}

afterEach(() => vi.restoreAllMocks());

describe("the budget", () => {
  test("closes in steps: to new large calls, to growing ones, and last to small ones", () => {
    const budget = budgetOf(64 * MB);
    const large = calls(20, budget, 4 * MB);
    expect([living(large), budget.used]).toEqual([12, 48 * MB]);
    expect(large.at(-1).reason).toMatchObject({ code: 22, retryable: true });
    expect(large.slice(0, 3).map(({ memory }) => memory.tryAdd(4 * MB))).toEqual([true, true, false]);
    expect([living(calls(8, budget, 512 * KB)), living(large), budget.used]).toEqual([8, 12, 60 * MB]);
  });

  test("sheds the heaviest call of the heaviest connection for a small call", () => {
    const budget = budgetOf(64 * MB);
    const heavy = budget.open();
    const [lighter, heavier] = [callOn(budget, 8 * MB, heavy), callOn(budget, 10 * MB, heavy)];
    const largest = callOn(budget, 14 * MB);
    const small = calls(65, budget, 512 * KB);
    expect([lighter, heavier, largest].map(({ reason }) => reason?.code)).toEqual([undefined, 22, undefined]);
    expect([living(small), budget.refusals]).toEqual([65, 1]);
  });

  test("lets a large call in at the cost of a connection that holds far more, but not of an equal", () => {
    const budget = budgetOf(64 * MB);
    const hog = calls(12, budget, 4 * MB, budget.open());
    const others = calls(12, budget, 4 * MB);
    expect([living(hog), living(others)]).toEqual([4, 8]);
  });

  test("sheds a connection's own large call for its small ones", () => {
    const budget = budgetOf(64 * MB);
    const account = budget.open();
    const large = callOn(budget, 40 * MB, account);
    expect(living(calls(50, budget, 512 * KB, account))).toBe(50);
    expect(large.reason.code).toBe(22);
  });

  test("cuts an unread reply for a large call only once it has stalled, and never for its own connection", () => {
    const budget = budgetOf(64 * MB);
    const account = budget.open();
    const unsent = unsentOn(account, 47 * MB);
    expect(callOn(budget, 4 * MB).reason.code).toBe(22);
    vi.spyOn(performance, "now").mockReturnValue(performance.now() + 5001);
    expect([callOn(budget, 4 * MB, account).reason.code, unsent.isClosed]).toEqual([22, false]);
    expect([callOn(budget, 4 * MB).reason, unsent.isClosed]).toEqual([undefined, true]);
  });

  test("does not promise that a call is safe to send again once a backend may have seen it", () => {
    const budget = budgetOf(64 * MB);
    calls(2, budget, 24 * MB);
    const call = callOn(budget);
    call.memory.hasReachedBackend = true;
    call.memory.add(20 * MB);
    expect(call.reason).toMatchObject({ code: 124, status: "RESOURCE_EXHAUSTED", retryable: false, fault: "gateway" });
  });

  test("lets one call at a time be larger than itself, beside small ones", () => {
    const budget = budgetOf(MB);
    const [first, second] = calls(2, budget, 9 * MB);
    expect([first.reason, second.reason.code, living(calls(10, budget, KB))]).toEqual([undefined, 22, 10]);
    first.finish();
    expect(living(calls(10, budget, 200 * KB))).toBe(3);
  });

  test.each([10, 20])("does not shed that call for small ones when it has %i MiB and carries more", (size) => {
    const budget = budgetOf(16 * MB);
    const large = callOn(budget, size * MB);
    large.memory.carry(10 * MB);
    expect([living(calls(32, budget, 128 * KB)), large.reason, budget.refusals]).toEqual([32, undefined, 0]);
    expect([callOn(budget, KB).reason, large.reason.code]).toEqual([undefined, 22]);
  });

  test("is true after any run of charges, releases and ends", () => {
    const budget = budgetOf(16 * MB);
    const accounts = Array.from({ length: 20 }, () => budget.open());
    const open = [];
    let state = 1;
    const random = (bound) => {
      state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
      return Math.floor((state / 2 ** 32) * bound);
    };
    let most = 0;
    for (let step = 0; step < 20_000; step++) {
      const index = random(200);
      if (open[index]?.memory.isClosed !== false) open[index] = callOn(budget, 0, accounts[random(20)]);
      const { memory } = open[index];
      if (random(10) === 0) open[index].finish();
      else if (random(3) === 0) memory.release(random(memory.bytes));
      else memory.add(random(2 ** random(22)), false);
      most = Math.max(most, budget.used);
    }
    expect([most <= 16 * MB, budget.refusals > 100]).toEqual([true, true]);
    expect(budget.used).toBe(open.reduce((sum, { memory }) => sum + memory.bytes, 0));
    for (const call of open) call.finish();
    expect([budget.used, accounts.filter(({ first, rank }) => first || rank)]).toEqual([0, []]);
  });
});

test.each([
  ["no container", undefined, 4, 256],
  ["1 GiB", 1024 * MB, undefined, 358],
  ["1 GiB and two workers", 1024 * MB, 2, 128],
  ["too small a container", 128 * MB, 4, 16],
])("with %s, the default budget follows", (_, container, workers, megabytes) => {
  expect(Math.floor(defaultMemoryLimit(container, workers, 10 * MB) / MB)).toBe(megabytes);
});

describe("expanding a message", () => {
  const bomb = gzipSync(Buffer.alloc(3 * MB));

  test("never allows more than is reserved, and leaves the true size charged", async () => {
    const budget = budgetOf(64 * MB);
    const tries = [];
    const compressor = {
      decompress(bytes, maxBytes) {
        tries.push(maxBytes <= Math.max(budget.used, 64 * KB));
        return gzipCompressor.decompress(bytes, maxBytes);
      },
    };
    await decompress(message(bomb, rawSerializer, compressor), 10 * MB, new Workspace(callOn(budget)));
    expect([tries, budget.used]).toEqual([[true, true, true], 3 * MB]);
  });

  test("is refused before the work where there is no room, and a size limit is still told apart", async () => {
    const budget = budgetOf(16 * MB);
    const expand = (maxBytes) =>
      withWorkspace(callOn(budget), (workspace) =>
        decompress(message(bomb, rawSerializer, gzipCompressor), maxBytes, workspace),
      );
    await expect(expand(2 * MB)).rejects.toMatchObject({ limit: 2 * MB });
    calls(3, budget, 3 * MB);
    await expect(expand(10 * MB)).rejects.toMatchObject({ code: 22 });
    expect(budget.used).toBe(9 * MB);
  });

  test("waits its turn, and costs nothing if its call has ended by then", async () => {
    const budget = budgetOf(64 * MB);
    const lifetimes = calls(4, budget);
    const started = [];
    const runs = lifetimes.map((lifetime, index) =>
      new Workspace(lifetime)
        .runInTurn(MB, () => new Promise((resolve) => started.push([index, () => resolve(Buffer.alloc(1))])))
        .catch(({ code }) => code),
    );
    await vi.waitFor(() => expect([started.length, budget.used]).toEqual([2, 2 * MB]));
    lifetimes[2].memory.shed();
    started[0][1]();
    await vi.waitFor(() => expect(started.map(([index]) => index)).toEqual([0, 1, 3]));
    for (const [, finish] of started) finish();
    expect((await Promise.all(runs))[2]).toBe(22);
    expect(budget.used).toBe(3);
  });
});

describe("a frame that is arriving", () => {
  function trpcFrame(bodyBytes) {
    const frame = Buffer.alloc(16 + 20 + bodyBytes, 7);
    frame.write("09300000", "hex");
    frame.writeUInt32BE(frame.length, 4);
    frame.writeUInt16BE(20, 8);
    return frame;
  }
  function feed(push, bytes, step = 50_000) {
    for (let at = 0; at < bytes.length; at += step) push(bytes.subarray(at, at + step));
  }
  function splitterOn(budget) {
    const seen = [];
    const charge = new Charge({ abort: (refusal) => splitter.dropBody(refusal) }, budget.open());
    const take = (frame, refusal) => seen.push([frame.length, refusal?.code]);
    const splitter = new FrameSplitter(10 * MB, take, () => charge);
    return { seen, charge, push: (chunk) => splitter.push(chunk) };
  }

  test("is charged by what has come, and then for all that it states", () => {
    const budget = budgetOf(64 * MB);
    const { push, seen } = splitterOn(budget);
    const frame = trpcFrame(9 * MB);
    push(frame.subarray(0, 10_000));
    expect(budget.used).toBe(40_000);
    feed(push, frame.subarray(10_000, MB));
    expect(budget.used).toBe(frame.length);
    feed(push, frame.subarray(MB));
    expect([seen, budget.used]).toEqual([[[frame.length, undefined]], 0]);
  });

  test.each([20, 5000, 50_000])("is cut short if there is no room, read by %i bytes, and the next is whole", (step) => {
    const budget = budgetOf(MB);
    unsentOn(budget.open(), 760 * KB);
    const { push, seen } = splitterOn(budget);
    feed(push, Buffer.concat([trpcFrame(300 * KB), trpcFrame(10)]), step);
    expect([seen.flat(), budget.used]).toEqual([[36, 22, 46, undefined], 760 * KB]);
  });

  test("can be shed halfway, more than once on a connection", () => {
    const budget = budgetOf(64 * MB);
    const { push, seen, charge } = splitterOn(budget);
    const frame = trpcFrame(MB);
    for (let round = 0; round < 2; round++) {
      feed(push, frame.subarray(0, 500 * KB));
      charge.shed();
      expect(budget.used).toBe(0);
      feed(push, frame.subarray(500 * KB));
    }
    push(frame);
    expect(seen.flat()).toEqual([36, 22, 36, 22, frame.length, undefined]);
  });

  test("is charged in gRPC's framing too", () => {
    const budget = budgetOf(16 * MB);
    const frame = encodeFrame(0, Buffer.alloc(7 * MB));
    const [first, second] = calls(2, budget).map(({ memory }) => new FrameDecoder(10 * MB, memory));
    feed((chunk) => first.push(chunk), frame.subarray(0, MB));
    expect(budget.used).toBe(frame.length);
    expect(() => feed((chunk) => second.push(chunk), frame)).toThrow("too many bytes");
    const frames = first.push(Buffer.concat([frame.subarray(MB), encodeFrame(0, Buffer.from("next"))]));
    expect([frames.map(({ bytes }) => bytes.length), budget.used]).toEqual([[7 * MB, 4], 0]);
  });
});

test("a stream's queue is bounded by the budget, even of empty messages, and keeps no large read alive", async () => {
  const budget = budgetOf(MB);
  const call = callOn(budget);
  const queue = new MessageQueue(call, () => undefined);
  const read = Buffer.alloc(64 * KB);
  for (let count = 0; count < 3; count++) queue.push(message(read.subarray(0, 1), rawSerializer));
  await queue.next();
  await queue.next();
  expect((await queue.next()).value.bytes.buffer).not.toBe(read.buffer);
  expect(budget.used).toBe(0);
  for (let count = 0; count < 5000; count++) queue.push(message(Buffer.alloc(0), rawSerializer));
  expect([call.reason?.code, queue.length, budget.used]).toEqual([22, 0, 0]);
});
