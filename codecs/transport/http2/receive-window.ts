import { windowOverrun } from "./violation.ts";

/** The most that a peer may send on a new stream whose reader has paused. */
export const STREAM_WINDOW_BYTES = 256 * 1024;
const MAX_STREAM_WINDOW_BYTES = 4 * 1024 * 1024;

/** What the windows of one connection's streams grow by. */
export interface WindowGrowth {
  /** 0 until it is known. */
  roundTripMs: number;
  /** How many bytes the windows may still grow, all together. */
  spareBytes: number;
}

/**
 * What a peer may send on one stream. Bytes are given back by the quarter window. If a quarter is read in half a round
 * trip, the window is what holds the peer back, and so it doubles. A slow reader's window never does.
 */
export class ReceiveWindow {
  private readonly growth: WindowGrowth;
  private size: number = STREAM_WINDOW_BYTES;
  /** The bytes that have arrived, and have not been given back. */
  private used: number = 0;
  private quarterBeganAt: number = 0;

  constructor(growth: WindowGrowth) {
    this.growth = growth;
  }

  use(bytes: number): void {
    if (this.used === 0) this.quarterBeganAt = performance.now();
    this.used += bytes;
    if (this.used > this.size) throw windowOverrun();
  }

  /** Called when all that has arrived has been read. Gives the bytes to grant now, if any. */
  takeUpdate(): number {
    const { size, used, growth } = this;
    if (used < size / 4) return 0;
    const isLimiting = performance.now() - this.quarterBeganAt < growth.roundTripMs / 2;
    const added = isLimiting ? Math.min(size, MAX_STREAM_WINDOW_BYTES - size, growth.spareBytes) : 0;
    growth.spareBytes -= added;
    this.size += added;
    this.used = 0;
    return used + added;
  }

  release(): void {
    this.growth.spareBytes += this.size - STREAM_WINDOW_BYTES;
  }
}
