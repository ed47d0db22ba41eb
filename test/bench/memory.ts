import { LOADS } from "../support/memory-loads.ts";
import { memoryTrial } from "../support/memory-trial.ts";
import { printTarget } from "./rig.ts";
import { count, printHead, printRow } from "./table.ts";

const ROWS = new RegExp(process.env.BENCH_ROWS ?? "");
const SIZE = {
  count: Number(process.env.BENCH_CALLS ?? 200),
  bytes: 9_000_000,
  budget: process.env.BENCH_BUDGET ?? "256M",
  workers: process.env.BENCH_WORKERS,
  capMb: 2000,
  restMs: 7000,
};

/** Callers try to fill a new gateway's memory in each of the known ways. The figures are MiB. */
export async function memory() {
  const results = [];
  printHead("Load", "Idle", "Most charged", "Peak", "Over idle, in budgets", "7 s later", "Refused or shed");
  for (const [name, load] of Object.entries(LOADS).filter(([name]) => ROWS.test(name))) {
    const { limit, idle, charged, peak, rest, refusals, smallCalls } = await memoryTrial(load, SIZE);
    const budgets = (peak - idle) / limit;
    results.push({ budgets, failed: smallCalls.filter((status) => status !== 200).length });
    const title = /^[a-z]+ /.test(name) ? name[0].toUpperCase() + name.slice(1) : name;
    printRow(title, count(idle), count(charged), count(peak), budgets.toFixed(2), count(rest), count(refusals));
  }
  printTarget(
    "the highest peak over idle, in budgets",
    Math.max(...results.map(({ budgets }) => budgets)),
    "at most",
    2,
  );
  printTarget(
    "small calls that failed meanwhile",
    results.reduce((sum, { failed }) => sum + failed, 0),
    "at most",
    0,
  );
}
