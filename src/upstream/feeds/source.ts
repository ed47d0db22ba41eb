import type { z } from "zod";
import type { Log } from "../../../codecs/core/index.ts";
import { retryWithBackoff } from "../backoff.ts";

/** Where a source puts what it learns. A failure stands until the next value. */
export interface Sink<Value> {
  value(value: Value): void;
  failure(cause: string): void;
}

/**
 * Something outside the gateway that changes, such as a service's instances in a registry. Only the main process asks
 * it, and queries and values cross to the workers, so both must be plain data.
 */
export interface Source<Query = unknown, Value = unknown> {
  /** It must change when the form of queries or values does, since workers may be newer than the main process. */
  readonly name: string;
  /** What is read from disk is checked against this. */
  readonly schema: z.ZodType<Value>;
  /** Reports until the signal aborts, and tries again by itself after a failure. */
  watch(query: Query, sink: Sink<Value>, signal: AbortSignal, log: Log): void;
  /** Undefined if the query's values are not to be kept on disk. */
  cacheOf(query: Query): CacheSlot | undefined;
  /** Queries with one identity differ only in how they ask, so one that a reload brings starts with the other's value. */
  identityOf?(query: Query): readonly unknown[];
  /** An empty value gets no file, so that names that nobody has registered leave nothing behind. */
  isEmpty(value: Value): boolean;
}

export interface CacheSlot {
  readonly folder: string;
  /** What tells this query's values from any other's. It is written to the file, so it has no secret. */
  readonly identity: readonly unknown[];
}

/** The last value that a source has given, and why it has given none since. */
export interface FeedState<Value> {
  readonly value?: Value | undefined;
  readonly failure?: string | undefined;
}

/** A source's `watch`, for one that yields its values, and must be started again when it throws. */
export function watchIterable<Value>(open: () => AsyncIterable<Value>, sink: Sink<Value>, signal: AbortSignal): void {
  const follow = async (succeeded: () => void): Promise<void> => {
    for await (const value of open()) {
      if (signal.aborted) return;
      sink.value(value);
      succeeded();
    }
  };
  void retryWithBackoff(signal, follow, (cause) => sink.failure(cause));
}
