// `npm run soak -- [MINUTES] [CALLS_A_SECOND]`: the fault test's calls and harm at a fixed rate. Fails unless memory is flat.
import { setTimeout as sleep } from "node:timers/promises";
import { startRig } from "./rig.ts";
import { Traffic } from "./traffic.ts";

const [minutes = 10, rate = 200] = process.argv.slice(2).map(Number);
if (!(minutes > 0 && minutes <= 120 && rate > 0 && rate <= 2000))
  throw new Error("give at most 120 minutes, and at most 2000 calls a second");
const SAMPLES = 20;
/** Past this, a machine that cannot keep the rate skips calls. */
const MOST_OPEN_CALLS = 500;
/** In each process. The heavy callers come and go, so the two quarters are compared at their least. */
const MOST_GROWTH_MB = { heapMb: 3, rssMb: 20 };

const endings = [];
const rig = await startRig((end) => endings.unshift(end));
const traffic = new Traffic(rig);
const samples = [];

async function callSteadily() {
  const open = new Set();
  const start = performance.now();
  const seconds = () => (performance.now() - start) / 1000;
  console.log("seconds    calls  heap MB   RSS MB  sockets and files  timers");
  for (let due = 0, made = 0; samples.length < SAMPLES; await sleep(20)) {
    for (; due < seconds() * rate; due++) {
      if (open.size >= MOST_OPEN_CALLS) continue;
      const call = traffic.call().finally(() => open.delete(call));
      open.add(call);
      made++;
    }
    if (seconds() < ((samples.length + 1) * minutes * 60) / SAMPLES) continue;
    const held = await rig.held();
    samples.push(held);
    const cells = [
      seconds().toFixed(0),
      made,
      held.heapMb.toFixed(1),
      held.rssMb.toFixed(1),
      held.descriptors,
      held.timers,
    ];
    console.log(cells.map((cell, index) => String(cell).padStart([7, 9, 9, 9, 19, 8][index])).join(""));
  }
  await Promise.all(open);
}

try {
  await rig.harmDuring(callSteadily());
  traffic.hangUp();
  const complaints = [...traffic.complaints, ...rig.defects()];
  console.log(traffic.tally, rig.done);
  for (const [key, most] of Object.entries(MOST_GROWTH_MB)) {
    // The first quarter warms the process up.
    const [early, late] = [1, 3].map((quarter) =>
      Math.min(...samples.slice((quarter * SAMPLES) / 4, ((quarter + 1) * SAMPLES) / 4).map((held) => held[key])),
    );
    console.log(`${key}: ${early.toFixed(1)} in the second quarter, ${late.toFixed(1)} in the last`);
    if (late - early > most * rig.processes) complaints.push(`${key} grew by more than ${most} a process`);
  }
  console.log(complaints.slice(0, 20).join("\n") || "flat, and every call ended truthfully");
  process.exitCode = complaints.length > 0 ? 1 : 0;
} finally {
  for (const end of endings) await end();
}
