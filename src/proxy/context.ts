import {
  BridgeError,
  type Call,
  type Capabilities,
  capabilitiesOf,
  type Envelope,
  type Format,
  type Headers,
  type HttpRequest,
  type Lifetime,
  type Message,
  type MessageStream,
  type Meter,
  message,
  OUT_OF_MEMORY,
  only,
  type Peer,
  type Reply,
  type Steering,
} from "../../codecs/core/index.ts";
import { querySerializer } from "../../codecs/formats/index.ts";
import { HeaderEdits, REQUEST_ID } from "../../codecs/protocols/index.ts";
import type { Eventually } from "../../codecs/util/index.ts";
import type { Identity } from "../api/plugin.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { RouteTraffic } from "../observe/snapshot.ts";
import type { CallSpan } from "../observe/tracing.ts";
import type { Route } from "../router/route.ts";
import type { Method } from "../schema/methods.ts";
import type { MethodLoad } from "../upstream/overload/adaptive-limiter.ts";
import { believedEnvelope, clientAddressOf } from "./caller.ts";
import type { ConcurrencyLimiter } from "./concurrency-limiter.ts";
import { EditedRequest } from "./edited-request.ts";
import type { Phase } from "./phase.ts";
import type { RouteChoice, RouteTable } from "./phases/route.ts";
import type { UpstreamRequest } from "./phases/transcode.ts";
import type { PluginRequest } from "./plugins/request.ts";
import type { RouteHandler } from "./route-handler.ts";
import type { ProxyServices } from "./services.ts";

/** How a call is answered. */
export type Outcome = Reply | BridgeError;

/** What a plugin's sub-request has from the calls that it was made for. */
export interface Ancestry {
  /** The paths by which those calls were routed. */
  readonly paths: readonly string[];
  readonly state: ReadonlyMap<string, unknown>;
  readonly isCrossSite: boolean;
  readonly requestId?: string;
}

/** What a generation gives each of its calls to start from. */
export interface CallStart {
  readonly services: ProxyServices;
  readonly table: RouteTable;
  readonly phases: readonly Phase[];
  /** The log phase. */
  readonly onEnd: (context: CallContext) => void;
}

/**
 * All that the gateway knows of one call. It is made once, and each phase reads and writes it. As a `Call` it is the
 * request as it now stands, with its route's and its plugins' changes, which is what a back is given.
 */
export class CallContext implements Call, Meter {
  /** The request as the front read it. */
  readonly downstream: Call;
  readonly listener: ListenerPlan;
  readonly services: ProxyServices;
  /** Set for a plugin's sub-request. */
  readonly ancestry: Ancestry | undefined;
  readonly lifetime: Lifetime;
  readonly protocol: string;
  readonly capabilities: Capabilities;
  /** GET for a HEAD that a GET rule answers, so that it meets all that a GET would. */
  verb: string;
  /** On a CORS preflight, the verb to match it by, if not the one that it asks about. */
  askedVerb: string | undefined = undefined;
  readonly peer: Peer;
  readonly raw: Call["raw"];

  /** Set if the listener has `request_id`. */
  requestId: string | undefined = undefined;
  /** The listener's profile does not believe what this caller says of itself. */
  isStranger: boolean = false;

  // Where the call goes.
  /** These two are dropped once the call is routed, so that a long stream does not pin its whole generation. */
  table: RouteTable | undefined;
  choice: RouteChoice | undefined = undefined;
  route: Route | undefined = undefined;
  routeId: string = "";
  handler: RouteHandler | undefined = undefined;
  method: Method | undefined = undefined;
  steering: Steering | undefined;
  upstreamAddress: string | undefined = undefined;

  /** Who called, once a guard has verified it. */
  identity: Identity | undefined = undefined;
  /** On a public listener: a page of another site has made the call, and no plugin allows its origin. */
  isCrossSite: boolean = false;

  // The request, and what has been changed in it.
  /** Before the route or a plugin rewrote it. */
  originalPath: string;
  path: string;
  /** Under `preserve_path`: the path as it was `sent`, and `preserved`, which goes on unless a plugin changes `routed`. */
  spelling: Readonly<Record<"sent" | "routed" | "preserved", string>> | undefined = undefined;
  query: string;
  /** Set if a plugin has named the host that an HTTP backend is to see. */
  newHost: string | undefined = undefined;
  /** Set if a plugin has replaced the HTTP body. */
  newBody: Buffer | undefined = undefined;
  /** Set once the request's one message has been read ahead of the transcoder, or replaced. */
  bufferedMessage: (() => Eventually<Message>) | undefined = undefined;
  pluginRequest: PluginRequest | undefined = undefined;
  upstreamRequest: UpstreamRequest | undefined = undefined;
  private headerEdits: HeaderEdits | undefined = undefined;

  // How far the call has come.
  phases: readonly Phase[];
  /** How many of the phases the call is inside. */
  depth: number = 0;
  outcome: Outcome | undefined = undefined;
  /** The latest failure. It stays when it is rendered as a response, and may come in the middle of a reply. */
  failure: BridgeError | undefined = undefined;
  hasEnded: boolean = false;
  private readonly onEnd: CallStart["onEnd"];

  // What the call costs.
  /** Of the request, as far as it has been read. */
  requestBytes: number;
  /** The request's bytes that stay in memory until the call is answered. */
  heldBytes: number;
  replyBytes: number = 0;
  /** The limiters in which the call holds a place until it is answered. */
  gatewayLimiter: ConcurrencyLimiter | undefined = undefined;
  clientLimiter: ConcurrencyLimiter | undefined = undefined;
  /** Set if the call's client finds its own limit; and, while the call counts there, since when it has waited. */
  load: MethodLoad | undefined = undefined;
  waitingSince: number | undefined = undefined;
  /** As from `performance.now()`. A time stays 0 if nothing would report it. */
  readonly startedAt: number;
  sentAt: number = 0;
  answeredAt: number = 0;
  upstreamMs: number = 0;
  traffic: RouteTraffic | undefined = undefined;
  span: CallSpan | undefined = undefined;

