import { Duplex, type Readable } from "node:stream";
import type {
  Call,
  Envelope,
  Handler,
  Headers,
  HttpReply,
  MessageStream,
  Reply,
  StreamReply,
  UnaryReply,
} from "../../core/call.ts";
import type { Capabilities } from "../../core/capabilities.ts";
import { BridgeError, callerLeft } from "../../core/error.ts";
import type { Format } from "../../core/format.ts";
import { valueIn, without } from "../../core/header-lines.ts";
import { Lifetime } from "../../core/lifetime.ts";
import { chargeWhilePaused } from "../../core/memory/paused.ts";
import type { Message } from "../../core/payload.ts";
import type { Context } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import type { HttpPeer, HttpServerState, HttpWire } from "../../transport/http-wire.ts";
import type { Eventually } from "../../util/eventually.ts";
import { refuseAmbiguity } from "./ambiguity.ts";
import { envelopeOf, timeoutOf } from "./envelope.ts";
import { EVERY_HEADER, HeaderFilter } from "./header-filter.ts";
import { REQUEST_ID } from "./metadata.ts";
import { parseTarget, type RequestTarget } from "./path.ts";
import type { Profile } from "./profile.ts";
import { RawRequest } from "./request.ts";

/** A gRPC library's own name is no part of what the application has sent, so it crosses only by `forward_headers`. */
const ALL_BUT_USER_AGENT: HeaderFilter = new HeaderFilter(["*"], { except: "user-agent" });

/** One HTTP listener, as its calls see it. */
export interface ListenerContext extends HttpServerState {
  readonly handler: Handler;
  readonly context: Context;
  readonly filter: HeaderFilter;
  readonly profile: Profile;
}

/** What the protocols over HTTP share. Each says how its messages are read, and its outcomes written. */
export abstract class HttpCall implements Call {
  abstract readonly protocol: string;
  abstract readonly capabilities: Capabilities;
  abstract readonly mode: Call["mode"];
  abstract readonly accepts: Format;
  path: string;
  readonly host: string;
  readonly verb: string;
  readonly query: string;
  readonly headers: Headers;
  readonly peer: HttpPeer;
  readonly lifetime: Lifetime = new Lifetime();
  readonly http: RawRequest;
  routeId: string = "";
  upstreamMs: number = 0;
  requestId: string | undefined = undefined;
  httpStatus: number | undefined = undefined;
  protected readonly wire: HttpWire;
  protected readonly listener: ListenerContext;
  private knownEnvelope: Envelope | undefined = undefined;

  constructor(
    wire: HttpWire,
    listener: ListenerContext,
    upgrade: boolean = false,
    target: RequestTarget = parseTarget(wire.url),
  ) {
    const host = target.host ?? wire.host;
    this.path = target.path;
    this.query = target.query;
    this.host = host.toLowerCase();
    this.verb = wire.verb;
    this.headers = wire.headers;
    this.peer = wire.peer;
    this.http = new RawRequest(wire, host, this.lifetime, listener.options, upgrade);
    this.wire = wire;
    this.listener = listener;
  }

  /** Read on demand: a request that is passed through may hold headers that would not do as metadata. */
  get envelope(): Envelope {
    this.knownEnvelope ??= envelopeOf(this.wire, this.headerFilter(), this.listener.profile.lenientHeaders);
    return this.knownEnvelope;
  }

  get headerLines(): readonly string[] {
    return this.wire.rawHeaders;
  }

  get streamAccepts(): Format {
    return this.accepts;
  }

  abstract message(): Message | Promise<Message>;
  abstract messages(): MessageStream;
  protected abstract sendUnary(reply: UnaryReply): Eventually<void>;
  /** Rejects if the stream fails. */
  protected abstract sendStream(reply: StreamReply): Promise<void>;
  /** Tells of a failure, before the response has begun or after. */
  protected abstract sendError(error: BridgeError): Eventually<void>;

