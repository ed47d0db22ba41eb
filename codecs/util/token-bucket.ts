/** Allows a burst of something, and then a steady rate of it. */
export class TokenBucket {
  private readonly burst: number;
  private readonly perMs: number;
  private tokens: number;
  private refilledAt: number = 0;

  constructor({ burst, perSecond }: { readonly burst: number; readonly perSecond: number }) {
    this.burst = burst;
    this.perMs = perSecond / 1000;
    this.tokens = burst;
  }

  /** Returns false if no token is left. */
  take(): boolean {
    const now = performance.now();
    this.give((now - this.refilledAt) * this.perMs);
    this.refilledAt = now;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }

  give(tokens: number): void {
    this.tokens = Math.min(this.burst, this.tokens + tokens);
  }
}
