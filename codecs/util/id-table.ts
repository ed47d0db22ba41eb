const SLOTS = 128;

/**
 * Open calls by their ascending ids. A Map would do, but under constant adding and deleting V8's keeps
 * dead entries reachable long enough to reach the old generation, which doubles memory and pauses.
 */
export class IdTable<Entry extends { readonly id: number }> {
  size: number = 0;
  private readonly recent: (Entry | undefined)[] = new Array(SLOTS).fill(undefined);
  /** Entries that were still open when their slot came round again. */
  private readonly older: Map<number, Entry> = new Map();

  add(entry: Entry): void {
    const displaced = this.recent[entry.id % SLOTS];
    if (displaced !== undefined) this.older.set(displaced.id, displaced);
    this.recent[entry.id % SLOTS] = entry;
    this.size++;
  }

  get(id: number): Entry | undefined {
    const entry = this.recent[id % SLOTS];
    return entry?.id === id ? entry : this.older.get(id);
  }

  /** The entry must be in the table. */
  delete(entry: Entry): void {
    if (this.recent[entry.id % SLOTS] === entry) this.recent[entry.id % SLOTS] = undefined;
    else this.older.delete(entry.id);
    this.size--;
  }

  values(): Entry[] {
    return [...this.older.values(), ...this.recent.filter((entry) => entry !== undefined)];
  }
}
