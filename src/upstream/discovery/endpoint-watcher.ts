import { type Log, messageOf } from "../../../codecs/core/index.ts";
import type { Instance, Lookup, Selector } from "../../api/selector.ts";
import { retryWithBackoff } from "../backoff.ts";
import type { InstanceRouter } from "../cluster/router.ts";
import { subscribe } from "../feeds/feeds.ts";
import type { FeedState } from "../feeds/source.ts";
import { checkList, isShared, type Listing, type SharedSelector } from "./listing.ts";

/** Calls wait this long at most for a selector's first list. */
const FIRST_LIST_MS = 5000;

/** The latest instances of one target. They stay while its selector fails. */
export class EndpointWatcher {
  instances: readonly Instance[] = [];
  /** The rules that came with the instances, if their registry has such. */
  router: InstanceRouter | undefined = undefined;
  /** Whether there has ever been a list, even an empty one. */
  hasList: boolean = false;
  /** Why the selector last failed, unless it has answered since. */
  failure: string | undefined = undefined;
  /** Set until the selector has first answered or failed. */
  pending: Promise<void> | undefined;
  readonly listeners: Set<() => void> = new Set();
  private readonly target: string;
  private readonly log: Log;
  private readonly stopper: AbortController = new AbortController();
  private settle: () => void = () => undefined;
  private fingerprint: string = "";

  constructor(selector: Selector, lookup: Lookup, log: Log) {
    const { signal } = this.stopper;
    this.target = `${selector.name}://${lookup.service}`;
    this.log = log;
    this.pending = new Promise((resolve) => {
      const timer = setTimeout(() => this.failed(`no answer in ${FIRST_LIST_MS} ms`, true), FIRST_LIST_MS).unref();
      this.settle = (): void => {
        clearTimeout(timer);
        this.pending = undefined;
        resolve();
      };
    });
    if (isShared(selector)) {
      const changed = (state: FeedState<Listing>): void => this.onFeed(state, selector, lookup);
      signal.addEventListener("abort", subscribe(selector.source, lookup, { log, changed }));
      return;
    }
    const follow = async (succeeded: () => void): Promise<void> => {
      const lists = selector.instances(lookup, signal, log);
      // A fixed list is taken before anything is awaited, so no call ever waits for one.
      if (!(Symbol.asyncIterator in lists)) return this.answered({ instances: checkList(lists) });
      for await (const list of lists) {
        if (signal.aborted) return;
        const before = this.instances;
        this.answered({ instances: checkList(list) });
        succeeded();
        if (before !== this.instances) log.info({ target: this.target, instances: list.length }, "found instances");
      }
    };
    void retryWithBackoff(signal, follow, (failure, isFirstFailure) => this.failed(failure, isFirstFailure));
  }

  close(): void {
    this.stopper.abort();
    this.settle();
  }

  /** A list may come with a failure: it is then the last one that another process has had, or one from disk. */
  private onFeed({ value, failure }: FeedState<Listing>, selector: SharedSelector, lookup: Lookup): void {
    const before = this.instances;
    try {
      if (value !== undefined) {
        const router = (): InstanceRouter | undefined => selector.routerOf?.(lookup, value);
        if (failure === undefined) this.answered(value, router);
        else this.take(value, router);
      }
    } catch (thrown) {
      // A module's back may refuse to connect, which must not keep the list from the feed's other subscribers.
      this.failed(messageOf(thrown), true);
    }
    if (failure !== undefined) this.failed(failure, this.failure === undefined);
    else if (before !== this.instances)
      this.log.info({ target: this.target, instances: this.instances.length }, "found instances");
  }

  private answered(listing: Listing, router?: () => InstanceRouter | undefined): void {
    if (this.failure !== undefined) this.log.info({ target: this.target }, "the selector answers again");
    this.failure = undefined;
    this.take(listing, router);
  }

  private take(listing: Listing, router?: () => InstanceRouter | undefined): void {
    this.hasList = true;
    const fingerprint = JSON.stringify(listing);
    if (fingerprint !== this.fingerprint) {
      this.fingerprint = fingerprint;
      this.instances = listing.instances;
      this.router = router?.();
      for (const listener of this.listeners) listener();
    }
    this.settle();
  }

  private failed(failure: string, isFirstFailure: boolean): void {
    this.failure = failure;
    this.settle();
    if (!isFirstFailure) return;
    const fields = { target: this.target, instances: this.instances.length };
    this.log.warn(fields, `cannot look up instances, so the last known ones stay: ${failure}`);
  }
}
