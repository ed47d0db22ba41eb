import type { Log } from "../../../codecs/core/index.ts";
import { subscribe, supplyFeedsBy } from "../../upstream/feeds/feeds.ts";
import type { FeedState } from "../../upstream/feeds/source.ts";
import { SOURCES } from "../../upstream/feeds/sources.ts";

/** A worker asks no registry. It subscribes to the main process's feeds, and is sent each change. */

export type FeedRequest =
  | { readonly kind: "subscribe"; readonly feed: number; readonly source: string; readonly query: unknown }
  | { readonly kind: "unsubscribe"; readonly feed: number };

export interface FeedUpdate {
  readonly feed: number;
  readonly state: FeedState<unknown>;
}

/** The main process's end, for one worker. */
export class FeedServer {
  private readonly send: (update: FeedUpdate) => void;
  private readonly log: Log;
  private readonly subscriptions: Map<number, () => void> = new Map();

  constructor(send: (update: FeedUpdate) => void, log: Log) {
    this.send = send;
    this.log = log;
  }

  receive(request: FeedRequest): void {
    const { feed } = request;
    this.subscriptions.get(feed)?.();
    this.subscriptions.delete(feed);
    if (request.kind === "unsubscribe") return;
    const changed = (state: FeedState<unknown>): void => this.send({ feed, state });
    const source = SOURCES.get(request.source);
    if (source !== undefined)
      this.subscriptions.set(feed, subscribe(source, request.query, { log: this.log, changed }));
  }

  close(): void {
    for (const unsubscribe of this.subscriptions.values()) unsubscribe();
    this.subscriptions.clear();
  }
}

/** The worker's end. It returns what is to be called with each update. */
export function takeFeedsFrom(
  sources: readonly string[],
  send: (request: FeedRequest) => void,
): (update: FeedUpdate) => void {
  const publishers = new Map<number, { publish(state: FeedState<unknown>): void }>();
  let count = 0;
  supplyFeedsBy(sources, ({ name }, query, publish, signal) => {
    const feed = count++;
    publishers.set(feed, { publish });
    send({ kind: "subscribe", feed, source: name, query });
    signal.addEventListener("abort", () => {
      publishers.delete(feed);
      send({ kind: "unsubscribe", feed });
    });
  });
  return ({ feed, state }) => publishers.get(feed)?.publish(state);
}
