import type { Lifetime } from "../../codecs/core/index.ts";

/** Whether a server wants calls: from when it listens until it begins to close. */
export class Readiness {
  private state: "starting" | "ready" | "closing" = "starting";
  private readonly watchers: Set<() => void> = new Set();

  get isReady(): boolean {
    return this.state === "ready";
  }

  get isClosing(): boolean {
    return this.state === "closing";
  }

  begin(): void {
    if (this.state === "starting") this.state = "ready";
  }

  end(): void {
    this.state = "closing";
    for (const watcher of this.watchers) watcher();
  }

  /** Resolves when it begins to close, or rejects if the call is aborted first. */
  closing(lifetime: Lifetime): Promise<void> {
    return lifetime.until((resolve) => {
      if (this.isClosing) return resolve();
      this.watchers.add(resolve);
      lifetime.onAbort({ abort: () => this.watchers.delete(resolve) });
    });
  }
}
