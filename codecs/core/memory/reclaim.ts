import { getHeapStatistics } from "node:v8";
import { dropSlab } from "../../util/slab.ts";
import type { MemoryBudget } from "./budget.ts";

/**
 * V8 collects by the size of its own heap, which buffers hardly touch, so spent ones would pile up by hundreds of
 * megabytes, and stay when the load has ended.
 */

export type Collector = (kind: "minor" | "major") => void;

const COLLECT_EVERY_BYTES: number = 4 * 2 ** 20;
/** The share of the budget that spent buffers may take before a full collection. */
const MOST_SPENT = 1 / 4;
/** A full collection stops every call, so after each the process works this many times as long, unless twice that share is spent. */
const WORK_PER_PAUSE = 4;
const QUIET_MS = 5000;
/** Less than this is not worth a full collection in a process that may be busy with small calls. */
const WORTH_BYTES: number = 16 * 2 ** 20;

let collect: Collector | undefined;
let streamed = 0;
let passed = 0;
let passedSinceRest = 0;
/** What the process has for itself outside the heap, such as its schemas. */
let ownBytes = 0;
let notBefore = 0;
let isDue = false;
let quietTimer: NodeJS.Timeout | undefined;

/** A collection takes a V8 flag, which only the owner of the process may set. Until then, nothing here has an effect. */
export function reclaimWith(collector: Collector): void {
  collect = collector;
  ownBytes = getHeapStatistics().external_memory;
}

/** Counts bytes that have streamed through, or been dropped. A young collection frees them in well under a millisecond. */
export function reclaim(bytes: number): void {
  streamed += bytes;
  if (streamed < COLLECT_EVERY_BYTES) return;
  streamed = 0;
  collect?.("minor");
}

/** Counts bytes that were held for a while, and so may have grown old. Their holder lets go of them within this turn. */
export function reclaimLater(bytes: number, budget: MemoryBudget): void {
  passed += bytes;
  passedSinceRest += bytes;
  if (passed < COLLECT_EVERY_BYTES || collect === undefined) return;
  // One turn of the loop can read megabytes from each of hundreds of sockets.
  if (isDue && passed > mostSpentBytes(budget)) collectSpent(budget);
  if (isDue) return;
  isDue = true;
  setImmediate(collectAfterTurn, budget).unref();
  quietTimer ??= setTimeout(collectAtRest, QUIET_MS, budget).unref();
  quietTimer.refresh();
}

function spentBytes({ used }: MemoryBudget): number {
  return getHeapStatistics().external_memory - used - ownBytes;
}

function mostSpentBytes({ limit }: MemoryBudget): number {
  return Math.max(WORTH_BYTES, limit * MOST_SPENT);
}

function collectAfterTurn(budget: MemoryBudget): void {
  isDue = false;
  collectSpent(budget);
}

function collectSpent(budget: MemoryBudget): void {
  passed = 0;
  const excess = spentBytes(budget) / mostSpentBytes(budget);
  if (excess > (performance.now() >= notBefore ? 1 : 2)) collectAll(budget);
  else collect?.("minor");
}

function collectAtRest(budget: MemoryBudget): void {
  quietTimer = undefined;
  if (passedSinceRest <= WORTH_BYTES) return;
  passedSinceRest = 0;
  dropSlab();
  collectAll(budget);
}

function collectAll(budget: MemoryBudget): void {
  const start = performance.now();
  collect?.("major");
  // Buffers are freed behind the collection, and the next one waits for that.
  collect?.("minor");
  // What has survived is not spent, and must not bring on the next collection.
  ownBytes = Math.max(0, ownBytes + spentBytes(budget));
  const end = performance.now();
  notBefore = end + (end - start) * WORK_PER_PAUSE;
}
