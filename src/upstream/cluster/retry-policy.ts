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
  type StreamReply,
  type Transport,
  type UnaryReply,
} from "../../../codecs/core/index.ts";
import { IDEMPOTENT_VERBS } from "../../../codecs/transport/index.ts";
import type { ParameterLookup } from "../../api/extension.ts";
import { MAX_TRIES } from "../../config/keys/upstream.ts";
import { Parameters } from "../../router/parameters.ts";
import type { Cluster } from "./cluster.ts";
import type { Filter } from "./filter.ts";
import type { Host } from "./host.ts";
import type { Subset } from "./subset.ts";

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
    { serializer, messages }: MessageStream,
    compressor: Compressor | undefined,
  ): Promise<StreamReply> {
    return this.send((host) =>
      host.stream(lifetime, outbound, { serializer, messages: this.consuming(messages) }, compressor),
    );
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

  private async send<Reply>(sendTo: (host: Host) => Promise<Reply>): Promise<Reply> {
    const { call } = this;
    const { cluster, filter, lookup } = this.choice;
    const { pending, policy } = cluster;
    if (pending !== undefined) await call.lifetime.until((resolve) => void pending.then(resolve));
    const key = policy.hashKey === "" ? "" : new Parameters(call, undefined, lookup).get("parameter", policy.hashKey);
    let host = this.subset().pick(key);
    if (host === undefined) throw cluster.noInstance(filter);
    cluster.budget.deposit();
    for (;;) {
      call.upstreamAddress = host.address;
      try {
        return await sendTo(host);
      } catch (thrown) {
        const next: Host | undefined = this.afterFailure(host, BridgeError.from(thrown), key);
        if (next === undefined) throw thrown;
        host.retries++;
        host = next;
      }
    }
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
