import { KEEPALIVE_MS } from "../../core/idle-watch.ts";

/** Calls `signal` after `firstMs` of silence, and from then on whenever a stream has been silent for a while. */
export class Keepalive {
  private timer: NodeJS.Timeout;
  private isFirst: boolean = true;
  private readonly signal: () => void;

  constructor(signal: () => void, firstMs: number = KEEPALIVE_MS) {
    this.signal = signal;
    this.timer = setTimeout(() => this.expire(), firstMs).unref();
  }

  /** Something has been sent. */
  touch(): void {
    if (this.isFirst) this.repeat();
    else this.timer.refresh();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private expire(): void {
    this.touch();
    this.signal();
  }

  private repeat(): void {
    this.stop();
    this.isFirst = false;
    this.timer = setTimeout(() => this.expire(), KEEPALIVE_MS).unref();
  }
}
