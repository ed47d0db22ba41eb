// Puts one of the memory loads on a gateway of its own, and measures the process.
import { setTimeout as sleep } from "node:timers/promises";
import { operate } from "../e2e/operations/rig.ts";
import { PROBE } from "./gateway.ts";
import { megabytesOf, memoryBackends, settled } from "./memory-loads.ts";

const WATCH_EVERY_MS = 50;
const MB = 2 ** 20;

/**
 * `budget` is the value of `max_pending_bytes`, if any. The gateway is killed once it has `capMb`, so that a fault cannot
 * take the machine. `restMs` is how long it is given to shrink. `workers` may be 1, and that worker is then measured.
 * The figures are in MiB.
 */
export async function memoryTrial(load, { count, bytes, budget, workers, capMb, restMs = 0 }) {
  const endings = [];
  const whenDone = (end) => endings.unshift(end);
  try {
    const backends = await memoryBackends(whenDone);
    const gateway = await operate(
      { ...backends.config, server: { max_pending_bytes: budget, workers } },
      { whenDone, fresh: true },
    );
    const { pid } = gateway.logs().find(({ msg }) => msg === "worker started") ?? gateway.child;
    const smallCall = async () => (await gateway.send(`/trpc${PROBE}/Echo`, { body: { count: 1 } })).status;
    await smallCall();
    const limit = (await gateway.metrics()).all("max_pending_bytes")[0].value / MB;
    const idle = megabytesOf(pid, "VmRSS");
    const watch = setInterval(() => {
      if (megabytesOf(pid, "VmRSS") <= capMb) return;
      clearInterval(watch);
      process.kill(pid, "SIGKILL");
    }, WATCH_EVERY_MS);
    whenDone(() => clearInterval(watch));

    const connections = load(gateway.ports, count, bytes);
    whenDone(() => connections.map((each) => each.destroy()));
    const smallCalls = [];
    let charged = 0;
    await settled(
      async () => {
        smallCalls.push(await smallCall());
        const { sum } = await gateway.metrics();
        charged = Math.max(charged, sum("pending_bytes") / MB);
        return sum("memory_refusals_total") === 0
          ? smallCalls.length
          : `${sum("pending_bytes")} ${sum("memory_refusals_total")}`;
      },
      200,
      30_000,
    );
    const refusals = await gateway.metric("memory_refusals_total");
    for (const each of connections) each.destroy();
    let left = 1;
    for (const end = performance.now() + 10_000; left > 0 && performance.now() < end; await sleep(100)) {
      backends.wake();
      left = await gateway.metric("pending_bytes");
    }
    const peak = megabytesOf(pid, "VmHWM");
    await sleep(restMs);
    const defects = gateway.lines.filter((line) => !line.startsWith("{") || /internal error|"stack"/.test(line));
    return { limit, idle, peak, charged, refusals, left, rest: megabytesOf(pid, "VmRSS"), smallCalls, defects };
  } finally {
    for (const end of endings) await end();
  }
}
