import { readdirSync, readFileSync } from "node:fs";
import { applyLoad, applyRate } from "./load.ts";

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 21);
const SECONDS = Number(process.env.BENCH_SECONDS ?? 0.5);
/** As rounds, since the closing of connections brings code paths of its own to compile. */
const WARM_UP_ROUNDS = 10;

export const quantile = (values, share) => Float64Array.from(values).sort()[Math.floor((values.length - 1) * share)];
export const median = (values) => quantile(values, 0.5);

/** User and system time of all the process's threads. */
export function cpuMicroseconds(pid) {
  const nanoseconds = readdirSync(`/proc/${pid}/task`).map((task) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, "utf8"), 10),
  );
  return nanoseconds.reduce((sum, each) => sum + each) / 1000;
}

export const peakMegabytes = (pid) =>
  Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

/** Two Node processes that do the same can differ by a tenth for as long as they run, so a close case gets three. */
export const copiesOf = async (start) => [await start(), await start(), await start()];

/** One round of the load that this process makes itself. */
const ownLoad =
  ({ callers, rate }) =>
  async (caller, port, seconds) => {
    const start = performance.now();
    const latencies = await (rate ? applyRate(caller, port, seconds, rate) : applyLoad(caller, port, seconds, callers));
    return { calls: latencies.length, milliseconds: performance.now() - start, latencies };
  };

/**
 * Warms each case up, then runs them in turn, round after round, so that a noisy moment touches all alike.
 * If a case's server is a list of copies, they take its rounds in turn.
 */
export async function measureServers(cases, options = {}) {
  const { apply = ownLoad(options), warmUp = options.apply ?? ownLoad({ callers: options.callers }) } = options;
  const { warmUpRounds = WARM_UP_ROUNDS } = options;
  const copies = cases.map(({ server }) => [server].flat());
  for (const [index, { caller }] of cases.entries())
    for (const { port } of copies[index])
      for (let round = 0; round < warmUpRounds; round++) await warmUp(caller, port, SECONDS);
  const runs = cases.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, { caller }] of cases.entries()) {
      const server = copies[index][round % copies[index].length];
      const cpuBefore = cpuMicroseconds(server.child.pid);
      const { calls, milliseconds, latencies } = await apply(caller, server.port, SECONDS);
      runs[index].push({
        cpu: (cpuMicroseconds(server.child.pid) - cpuBefore) / calls,
        rate: (calls * 1000) / milliseconds,
        p99: quantile(latencies, 0.99),
      });
    }
  }
  return cases.map(({ name }, index) => {
    const of = (key) => median(runs[index].map((run) => run[key]));
    // A ratio is taken within each round, so that a change in the machine's speed cancels out.
    const cpuOver = (other) => median(runs[index].map(({ cpu }, round) => cpu / runs[other][round].cpu));
    const memory = Math.max(...copies[index].map(({ child }) => peakMegabytes(child.pid)));
    return { name, cpuOver, cpu: of("cpu"), rate: of("rate"), p99: of("p99"), memory };
  });
}

/** The median microseconds per call of each function, run in turn. */
export function measureFunctions(functions, calls) {
  const runs = functions.map(() => []);
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [index, work] of functions.entries()) {
      const start = performance.now();
      for (let call = 0; call < calls; call++) work(call);
      if (round > 0) runs[index].push(((performance.now() - start) * 1000) / calls);
    }
  }
  return runs.map(median);
}
