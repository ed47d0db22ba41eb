/** A steady rate with room for a burst, kept as the time at which a key's budget will be whole again (GCRA). */
export interface Rate {
  /** What one call costs. */
  readonly intervalMs: number;
  /** How far that time may lie ahead for a call to pass. */
  readonly toleranceMs: number;
}

export interface Budget {
  /** 0 if the call may pass, which is then counted; otherwise the milliseconds until one may. */
  take(key: string): number | Promise<number>;
}

/** Past `maxKeys`, the keys that have been quiet the longest are forgotten, half at a time. */
export class LocalBudget implements Budget {
  private readonly rate: Rate;
  private readonly maxKeys: number;
  private recent: Map<string, { wholeAt: number }> = new Map();
  private older: Map<string, { wholeAt: number }> = new Map();

  constructor(rate: Rate, maxKeys: number) {
    this.rate = rate;
    this.maxKeys = maxKeys;
  }

  take(key: string): number {
    const now = performance.now();
    const account = this.recent.get(key) ?? this.open(key);
    const owedMs = Math.max(0, account.wholeAt - now);
    if (owedMs > this.rate.toleranceMs) return owedMs - this.rate.toleranceMs;
    account.wholeAt = now + owedMs + this.rate.intervalMs;
    return 0;
  }

  /** How long until the calls that have passed are paid for, which is when the next is due at an even pace. */
  owedMs(key: string): number {
    return Math.max(0, ((this.recent.get(key) ?? this.older.get(key))?.wholeAt ?? 0) - performance.now());
  }

  private open(key: string): { wholeAt: number } {
    const account = this.older.get(key) ?? { wholeAt: 0 };
    if (this.recent.size >= this.maxKeys / 2) [this.older, this.recent] = [this.recent, new Map()];
    // Copied, or a slice of a query would keep all of that query alive.
    this.recent.set(Buffer.from(key).toString(), account);
    return account;
  }
}
