import { PassThrough } from "node:stream";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { LOG_BUFFER_BYTES, LogBuffer } from "../../../../src/log/buffer.ts";
import { relayLines } from "../../../../src/log/destinations.ts";
import { joinRecords } from "../../../../src/log/record-batch.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

/** A sink that takes up to `room` more bytes, and then is behind, or fails with `failure`. */
function bufferWith({ isAsync = false, ...settings } = {}) {
  const take = (bytes) => {
    const count = Math.min(sink.room, bytes.length);
    if (count === 0 && sink.failure) throw new Error(sink.failure);
    sink.room -= count;
    sink.text += bytes.toString("latin1", 0, count);
    sink.writes++;
    return count;
  };
  const write = isAsync ? async (bytes) => take(await Promise.resolve(bytes)) : take;
  const sink = {
    intervalMs: 0,
    room: Number.POSITIVE_INFINITY,
    text: "",
    writes: 0,
    write,
    writeLast: take,
    ...settings,
  };
  const told = [];
  const buffer = new LogBuffer(sink, {
    onLoss: (_, cause) => told.push(cause),
    onRecovery: (_, lines) => told.push(lines),
  });
  return { sink, buffer, told };
}

const lineOf = (number) => `${String(number).padEnd(1023)}\n`;
const numbersIn = (text) => text.split("\n").slice(0, -1).map(Number);

test.each([false, true])(
  "with a reader that stalls, each line is written whole or counted (async: %s)",
  async (isAsync) => {
    const { sink, buffer, told } = bufferWith({ isAsync, room: 1500 });
    const kept = LOG_BUFFER_BYTES / 1024;
    for (let number = 0; number < 3 * kept; number++) buffer.write(lineOf(number));
    await vi.advanceTimersByTimeAsync(1000);
    expect(told).toEqual([expect.stringContaining("more slowly")]);
    sink.room = Number.POSITIVE_INFINITY;
    await vi.advanceTimersByTimeAsync(1000);
    const written = numbersIn(sink.text);
    expect(written).toEqual([...written.keys()]);
    expect(written.length).toSatisfy((count) => count >= kept && count <= kept + 2);
    expect([buffer.droppedLines, told[1]]).toEqual([3 * kept - written.length, buffer.droppedLines]);
  },
);

test("a failure drops its lines, is told once, and leaves no two lines joined", async () => {
  const { sink, buffer, told } = bufferWith({ room: 6, failure: "ENOSPC" });
  for (const lines of ["one\ntwo\nthree\n", "four\n", "five\n"]) {
    buffer.write(lines);
    await vi.advanceTimersByTimeAsync(500);
  }
  sink.room = Number.POSITIVE_INFINITY;
  buffer.write("six\n");
  expect([sink.text, buffer.droppedLines, told]).toEqual(["one\ntw\nsix\n", 4, ["ENOSPC", 4]]);
});

test("a line over the limit is dropped alone", () => {
  const { sink, buffer } = bufferWith();
  for (const line of ["é".repeat(LOG_BUFFER_BYTES / 2), "after"]) buffer.write(`${line}\n`);
  expect([sink.text, buffer.droppedLines]).toEqual(["after\n", 1]);
});

test("a sink with an interval gets the first line at once, and the rest together", async () => {
  const { sink, buffer } = bufferWith({ intervalMs: 10 });
  for (let number = 0; number < 100; number++) buffer.write(`${number}\n`);
  expect(sink.text).toBe("0\n");
  await vi.advanceTimersByTimeAsync(10);
  expect([numbersIn(sink.text).length, sink.writes]).toEqual([100, 2]);
});

test("flushing gives up at its limit, and what is left is written as the process exits", async () => {
  const { sink, buffer } = bufferWith({ room: 2 });
  for (const line of ["one\n", "two\n"]) buffer.write(line);
  const flushed = vi.fn();
  void buffer.flush(1000, 4000).then(flushed);
  await vi.advanceTimersByTimeAsync(999);
  expect(flushed).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(flushed).toHaveBeenCalled();
  sink.room = 100;
  buffer.flushLast();
  expect(sink.text).toBe("one\ntwo\n");
});

test.each([
  [20, 0],
  [60, 20],
])("flushing waits a while for a slow reader: of %i lines, %i are lost and counted", async (count, lost) => {
  const { sink, buffer } = bufferWith({ room: 0 });
  for (let number = 0; number < count; number++) buffer.write(lineOf(number));
  const flushed = vi.fn();
  void buffer.flush(1000, 4000).then(flushed);
  while (flushed.mock.calls.length === 0) {
    sink.room += 1024;
    await vi.advanceTimersByTimeAsync(100);
  }
  expect([buffer.flushLast(), numbersIn(sink.text).length]).toEqual([lost, count - lost]);
});

test("two workers' lines are never mixed, and a last one needs no line feed", async () => {
  const { sink, buffer } = bufferWith();
  const [first, second] = [new PassThrough(), new PassThrough()];
  for (const source of [first, second]) relayLines(source, () => buffer);
  for (const [source, text] of [
    [first, "a1\na"],
    [second, "b1\nb"],
    [first, "2\n"],
  ]) {
    source.write(text);
    await new Promise(setImmediate);
  }
  second.end();
  await new Promise((resolve) => second.on("close", resolve));
  expect(sink.text).toBe("a1\nb1\na2\nb\n");
});

test.each([[["a"]], [["a", "bb", "c".repeat(70_000), "d"]]])("records become lines", (records) => {
  const bytes = Buffer.from(records.map((record) => `,${record}\n`).join(""));
  expect(joinRecords(bytes, "开始{", "}\n").toString()).toBe(records.map((record) => `开始{${record}}\n`).join(""));
});

test("a busy log gathers its lines for longer", async () => {
  const { sink, buffer } = bufferWith({ intervalMs: 10 });
  for (const text of [lineOf(0).repeat(32), "next\n"]) buffer.write(text);
  await vi.advanceTimersByTimeAsync(49);
  expect(sink.writes).toBe(1);
  await vi.advanceTimersByTimeAsync(1);
  expect(sink.writes).toBe(2);
});
