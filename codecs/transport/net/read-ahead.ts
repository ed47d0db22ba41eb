import type { MemoryBudget } from "../../core/memory/budget.ts";
import { Charge } from "../../core/memory/charge.ts";
import { shedder } from "../../core/shedding.ts";

/** Only a read of this size suggests that more is waiting. */
const LARGE_READ_BYTES = 32 * 1024;
/** Large reads get this much of each turn of the event loop, so that replies and other connections get theirs. */
const SLICE_MS = 2;
/** What all connections together may have read ahead, and as a share of the memory budget. Past it they are slowed. */
const MOST = { bytes: 32 * 1024 * 1024, share: 1 / 4 } as const;

export interface ChunkReader {
  /** Whether the reader can take nothing now. It calls `resume` when that may have changed. */
  readonly isBlocked: boolean;
  take(chunk: Buffer): void;
}

const waiting: Set<ReadAhead> = new Set();
let totalBytes = 0;
/** Set while a slice has begun in this turn. */
let sliceEndsAt: number | undefined;

function hasTime(): boolean {
  if (sliceEndsAt !== undefined) return performance.now() < sliceEndsAt;
  sliceEndsAt = performance.now() + SLICE_MS;
  setImmediate(serveWaiting);
  return true;
}

/** A connection that has more goes to the back of the set, so they take turns. */
function serveWaiting(): void {
  sliceEndsAt = undefined;
  for (const queue of waiting) {
    if (!hasTime()) return;
    waiting.delete(queue);
    queue.serveNext();
  }
}

/**
 * Takes a connection's backlog out of its socket, where nobody can tell how long it has waited, and serves it in
 * slices. Reading is much cheaper than serving, so a caller that sends more than the gateway can serve queues here.
 */
export class ReadAhead {
  /** While a chunk from the queue is taken: how long it has waited, and how long the queue has stood. Otherwise 0. */
  waitedMs: number = 0;
  behindMs: number = 0;
  private readonly reader: ChunkReader;
  private readonly budget: MemoryBudget | undefined;
  private charge: Charge | undefined = undefined;
  private chunks: { readonly bytes: Buffer; readonly readAt: number }[] = [];
  private behindSince: number | undefined = undefined;

  constructor(reader: ChunkReader, budget?: MemoryBudget) {
    this.budget = budget;
    this.reader = reader;
  }

  get isEmpty(): boolean {
    return this.chunks.length === 0;
  }

  /** Whether the socket should not be read for now. */
  get isFull(): boolean {
    if (this.isEmpty) return false;
    const { budget } = this;
    if (totalBytes >= MOST.bytes) return true;
    return budget !== undefined && (totalBytes >= budget.limit * MOST.share || budget.used > budget.softLimit);
  }

  push(bytes: Buffer): void {
    if (this.isEmpty && (bytes.length < LARGE_READ_BYTES || hasTime())) this.reader.take(bytes);
    else {
      this.chunks.push({ bytes, readAt: shedder.now() });
      totalBytes += bytes.length;
      // In an account of its own, or the budget would refuse the very calls whose serving frees it.
      this.charge ??= new Charge(undefined, this.budget?.open());
      this.charge.carry(bytes.length);
      this.resume();
    }
  }

  resume(): void {
    if (this.isEmpty || waiting.has(this) || this.reader.isBlocked) return;
    waiting.add(this);
    if (sliceEndsAt === undefined) hasTime();
  }

  clear(): void {
    for (const { bytes } of this.chunks) totalBytes -= bytes.length;
    this.charge?.release();
    this.chunks = [];
  }

  serveNext(): void {
    const chunk = this.reader.isBlocked ? undefined : this.chunks.shift();
    if (chunk !== undefined) {
      const now = shedder.now();
      totalBytes -= chunk.bytes.length;
      this.charge?.release(chunk.bytes.length, false);
      this.behindSince ??= now;
      [this.waitedMs, this.behindMs] = [now - chunk.readAt, now - this.behindSince];
      this.reader.take(chunk.bytes);
      [this.waitedMs, this.behindMs] = [0, 0];
    }
    // A wait for the caller, or for a backend, is no sign that the gateway is behind.
    if (this.isEmpty || this.reader.isBlocked) this.behindSince = undefined;
    else this.resume();
  }
}
