import type { Lifetime } from "../../codecs/core/index.ts";

/** Whether a server wants calls: from when it listens and has heard from what it needs, until it begins to close. */
export class Readiness {
  /** Grows with each change that may alter an answer of the health service. */
  version: number = 0;
  /** A first schema, or a first list of instances, has yet to come. */
  isWaiting: boolean = false;
  private state: "starting" | "listening" | "closing" = "starting";
  private readonly watchers: Set<() => void> = new Set();

  get isListening(): boolean {
    return this.state === "listening";
  }

  get isClosing(): boolean {
    return this.state === "closing";
  }

  begin(): void {
    if (this.state === "starting") this.state = "listening";
  }

  setWaiting(isWaiting: boolean): void {
    this.isWaiting = isWaiting;
    this.changed();
  }

  end(): void {
    this.state = "closing";
    this.changed();
  }

  changed(): void {
    this.version++;
    for (const watcher of this.watchers) watcher();
  }

  /** Resolves once `version` is past, or rejects if the call is aborted first. */
  changeSince(version: number, lifetime: Lifetime): Promise<void> {
    let stop = (): void => undefined;
    return lifetime
      .until((resolve) => {
        if (this.version !== version) resolve();
        else stop = this.watch(resolve);
      })
      .finally(() => stop());
  }

  /** Calls `watcher` at each change, until what this returns is called. */
  watch(watcher: () => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }
}