  constructor(call: Call, listener: ListenerPlan, start: CallStart, ancestry?: Ancestry) {
    this.downstream = call;
    this.listener = listener;
    this.services = start.services;
    this.ancestry = ancestry;
    this.lifetime = call.lifetime;
    this.protocol = call.protocol;
    this.capabilities = capabilitiesOf(call);
    this.verb = call.verb;
    this.peer = call.peer;
    this.raw = call.raw;
    this.table = start.table;
    this.steering = call.steering;
    this.originalPath = call.path;
    this.path = call.path;
    this.query = call.query;
    this.phases = start.phases;
    this.onEnd = start.onEnd;
    this.requestBytes = call.heldBytes ?? 0;
    this.heldBytes = this.requestBytes;
    this.startedAt = start.services.observer === undefined && !listener.hasAccessLog ? 0 : performance.now();
    this.lifetime.meter = this;
    this.lifetime.memory.open(call.peer.memory ?? start.services.admission.memory.open());
  }

  /** Changes to the headers and the metadata alike. Made on first use, since most calls have none. */
  get edits(): HeaderEdits {
    if (this.headerEdits === undefined) {
      this.headerEdits = new HeaderEdits(this.downstream.headers, this.downstream.headerLines);
      if (this.requestId !== undefined) this.headerEdits.set(REQUEST_ID, this.requestId);
    }
    return this.headerEdits;
  }

  get host(): string {
    return this.newHost ?? this.downstream.host;
  }

  get isHostSet(): boolean {
    return this.newHost !== undefined || this.downstream.isHostSet === true;
  }

  get headers(): Headers {
    return this.headerEdits?.record ?? this.downstream.headers;
  }

  get envelope(): Envelope {
    const edits = this.headerEdits;
    // Where there are edits, the request's id is one of them.
    const requestId = edits === undefined ? this.requestId : undefined;
    const envelope = believedEnvelope(this.downstream, this.listener, this.isStranger, requestId);
    return edits?.isEdited ? { ...envelope, metadata: edits.applyToMetadata(envelope.metadata) } : envelope;
  }

  get http(): HttpRequest | undefined {
    const { http } = this.downstream;
    const edits = http === undefined || this.requestId === undefined ? this.headerEdits : this.edits;
    return http !== undefined && edits?.isEdited ? new EditedRequest(http, edits, this.newBody) : http;
  }

  get clientAddress(): string {
    return this.downstream.http?.clientAddress ?? clientAddressOf(this.downstream, this.listener);
  }

  get mode(): Call["mode"] {
    return this.downstream.mode;
  }

  get accepts(): Format {
    return this.downstream.accepts;
  }

  get streamAccepts(): Format {
    return this.downstream.streamAccepts;
  }

  get traceId(): string | undefined {
    return this.span?.traceId ?? this.downstream.traceId;
  }

  /** Whether the caller sent an ordinary HTTP request, and not one to become a WebSocket. */
  get isPlainRequest(): boolean {
    return this.capabilities.plainHttp && this.downstream.http?.upgrade === false;
  }

  message(): Eventually<Message> {
    if (this.verb === "GET" && this.isPlainRequest) return message(Buffer.from(this.query, "latin1"), querySerializer);
    return this.bufferedMessage?.() ?? this.downstream.message();
  }

  messages(): MessageStream {
    if (this.verb === "GET" && this.isPlainRequest)
      return { serializer: querySerializer, messages: only(this.message()) };
    return this.downstream.messages();
  }

  listedMessages(): MessageStream {
    return (this.verb === "GET" ? undefined : this.downstream.listedMessages?.()) ?? this.messages();
  }

  settle(outcome: Outcome | undefined): void {
    if (outcome === undefined) return;
    this.outcome = outcome;
    if (outcome instanceof BridgeError) this.failure = outcome;
  }

  /** Gives the front its outcome, and fills in the members of its `Call` that it may report. */
  handBack(): Outcome {
    const { downstream } = this;
    downstream.path = this.path;
    downstream.routeId = this.routeId;
    downstream.upstreamMs = this.upstreamMs;
    downstream.upstreamAddress = this.upstreamAddress;
    if (this.span !== undefined) downstream.traceId = this.span.traceId;
    return this.outcome ?? BridgeError.from(new Error("no phase has answered the call"));
  }

  releaseLimiters(): void {
    this.gatewayLimiter?.release(this.heldBytes);
    this.clientLimiter?.release(this.heldBytes);
    this.gatewayLimiter = undefined;
    this.clientLimiter = undefined;
  }

  /** Charges bytes that the front has buffered, and aborts the call if there is no room for them. */
  onHold(bytes: number): void {
    this.requestBytes += bytes;
    this.heldBytes += bytes;
    const gatewayRefusal = this.gatewayLimiter?.charge(bytes);
    const clientRefusal = this.clientLimiter?.charge(bytes);
    // A request that is still being read has not been sent on.
    const refusal = gatewayRefusal ?? clientRefusal ?? (this.lifetime.memory.tryAdd(bytes) ? undefined : OUT_OF_MEMORY);
    if (refusal !== undefined && !this.hasEnded) this.lifetime.abort(refusal);
  }

  onFinish(): void {
    this.hasEnded = true;
    this.releaseLimiters();
    this.onEnd(this);
  }
}