  serve(): void {
    const { lifetime, listener } = this;
    this.wire.chargeTo?.(lifetime.memory);
    this.wire.onLeave(() => lifetime.abort(callerLeft()));
    const fail = (thrown: unknown): void => this.fail(thrown);
    try {
      refuseAmbiguity(this.wire, listener.options.maxHeaderBytes);
      if (!listener.options.ignoreCallerTimeout)
        lifetime.limit(timeoutOf(this.headers, listener.profile.lenientHeaders), Code.BudgetSpent);
      listener.handler(this).then((reply) => this.send(reply), fail);
    } catch (thrown) {
      this.refuse(thrown);
    }
  }

  /** Fails a call that is never handed to the gateway. */
  refuse(thrown: unknown): void {
    this.requestId = this.listener.context.onRefusedRequest?.(this, BridgeError.from(thrown));
    this.fail(thrown);
  }

  /** Every response's head passes through here on its way out. This notes the status, and adds the request's id. */
  outgoingHead(status: number, headers: string[]): string[] {
    const { requestId } = this;
    this.httpStatus = status;
    if (requestId === undefined) return headers;
    const others =
      valueIn(headers, REQUEST_ID) === undefined ? headers : without(headers, (name) => name === REQUEST_ID);
    return [...others, REQUEST_ID, requestId];
  }

  protected sendHttp(reply: HttpReply): Eventually<void> {
    const { wire } = this;
    const { status, body } = reply;
    const headers = this.outgoingHead(status, reply.headers);
    if (Buffer.isBuffer(body)) return wire.respond(status, headers, body);
    if (body instanceof Duplex) throw new Error("only an upgrade is answered with a socket");
    wire.start(status, headers);
    return this.pipeBody(body).then(
      () => wire.end(reply.trailers()),
      () => wire.cut(),
    );
  }

  private headerFilter(): HeaderFilter {
    const { filter } = this.listener;
    if (!this.capabilities.headersAreMetadata) return filter;
    return filter.allows("user-agent") ? EVERY_HEADER : ALL_BUT_USER_AGENT;
  }

  private pipeBody(body: Readable): Promise<void> {
    return new Promise((ended, failed) => {
      if (body.errored !== null) failed(body.errored);
      chargeWhilePaused(body, this.lifetime.memory);
      body.on("end", ended).on("error", failed).pipe(this.wire.output, { end: false });
    });
  }

  private send(reply: Reply): void {
    try {
      const sending = this.sendAny(reply);
      if (sending instanceof Promise)
        sending.then(
          () => this.finish(),
          (thrown) => this.fail(thrown),
        );
      else this.finish();
    } catch (thrown) {
      this.fail(thrown);
    }
  }

  private finish(): void {
    this.lifetime.finish();
    this.forget();
  }

  /** The wire keeps this object for as long as its caller does not read, or goes on sending. Its messages must go now. */
  private forget(): void {
    this.lifetime.meter = undefined;
    this.http.forget();
  }

  private sendAny(reply: Reply): Eventually<void> {
    if (reply.kind === "unary") return this.sendUnary(reply);
    return reply.kind === "stream" ? this.sendStream(reply) : this.sendHttp(reply);
  }

  private fail(thrown: unknown): void {
    const error = this.lifetime.failureFor(thrown);
    if (error.options.cause === thrown) this.logDefect(thrown, "cannot answer a call");
    // Whatever still works for this call, such as the other half of a stream, stops.
    this.lifetime.abort(error);
    this.report(error, true);
  }

  private logDefect(thrown: unknown, message: string): void {
    this.listener.context.log.error({ err: thrown, path: this.path, request_id: this.requestId }, message);
  }

  /** An error whose metadata the wire refuses gives way to that refusal. */
  private report(error: BridgeError, isFirst: boolean): void {
    const failed = (thrown: unknown): void => {
      if (isFirst && thrown instanceof BridgeError) this.report(thrown, false);
      else {
        this.logDefect(thrown, "cannot tell a caller of its call's failure");
        this.wire.cut();
        this.forget();
      }
    };
    try {
      const sending = this.sendError(error);
      if (sending instanceof Promise) sending.then(() => this.forget(), failed);
      else this.forget();
    } catch (thrown) {
      failed(thrown);
    }
  }
}
