import { getHeapStatistics } from "node:v8";
import type { MemoryBudget } from "./budget.ts";

/**
 * V8 collects by the size of its own heap, which buffers hardly touch, so spent ones would pile up by hundreds of
 * megabytes, and stay when the load has ended.
 */

export type Collector = (kind: "minor" | "major") => void;

const COLLECT_EVERY_BYTES: number = 4 * 2 ** 20;
/** The share of the budget that spent buffers may take before a full collection. */
const MOST_SPENT = 1 / 4;
/** A full collection stops every call, so after each the process works this many times as long. */
const WORK_PER_PAUSE = 4;
const QUIET_MS = 5000;
/** Less than this is not worth a full collection in a process that may be busy with small calls. */
const WORTH_BYTES: number = 16 * 2 ** 20;

let collect: Collector | undefined;
let passed = 0;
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

/** Counts bytes that have streamed through. A young collection frees them in well under a millisecond. */
export function reclaim(bytes: number): void {
  passed += bytes;
  if (passed < COLLECT_EVERY_BYTES) return;
  passed = 0;
  collect?.("minor");
}

/** Counts bytes that were held for a while, and so may have grown old. Their holder lets go of them within this turn. */
export function reclaimLater(bytes: number, budget: MemoryBudget): void {
  passed += bytes;
  if (passed < COLLECT_EVERY_BYTES || isDue || collect === undefined) return;
  isDue = true;
  setImmediate(collectSpent, budget).unref();
  quietTimer ??= setTimeout(collectAtRest, QUIET_MS, budget).unref();
  quietTimer.refresh();
}

function spentBytes({ used }: MemoryBudget): number {
  return getHeapStatistics().external_memory - used - ownBytes;
}

function collectSpent(budget: MemoryBudget): void {
  isDue = false;
  passed = 0;
  const isTooMuch = spentBytes(budget) > Math.max(WORTH_BYTES, budget.limit * MOST_SPENT);
  if (isTooMuch && performance.now() >= notBefore) collectAll();
  else collect?.("minor");
}

function collectAtRest(budget: MemoryBudget): void {
  quietTimer = undefined;
  if (spentBytes(budget) <= WORTH_BYTES) return;
  collectAll();
  ownBytes = Math.max(0, ownBytes + spentBytes(budget));
}

function collectAll(): void {
  const start = performance.now();
  collect?.("major");
  // Buffers are freed behind the collection, and the next one waits for that.
  collect?.("minor");
  const end = performance.now();
  notBefore = end + (end - start) * WORK_PER_PAUSE;
}
