import { BridgeError } from "./error.ts";
import { Code } from "./status.ts";

/** A call may wait for a quarter of its time limit, up to this. */
const LONGEST_WAIT_MS = 250;
/** A backlog is a burst until it has stood for as long as the call's whole time limit, within these bounds. */
const BURST_MS = { least: 500, most: 5000 } as const;
/** A turn of the event loop that has this much work leaves calls waiting. */
const LONG_TURN_MS = 50;
const BETWEEN_PROBES = { calls: 32, ms: 25 } as const;
/** Asking for the process's time is a system call. */
const RESOLUTION_MS = 1;
/** Some systems count a process's time in ticks of 10 ms. */
const MOST_CREDIT_MS = 20;

export const SHED: BridgeError = new BridgeError(Code.Overloaded, "the gateway is overloaded", {
  fault: "gateway",
  retryable: true,
  privateDetail: "its own queueing delay",
  httpHeaders: ["retry-after", "1"],
});

/**
 * Sheds calls by the time that they have waited for this process's one thread. Time counts only while the process
 * runs, so one that was paused, or is slow to be scheduled, has no queue to show for it.
 */
export class Shedder {
  shedCalls: number = 0;
  private workMs: number = 0;
  private wallAt: number = 0;
  private cpuAt: number = 0;
  private creditMs: number = 0;

  private calls: number = 0;
  private isProbing: boolean = false;
  private turnStartedAt: number = 0;
  /** Since when every turn has been long. */
  private behindSince: number | undefined = undefined;

  /** A clock that stands still while the process does not run. */
  now(): number {
    const wall = performance.now();
    if (Math.abs(wall - this.wallAt) < RESOLUTION_MS) return this.workMs;
    const { user, system } = process.cpuUsage();
    const cpu = (user + system) / 1000;
    const ranMs = this.creditMs + cpu - this.cpuAt;
    const stepMs = Math.min(wall - this.wallAt, ranMs);
    this.creditMs = Math.min(ranMs - stepMs, MOST_CREDIT_MS);
    this.wallAt = wall;
    this.cpuAt = cpu;
    this.workMs += stepMs;
    return this.workMs;
  }

  /** Whether to refuse a call that has waited in a backlog, which has stood for `behindMs`. A `limitMs` of 0 is none. */
  sheds(waitedMs: number, behindMs: number, limitMs: number): boolean {
    const patienceMs = limitMs === 0 ? BURST_MS.most : Math.max(BURST_MS.least, Math.min(limitMs, BURST_MS.most));
    if (behindMs < patienceMs || waitedMs < Math.min(patienceMs / 4, LONGEST_WAIT_MS)) return false;
    this.shedCalls++;
    return true;
  }

  /**
   * Whether to refuse a call that has just been read. It has waited for at least as long as this turn of the event loop
   * has run. Turns are timed only now and then, until one is long.
   */
  shedsNow(limitMs: number): boolean {
    if (this.behindSince !== undefined) {
      const now = this.now();
      return this.sheds(now - this.turnStartedAt, now - this.behindSince, limitMs);
    }
    const isDue = ++this.calls % BETWEEN_PROBES.calls === 0 && performance.now() - this.wallAt >= BETWEEN_PROBES.ms;
    if (isDue && !this.isProbing) this.timeTurn(this.now());
    return false;
  }

  private timeTurn(now: number): void {
    this.isProbing = true;
    this.turnStartedAt = now;
    setImmediate(this.endTurn);
  }

  private readonly endTurn = (): void => {
    const now = this.now();
    this.isProbing = false;
    this.behindSince = now - this.turnStartedAt < LONG_TURN_MS ? undefined : (this.behindSince ?? this.turnStartedAt);
    if (this.behindSince !== undefined) this.timeTurn(now);
  };
}

/** A process has one event loop, however many gateways it runs. */
export const shedder: Shedder = new Shedder();
