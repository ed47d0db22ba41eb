import { expect, onTestFinished, test } from "vitest";
import { startRig } from "./faults/rig.ts";
import { Traffic } from "./faults/traffic.ts";

const CALLS = Number(process.env.FAULT_CALLS ?? 100_000);
const AT_ONCE = 96;
/** In each process. */
const MOST_GROWTH_MB = 5;

test(`${CALLS} mixed calls under faults each end once and truthfully, and leave nothing behind`, {
  timeout: 1_500_000,
}, async () => {
  const rig = await startRig(onTestFinished);
  const traffic = new Traffic(rig);
  const fresh = await rig.held();
  async function atRest() {
    traffic.hangUp();
    expect([traffic.complaints.slice(0, 20), rig.defects().slice(0, 5)]).toEqual([[], []]);
    // In each process one timer serves all deadlines, and may still be set.
    const isAsFresh = ({ timers, descriptors, chargedBytes }) =>
      timers <= fresh.timers + rig.processes && descriptors <= fresh.descriptors && chargedBytes === 0;
    await expect
      .poll(rig.held, { timeout: 30_000, interval: 500, message: JSON.stringify(fresh) })
      .toSatisfy(isAsFresh);
    return rig.held();
  }

  // Memory is compared with that of a process whose code has been loaded and compiled.
  await rig.harmDuring(traffic.calls(CALLS / 10, AT_ONCE));
  const warm = await atRest();
  await rig.harmDuring(traffic.calls(CALLS, AT_ONCE));
  await atRest();
  await traffic.calls(500, 2, true);
  const last = await atRest();
  console.log({ ...traffic.tally, ...rig.done, fresh, warm, last });

  expect(last.heapMb - warm.heapMb).toBeLessThan(MOST_GROWTH_MB * rig.processes);
  expect(await rig.gateway.metric("memory_refusals_total")).toBeGreaterThan(0);
  expect(Object.entries(rig.done).filter(([, count]) => count === 0)).toEqual([]);
  expect(Object.keys(traffic.tally)).toEqual(
    expect.arrayContaining(["shaky OK", "shaky UNAVAILABLE", "shaky DEADLINE_EXCEEDED"]),
  );
  expect(await rig.gateway.metric("reloads_total", { result: "ok" })).toBeGreaterThan(1);
});
