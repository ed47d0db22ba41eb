import { Readable } from "node:stream";
import {
  BridgeError,
  type Call,
  Code,
  type Compressor,
  type HttpReply,
  type HttpRequest,
  type Lifetime,
  type Message,
  type MessageStream,
  type Outbound,
  type RelayOptions,
  type Reply,
  type StreamReply,
  type Transport,
  type UnaryReply,
} from "../../../codecs/core/index.ts";
import { IDEMPOTENT_VERBS } from "../../../codecs/transport/index.ts";
import type { ParameterLookup } from "../../api/extension.ts";
import { MAX_TRIES } from "../../config/keys/upstream.ts";
import { Parameters } from "../../router/parameters.ts";
import { verdictOf } from "../overload/verdict.ts";
import type { Cluster } from "./cluster.ts";
import type { Filter } from "./filter.ts";
import type { Host } from "./host.ts";
import { ReplayableStream } from "./replay.ts";
import type { Subset } from "./subset.ts";

/** A call with no deadline waits no longer for a retry. */
const LONGEST_PUSHBACK_MS = 30_000;

/** Which instances a call may go to. */
export interface ClusterChoice {
  readonly cluster: Cluster;
  readonly filter: Filter;
  readonly filterKey: string;
  readonly lookup: ParameterLookup | undefined;
}

/**
 * One call's way to its backend: it chooses an instance when the call is sent, and another if that is safe.
 * A failure arrives here only after the `Host` has made its resends, which are no attempts.
 */
export class RetryPolicy implements Transport {
  private readonly choice: ClusterChoice;
  private readonly call: Call;
  private isIdempotent: boolean;
  /** Something of the request that cannot be read twice has been read. */
  private isConsumed: boolean = false;
  private requests: ReplayableStream | undefined = undefined;
  private tried: Host[] | undefined = undefined;
  private attempts: number = 0;

  constructor(choice: ClusterChoice, call: Call, isIdempotent: boolean) {
    this.choice = choice;
    this.call = call;
    this.isIdempotent = isIdempotent;
  }

  unary(lifetime: Lifetime, outbound: Outbound, request: Message): Promise<UnaryReply> {
    return this.send((host) => host.unary(lifetime, outbound, request));
  }

  stream(
    lifetime: Lifetime,
    outbound: Outbound,
    requests: MessageStream,
    compressor: Compressor | undefined,
  ): Promise<StreamReply> {
    const replayable = ReplayableStream.of(requests);
    this.requests = replayable;
    return this.send((host) => host.stream(lifetime, outbound, replayable, compressor));
  }

  relay(call: Call, request: HttpRequest, options: RelayOptions): Promise<HttpReply> {
    this.isIdempotent ||= IDEMPOTENT_VERBS.includes(call.verb);
    const repeatable = new RepeatableRequest(request, (body) => {
      call.lifetime.onAbort({ abort: () => body.destroy() });
      return this.consuming(body);
    });
    return this.send((host) => host.relay(call, repeatable, options));
  }

  /** Does nothing, since a retry policy has no connection of its own. */
  close(): void {}

  private async send<Kind extends Reply>(sendTo: (host: Host) => Promise<Kind>): Promise<Kind> {
    const { call } = this;
    const { cluster, filter, lookup } = this.choice;
    const { pending, policy } = cluster;
    if (pending !== undefined) await call.lifetime.until((resolve) => void pending.then(resolve));
    const key = policy.hashKey === "" ? "" : new Parameters(call, undefined, lookup).get("parameter", policy.hashKey);
    const { outliers } = cluster;
    let sentAt = outliers?.tick() ?? 0;
    if (outliers?.skipsTurn(sentAt)) this.subset().pick(key);
    let host = this.subset().pick(key);
    if (host === undefined) throw cluster.noInstance(filter, this.choice.filterKey, call);
    cluster.budget.deposit();
    for (;;) {
      call.upstreamAddress = host.address;
      outliers?.started(host.record, sentAt);
      try {
        const reply = await sendTo(host);
        outliers?.ended(host.record, verdictOf(reply), sentAt, performance.now());
        return reply;
      } catch (thrown) {
        const error = BridgeError.from(thrown);
        outliers?.ended(host.record, verdictOf(error), sentAt, performance.now());
        const next: Host | undefined = this.afterFailure(host, error, key);
        if (next === undefined) throw thrown;
        if (error.options.pushbackMs !== undefined) await this.pause(error.options.pushbackMs);
        host.retries++;
        host = next;
        sentAt = outliers?.tick() ?? 0;
      }
    }
  }

