import type { Log } from "../../../codecs/core/index.ts";
import type { Configuration } from "../../config/configuration.ts";
import { retryWithBackoff } from "../backoff.ts";

/** Reloads when the routes change in etcd. With routes from files it does nothing. */
export class RouteWatcher {
  private readonly log: Log;
  private readonly reload: () => Promise<unknown>;
  private stopper: AbortController | undefined = undefined;
  private storeId: string | undefined = undefined;

  constructor(log: Log, reload: () => Promise<unknown>) {
    this.log = log;
    this.reload = reload;
  }

  /** To be called with each configuration that comes into use. */
  watch({ at: { document } }: Configuration): void {
    const { store } = document;
    if (store?.id === this.storeId) return;
    this.stop();
    if (store === undefined) return;
    this.storeId = store.id;
    this.stopper = new AbortController();
    const { signal } = this.stopper;
    let seen = document.stored;
    const follow = async (succeeded: () => void): Promise<void> => {
      for await (const value of store.follow(signal)) {
        if (signal.aborted) return;
        succeeded();
        if (seen?.equals(value)) continue;
        seen = value;
        await this.reload();
      }
    };
    void retryWithBackoff(signal, follow, (failure, isFirstFailure) => {
      // A reload may have failed for want of etcd, so one is due when it is back.
      seen = undefined;
      if (isFirstFailure) this.log.warn({}, `cannot watch the routes, so the present ones stay: ${failure}`);
    });
  }

  stop(): void {
    this.stopper?.abort();
    this.storeId = undefined;
  }
}
