import type { Log } from "../../../codecs/core/index.ts";
import { CacheFile } from "./cache-file.ts";
import type { FeedState, Source } from "./source.ts";

/** A process has one feed for each source and query, whoever subscribes: clusters, plugins or workers. */

/** A registry that is silent for this long is no better than one that refuses, and the start must not wait for it. */
const CACHE_AFTER_MS = 1000;

export interface Subscriber<Value> {
  readonly log: Log;
  /** Called at once if anything is known, and then after each change. */
  changed(state: FeedState<Value>): void;
}

/** Fills a feed until the signal aborts. */
export type Supplier = <Query, Value>(
  source: Source<Query, Value>,
  query: Query,
  publish: (state: FeedState<Value>) => void,
  signal: AbortSignal,
  log: Log,
) => void;

interface Feed {
  state: FeedState<unknown> | undefined;
  readonly subscribers: Set<Subscriber<unknown>>;
  readonly stopper: AbortController;
}

const feeds: Map<string, Feed> = new Map();
/** The feeds of the sources that have `identityOf`, by that. */
const byIdentity: Map<string, Set<Feed>> = new Map();
const suppliers: Map<string, Supplier> = new Map();

/** Has the feeds of these sources filled by another process, as a worker's are by the main process. */
export function supplyFeedsBy(sources: readonly string[], supplier: Supplier): void {
  for (const name of sources) suppliers.set(name, supplier);
}

/** Returns what ends the subscription. The feed ends with its last one. */
export function subscribe<Query, Value>(
  source: Source<Query, Value>,
  query: Query,
  subscriber: Subscriber<Value>,
): () => void {
  const key = `${source.name} ${JSON.stringify(query)}`;
  const known = feeds.get(key);
  const feed: Feed = known ?? { state: undefined, subscribers: new Set(), stopper: new AbortController() };
  const { subscribers, stopper } = feed;
  const own: Subscriber<unknown> = subscriber;
  feeds.set(key, feed);
  subscribers.add(own);
  if (feed.state !== undefined) own.changed(feed.state);
  if (known === undefined) {
    const publish = (state: FeedState<Value>): void => {
      feed.state = state;
      for (const each of [...subscribers]) each.changed(state);
    };
    const supply = suppliers.get(source.name);
    if (supply !== undefined) supply(source, query, publish, stopper.signal, subscriber.log);
    else askSource(source, query, publish, stopper.signal, subscriber.log, inherit(source, query, feed));
  }
  return (): void => {
    if (!subscribers.delete(own) || subscribers.size > 0) return;
    feeds.delete(key);
    stopper.abort();
  };
}

/** Files the feed under its identity until it ends, and gives the value that an earlier feed there has. */
function inherit<Query, Value>(source: Source<Query, Value>, query: Query, feed: Feed): Value | undefined {
  if (source.identityOf === undefined) return undefined;
  const identity = JSON.stringify([source.name, source.identityOf(query)]);
  const alike = byIdentity.get(identity) ?? new Set();
  byIdentity.set(identity, alike.add(feed));
  feed.stopper.signal.addEventListener("abort", () => {
    alike.delete(feed);
    if (alike.size === 0) byIdentity.delete(identity);
  });
  // The identity names the source, which has made the value.
  return [...alike].findLast(({ state }) => state?.value !== undefined)?.state?.value as Value | undefined;
}

/** Publishes only what has changed, and what is on disk if the source has nothing to give. */
function askSource<Query, Value>(
  source: Source<Query, Value>,
  query: Query,
  publish: (state: FeedState<Value>) => void,
  signal: AbortSignal,
  log: Log,
  inherited: Value | undefined,
): void {
  const slot = source.cacheOf(query);
  const file = slot && new CacheFile(source, slot);
  let value = inherited;
  let failure: string | undefined;
  let fingerprint = "";
  let cache: "unread" | "reading" | "done" = file === undefined || value !== undefined ? "done" : "unread";

  const onFailure = (cause: string): void => {
    if (cause === failure || signal.aborted) return;
    failure = cause;
    // A failure ends the wait of calls for a first list, so it is not told before the file has been tried.
    if (cache === "done") publish({ value, failure });
    else if (cache === "unread") void readCache();
  };
  const readCache = async (): Promise<void> => {
    if (cache !== "unread") return;
    cache = "reading";
    const kept = await file?.read(log);
    if (value !== undefined || signal.aborted) return;
    cache = "done";
    value = kept;
    if (kept !== undefined) failure ??= `no answer in ${CACHE_AFTER_MS} ms`;
    if (failure !== undefined) publish({ value, failure });
  };
  const onValue = (next: Value): void => {
    const text = JSON.stringify(next);
    if ((text === fingerprint && failure === undefined) || signal.aborted) return;
    if (text !== fingerprint) {
      value = next;
      file?.save(next, log);
    }
    [fingerprint, failure, cache] = [text, undefined, "done"];
    publish({ value });
  };

  if (file !== undefined) {
    const timer = setTimeout(readCache, CACHE_AFTER_MS).unref();
    signal.addEventListener("abort", () => clearTimeout(timer));
  }
  if (value !== undefined) publish({ value });
  source.watch(query, { value: onValue, failure: onFailure }, signal, log);
}
