import type { MemoryBudget } from "../../core/memory/budget.ts";
import { Charge } from "../../core/memory/charge.ts";
import { shedder } from "../../core/shedding.ts";
import { Backlog, type BacklogChunk } from "./backlog.ts";

/** Only a read of this size suggests that more is waiting. It is that of a full TLS record. */
const LARGE_READ_BYTES = 16 * 1024;
/** Large reads get this much of each turn of the event loop, so that replies and other connections get theirs. */
const SLICE_MS = 2;
/** What all connections together may have read ahead, and as a share of the memory budget. Past it they are slowed. */
const MOST = { bytes: 32 * 1024 * 1024, share: 1 / 4 } as const;

export interface ChunkReader {
  /** Whether the reader can take nothing now. It calls `resume` when that may have changed. */
  readonly isBlocked: boolean;
  /** While `isLending`, the reader must copy whatever it keeps of the chunk. */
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
  isLending: boolean = false;
  private readonly reader: ChunkReader;
  private readonly budget: MemoryBudget | undefined;
  private charge: Charge | undefined = undefined;
  private readonly backlog: Backlog = new Backlog();
  private stoodMs: number = 0;
  /** When the queue last joined those that wait for their turn. */
  private queuedAt: number = 0;
  private blockedAt: number | undefined = undefined;

  constructor(reader: ChunkReader, budget?: MemoryBudget) {
    this.budget = budget;
    this.reader = reader;
  }

  get isEmpty(): boolean {
    return this.backlog.isEmpty;
  }

  /** Whether the socket should not be read for now. A queue that has stood goes on reading past a short block. */
  get isFull(): boolean {
    const { budget, reader, blockedAt } = this;
    if (this.isEmpty) return reader.isBlocked;
    if (totalBytes >= MOST.bytes || (blockedAt !== undefined && performance.now() - blockedAt > this.stoodMs))
      return true;
    return budget !== undefined && (totalBytes >= budget.limit * MOST.share || budget.used > budget.softLimit);
  }

  /** Takes a socket's read over. */
  push(bytes: Buffer): void {
    if (this.isEmpty && (bytes.length < LARGE_READ_BYTES || hasTime())) this.reader.take(bytes);
    else {
      totalBytes += bytes.length;
      // In an account of its own, or the budget would refuse the very calls whose serving frees it.
      this.charge ??= new Charge(undefined, this.budget?.open());
      this.charge.carry(bytes.length);
      this.backlog.add(bytes, shedder.now());
      this.resume();
    }
  }

  resume(): void {
    if (this.isEmpty || waiting.has(this) || this.reader.isBlocked) return;
    // A wait for the caller, or for a backend, is no sign that the gateway is behind, and counts against that.
    if (this.blockedAt !== undefined) this.stoodMs = Math.max(0, this.stoodMs - (performance.now() - this.blockedAt));
    this.blockedAt = undefined;
    this.queuedAt = shedder.now();
    waiting.add(this);
    if (sliceEndsAt === undefined) hasTime();
  }

  clear(): void {
    for (let chunk = this.next(); chunk !== undefined; chunk = this.next()) this.backlog.free(chunk);
  }

  serveNext(): void {
    const chunk = this.reader.isBlocked ? undefined : this.next();
    if (chunk !== undefined) {
      [this.waitedMs, this.behindMs, this.isLending] = [shedder.now() - chunk.readAt, this.stoodMs, chunk.isLent];
      this.reader.take(chunk.storage.subarray(0, chunk.size));
      [this.waitedMs, this.behindMs, this.isLending] = [0, 0, false];
      this.backlog.free(chunk);
    }
    waiting.delete(this);
    this.stoodMs = this.isEmpty ? 0 : this.stoodMs + shedder.now() - this.queuedAt;
    if (!this.isEmpty && this.reader.isBlocked) this.blockedAt = performance.now();
    else this.resume();
  }

  private next(): BacklogChunk | undefined {
    const chunk = this.backlog.take();
    totalBytes -= chunk?.size ?? 0;
    this.charge?.release(chunk?.size ?? 0, false);
    return chunk;
  }
}
