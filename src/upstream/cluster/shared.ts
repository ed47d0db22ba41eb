/** Things that are opened for their first user and closed after their last. */
export class Shared<Thing extends { close(): void }> {
  private readonly entries: Map<string, { readonly thing: Thing; users: number }> = new Map();
  private readonly failedToClose: (thrown: unknown) => void;

  constructor(failedToClose: (thrown: unknown) => void) {
    this.failedToClose = failedToClose;
  }

  acquire(key: string, open: () => Thing): Thing {
    const entry = this.entries.get(key) ?? { thing: open(), users: 0 };
    this.entries.set(key, entry);
    entry.users++;
    return entry.thing;
  }

  /** Never throws, since a commit must not stop halfway at a module's code. */
  release(key: string): void {
    const entry = this.entries.get(key);
    if (entry === undefined || --entry.users > 0) return;
    this.entries.delete(key);
    try {
      entry.thing.close();
    } catch (thrown) {
      this.failedToClose(thrown);
    }
  }
}