  private async pause(ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const waiting = this.call.lifetime.until((resolve) => {
      timer = setTimeout(resolve, ms);
    });
    await waiting.finally(() => clearTimeout(timer));
  }

  private subset(): Subset {
    const { cluster, filter, filterKey } = this.choice;
    return cluster.subsetFor(filter, filterKey, this.call);
  }

  /** Where the call goes next, if anywhere. */
  private afterFailure(host: Host, error: BridgeError, key: string): Host | undefined {
    const { policy, budget } = this.choice.cluster;
    const isTransient = !error.business && (error.status === "UNAVAILABLE" || error.code === Code.Overloaded);
    const isSafe = error.retryable || (this.isIdempotent && isTransient);
    if (!isSafe || this.isConsumed || this.call.lifetime.reason !== undefined || policy.attempts === 1)
      return undefined;
    const { pushbackMs = 0 } = error.options;
    if (this.requests?.canReplay === false || pushbackMs >= (this.call.lifetime.remainingMs() || LONGEST_PUSHBACK_MS))
      return undefined;
    this.tried ??= [];
    if (this.tried.push(host) === MAX_TRIES) return undefined;
    const another = this.subset().pickAnother(key, this.tried);
    // A call that found no connection has put no load on anyone, so it is not held to the limits.
    if (error.retryable && error.code === Code.ConnectFailed) return another;
    const next = another ?? (error.code === Code.Overloaded ? undefined : this.subset().pick(key));
    return next !== undefined && ++this.attempts < policy.attempts && budget.withdraw() ? next : undefined;
  }

  /** Yields `source`, and marks the request as consumed at the first pull. */
  private async *consuming<Item>(source: AsyncIterable<Item>): AsyncGenerator<Item> {
    this.isConsumed = true;
    yield* source;
  }
}

/** A request whose streamed body survives an attempt that never began to read it. */
class RepeatableRequest implements HttpRequest {
  readonly url: string;
  readonly version: string;
  readonly secure: boolean;
  readonly upgrade: boolean;
  private readonly request: HttpRequest;
  private readonly wrapBody: (body: Readable) => AsyncIterable<Buffer>;
  private source: ReturnType<HttpRequest["body"]> | undefined = undefined;

  constructor(request: HttpRequest, wrapBody: RepeatableRequest["wrapBody"]) {
    this.url = request.url;
    this.version = request.version;
    this.secure = request.secure;
    this.upgrade = request.upgrade;
    this.request = request;
    this.wrapBody = wrapBody;
  }

  get clientAddress(): string {
    return this.request.clientAddress;
  }

  body(): Promise<Buffer> | Readable | null {
    this.source ??= this.request.body();
    if (!(this.source instanceof Readable)) return this.source;
    return Readable.from(this.wrapBody(this.source), { objectMode: false });
  }

  endToEndHeaders(): string[] {
    return this.request.endToEndHeaders();
  }

  wholeBody(): Promise<Buffer> {
    return this.request.wholeBody();
  }

  trailers(): readonly string[] {
    return this.request.trailers();
  }

  allowOrigin(): void {
    this.request.allowOrigin();
  }

  inform(status: number, headers: string[]): void {
    this.request.inform(status, headers);
  }
}
