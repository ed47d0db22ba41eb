// The memory loads at full size. Each gateway is killed if it grows far past its bound.
import { expect, onTestFinished, test } from "vitest";
import { operate } from "../e2e/operations/rig.ts";
import { PROBE, STREAMS } from "../support/gateway.ts";
import { encodeNote } from "../support/grpc-js.ts";
import { LOADS, memoryBackends } from "../support/memory-loads.ts";
import { memoryTrial } from "../support/memory-trial.ts";
import { grpcFrame, grpcHeaders, http2Session } from "../support/raw.ts";
import { HEAP_PROBE, heapMegabytes } from "../support/reload.ts";
import { eventually } from "../support/upstream.ts";

const SIZE = { count: Number(process.env.MEMORY_CALLS ?? 200), bytes: 9_000_000, budget: "256M", capMb: 1000 };
const PATIENT = { timeout: 120_000 };

test.each(Object.keys(LOADS))(
  "%s take the process to under its idle size plus twice the budget",
  PATIENT,
  async (name) => {
    const { limit, idle, peak, charged, refusals, left, smallCalls, defects } = await memoryTrial(LOADS[name], SIZE);
    expect(peak - idle).toBeLessThan(2 * limit);
    expect([charged > limit / 2, charged <= limit, refusals > 0]).toEqual([true, true, true]);
    expect([new Set(smallCalls), left, defects]).toEqual([new Set([200]), 0, []]);
  },
);

test("a worker gives its memory back after large bodies", PATIENT, async () => {
  const { idle, peak, rest } = await memoryTrial(LOADS["large JSON bodies"], { ...SIZE, workers: 1, restMs: 8000 });
  expect(peak - idle).toBeGreaterThan(150);
  expect(rest - idle).toBeLessThan(50);
});

test.each([
  ["has been answered", `/trpc${PROBE}/Echo`, (frame) => ["end", frame]],
  ["has failed in the middle of a message", `/trpc${STREAMS}/Chat`, (frame) => ["write", frame.subarray(0, -1)]],
])("a call that %s keeps nothing while its caller does not read", async (_, path, sending) => {
  const { config } = await memoryBackends(onTestFinished, { stream_idle_timeout: 1000 });
  const NODE_OPTIONS = HEAP_PROBE.map((flag) => JSON.stringify(flag)).join(" ");
  const gateway = await operate(config, { env: { ...process.env, NODE_OPTIONS } });
  const before = await heapMegabytes(gateway);
  const session = http2Session(gateway.port, { settings: { initialWindowSize: 0 }, maxSessionMemory: 1000 });
  const [verb, bytes] = sending(grpcFrame(encodeNote({ text: "x".repeat(5e6), count: 1 })));
  for (let count = 0; count < 8; count++)
    session
      .request(grpcHeaders(path))
      .on("error", () => undefined)
      [verb](bytes);
  await eventually(async () => expect(await gateway.metric("calls_total")).toBe(8));
  expect((await heapMegabytes(gateway)) - before).toBeLessThan(10);
});

test("each worker has the budget, and a reload changes it", async () => {
  const { config } = await memoryBackends(onTestFinished);
  const gateway = await operate({ ...config, server: { workers: 2, max_pending_bytes: "32M" } });
  const budgets = async () =>
    (await gateway.metrics())
      .all("max_pending_bytes")
      .flatMap(({ labels, value }) => (labels.worker === "main" ? [] : value));
  await eventually(async () => expect(await budgets()).toEqual([2 ** 25, 2 ** 25]));
  gateway.save({ ...config, server: { workers: 2, max_pending_bytes: "64M" } });
  await eventually(async () => expect(await budgets()).toEqual([2 ** 26, 2 ** 26]));
});
