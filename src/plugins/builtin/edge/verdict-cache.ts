const MAX_ENTRIES = 10_000;

/** Values that each last for the same time. When the cache is full, the oldest goes. */
export class VerdictCache<Verdict> {
  private readonly lifeMs: number;
  /** The entries stand in the order in which they expire. */
  private readonly entries: Map<string, { readonly verdict: Verdict; readonly endsAt: number }> = new Map();

  constructor(lifeMs: number) {
    this.lifeMs = lifeMs;
  }

  get(key: string): Verdict | undefined {
    const entry = this.entries.get(key);
    return entry !== undefined && performance.now() < entry.endsAt ? entry.verdict : undefined;
  }

  set(key: string, verdict: Verdict): void {
    const now = performance.now();
    this.entries.delete(key);
    for (const [oldest, { endsAt }] of this.entries) {
      if (endsAt > now && this.entries.size < MAX_ENTRIES) break;
      this.entries.delete(oldest);
    }
    this.entries.set(key, { verdict, endsAt: now + this.lifeMs });
  }
}
