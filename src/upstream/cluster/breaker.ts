import type { BreakerPolicy } from "../../config/policy.ts";

export type BreakerState = "closed" | "open" | "half-open";

/** The failure rate is that of this many latest calls. */
const WINDOW = 20;
const LONGEST_OPEN_MS = 30_000;

/**
 * The circuit breaker of one instance. It opens on failures. After a pause it is half open, and lets one trial call
 * through at a time, until enough have succeeded or one has failed.
 */
export class Breaker {
  state: BreakerState = "closed";
  /** Whether the breaker would let a call through now. */
  admits: boolean = true;
  private readonly policy: BreakerPolicy;
  private readonly onChange: (from: BreakerState) => void;
  /** A bit for each of the latest calls, set if it failed. */
  private history: number = 0;
  private recentFailures: number = 0;
  /** How many calls in a row have failed, while closed; or succeeded, while half open. */
  private run: number = 0;
  private openMs: number;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(policy: BreakerPolicy, onChange: (from: BreakerState) => void) {
    this.policy = policy;
    this.onChange = onChange;
    this.openMs = policy.openMs;
  }

  started(): void {
    // A trial call that stays open, as a stream may, does not hold up the next for long.
    if (this.state === "half-open" && this.admits) this.enter("half-open", this.openMs);
  }

  succeeded(): void {
    if (this.state === "closed") {
      this.run = 0;
      this.record(0);
    } else if (this.state === "half-open") this.enter(++this.run >= this.policy.probes ? "closed" : "half-open");
  }

  /** A trial call that found no connection is sent elsewhere and costs nothing, so the pause need not grow. */
  failed(wasSent: boolean): void {
    const { failures, failureRate, openMs } = this.policy;
    if (this.state === "closed") {
      this.record(1);
      if (++this.run < failures && this.recentFailures * 100 < failureRate * WINDOW) return;
      this.openMs = openMs;
    } else if (this.state === "open") return;
    else this.openMs = wasSent ? Math.max(openMs, Math.min(this.openMs * 2, LONGEST_OPEN_MS)) : openMs;
    this.enter("open", this.openMs);
  }

  /** Records a call that ended with nothing learnt of the instance. */
  abandoned(): void {
    if (this.state === "half-open") this.enter("half-open");
  }

  private record(failure: 0 | 1): void {
    this.recentFailures += failure - ((this.history >> (WINDOW - 1)) & 1);
    this.history = (this.history << 1) | failure;
  }

  private enter(state: BreakerState, shutForMs: number = 0): void {
    const from = this.state;
    if (state !== from) [this.run, this.history, this.recentFailures] = [0, 0, 0];
    this.state = state;
    this.admits = shutForMs === 0;
    clearTimeout(this.timer);
    if (!this.admits) this.timer = setTimeout(() => this.enter("half-open"), shutForMs).unref();
    this.onChange(from);
  }
}
