import {
  type Call,
  type HttpReply,
  httpReply,
  type MessageStream,
  type StreamReply,
  type UnaryReply,
} from "../../core/call.ts";
import type { Capabilities } from "../../core/capabilities.ts";
import { BridgeError, badRequest, callerLeft, UNSUPPORTED_MEDIA_TYPE, unreadableReply } from "../../core/error.ts";
import { valueIn } from "../../core/header-lines.ts";
import { type Metadata, merged } from "../../core/metadata.ts";
import { type Message, message, NO_BYTES, only } from "../../core/payload.ts";
import { Code } from "../../core/status.ts";
import { formSerializer, querySerializer } from "../../formats/form/serializer.ts";
import { jsonSerializer } from "../../formats/json/serializer.ts";
import type { WholeResponse } from "../../transport/http-wire.ts";
import { drained, type HttpWire } from "../../transport/http-wire.ts";
import type { Eventually } from "../../util/eventually.ts";
import { HttpCall, type ListenerContext } from "./call.ts";
import { PLAIN_HTTP } from "./capabilities.ts";
import { messageOfBody } from "./content.ts";
import { type HeaderFilter, replyFilterOf } from "./header-filter.ts";
import { jsonValuesIn } from "./json-values.ts";
import { Keepalive } from "./keepalive.ts";
import { addListedMetadata, addMetadataHeaders, addMissingHeaders } from "./metadata.ts";
import { type Accepted, acceptedFormat, acceptsUnary, requestFormat } from "./negotiation.ts";
import type { RequestTarget } from "./path.ts";
import type { Manners, Profile } from "./profile.ts";
import { RawBody } from "./raw-body.ts";
import { errorJson, hasNoBody, withoutBody } from "./status.ts";
import { NDJSON, NDJSON_TYPES, SSE, type TextStream } from "./text-streams.ts";

const LOCATION: HeaderFilter = replyFilterOf(["location"]);
/** How long the head of an event stream waits for a first message or a failure. */
const HEAD_WAIT_MS = 1000;
/** Google's clients ask for events by a parameter. */
const ASKS_FOR_EVENTS: RegExp = /(?:^|&)(?:\$|%24)?alt=sse(?:&|$)/;
const RPC_VERBS: readonly string[] = ["GET", "POST", "PUT", "PATCH", "DELETE"];

/** A request with no RPC framing: a body or a query, answered with a body, SSE or NDJSON. */
export class PlainCall extends HttpCall {
  readonly protocol: string = "http";
  readonly capabilities: Capabilities;
  accepts: Accepted;
  private manners: Manners | undefined;
  private readonly startedAt: number;
  /** The form of a stream's response, once that has begun. */
  private begun: TextStream | RawBody | undefined = undefined;
  /** A stream's head as plugins have left it, which holds too if it fails before its first message. */
  private streamHead: Pick<StreamReply, "metadata" | "httpHeaders"> | undefined = undefined;

  constructor(wire: HttpWire, listener: ListenerContext, upgrade: boolean = false, target?: RequestTarget) {
    super(wire, listener, upgrade, target);
    this.manners = upgrade ? undefined : listener.profile.manners;
    this.capabilities = this.manners?.capabilities ?? PLAIN_HTTP;
    this.accepts = this.manners?.accepts(wire, listener.context.formats) ?? this.negotiated();
    this.startedAt = listener.profile.finishHeaders === undefined ? 0 : performance.now();
  }

  get mode(): Call["mode"] {
    return this.wantsEvents() || NDJSON_TYPES.test(this.contentType()) || NDJSON_TYPES.test(String(this.headers.accept))
      ? "stream"
      : "either";
  }

  get takesUnary(): boolean {
    if (this.http.upgrade || NDJSON_TYPES.test(this.contentType())) return false;
    // To the servers that such a profile stands for, that parameter is the backend's own.
    if (this.listener.profile.prefersUnary && ASKS_FOR_EVENTS.test(this.query)) return true;
    return this.manners !== undefined || acceptsUnary(this.headers.accept, this.listener.context.formats);
  }

  onRestRule(): void {
    this.dropManners();
  }

  get needsKeepalive(): boolean {
    return this.textStream().filler !== undefined;
  }

  override get streamAccepts(): Accepted {
    return { serializer: jsonSerializer, compressor: undefined, contentType: undefined };
  }

  message(): Message | Promise<Message> {
    this.checkVerb();
    if (this.verb === "GET") return message(Buffer.from(this.query, "latin1"), querySerializer);
    if (this.manners !== undefined) {
      const { context, options } = this.listener;
      return this.manners.message(
        this.wire,
        context.formats,
        () => this.http.wholeBody(),
        options.maxRequestBytes,
        this.lifetime,
      );
    }
    const format = requestFormat(this.headers, this.listener.context.formats);
    return this.http
      .wholeBody()
      .then((bytes) =>
        messageOfBody(bytes, format, this.contentType(), this.listener.options.maxRequestBytes, this.lifetime),
      );
  }

  messages(mayBeList: boolean = false): MessageStream {
    this.checkVerb();
    this.dropManners();
    if (this.verb === "GET") return { serializer: querySerializer, messages: only(this.message()) };
    const { serializer, compressor } = requestFormat(this.headers, this.listener.context.formats);
    // A form is what `curl -d` calls everything.
    if ((serializer !== jsonSerializer && serializer !== formSerializer) || compressor !== undefined) {
      throw badRequest(
        "a stream of requests is sent as uncompressed JSON or application/x-ndjson",
        UNSUPPORTED_MEDIA_TYPE,
      );
    }
    return { serializer: jsonSerializer, messages: this.values(mayBeList) };
  }

  listedMessages(): MessageStream {
    return this.messages(true);
  }

  render(outcome: UnaryReply | BridgeError): HttpReply | undefined {
    const { status, headers, body } = outcome instanceof BridgeError ? this.failure(outcome) : this.success(outcome);
    return httpReply(status, headers, body);
  }

  protected sendUnary(reply: UnaryReply): void {
    this.respond(this.success(reply));
  }

  protected async sendStream(reply: StreamReply): Promise<void> {
    this.dropManners();
    const stream = this.textStream();
    const isFilled = stream.filler !== undefined && !reply.isDownload;
    const keepalive = isFilled ? new Keepalive(() => this.fill(reply, stream), HEAD_WAIT_MS) : undefined;
    try {
      await this.writeStream(reply, stream, keepalive);
    } finally {
      keepalive?.stop();
    }
  }

  /** The head waits for the first message, so that an early failure can be an ordinary HTTP error. */
  private async writeStream(reply: StreamReply, stream: TextStream, keepalive: Keepalive | undefined): Promise<void> {
    const { wire } = this;
    const { messages, metadata, httpHeaders } = reply;
    this.streamHead = { metadata, httpHeaders };
    let status: number | undefined;
    for await (const { bytes, serializer } of messages) {
      status ??= reply.httpStatus?.(false) ?? 200;
      if (hasNoBody(status)) continue;
      const isRaw = serializer instanceof RawBody;
      if (!isRaw && serializer !== jsonSerializer)
        throw unreadableReply(`the message is ${serializer.name}, which needs a schema to become JSON`);
      if (this.begun === undefined) this.begin(status, isRaw ? serializer : stream, metadata);
      if (this.verb === "HEAD") return this.endAtHead();
      if (isRaw) keepalive?.stop();
      else keepalive?.touch();
      if (!wire.output.write(isRaw ? bytes : stream.message(bytes))) await drained(wire.output, this.lifetime);
    }
    if (this.begun === undefined) {
      // With the head still unsent, there is a place for the trailing metadata too.
      const all = merged(metadata, reply.trailers());
      status ??= reply.httpStatus?.(true) ?? 200;
      if (hasNoBody(status)) return this.respond(withoutBody(status, this.streamHeaders(status, stream, all)));
      this.begin(status, stream, all);
    }
    wire.end(undefined, this.begun === stream ? stream.end : undefined);
  }

  /** Shows a load balancer that a quiet stream is alive. */
  private fill(reply: StreamReply, stream: TextStream): void {
    const { lifetime, wire } = this;
    const status = reply.httpStatus?.(false) ?? 200;
    if (lifetime.reason !== undefined || hasNoBody(status)) return;
    try {
      if (this.begun === undefined) this.begin(status, stream, reply.metadata);
      if (this.verb === "HEAD") this.endAtHead();
      else if (!wire.output.writableNeedDrain) wire.output.write(stream.filler);
    } catch (thrown) {
      lifetime.abort(BridgeError.from(thrown));
    }
  }

  /** The caller has all that it asked for, so the backend's stream is cancelled. */
  private endAtHead(): void {
    this.wire.end();
    this.lifetime.finishEarly(callerLeft());
  }

  protected override sendHttp(reply: HttpReply): Eventually<void> {
    const headers = this.finishHeaders(reply.headers);
    return super.sendHttp(headers === reply.headers ? reply : { ...reply, headers });
  }

  protected sendError(error: BridgeError): void {
    const { wire, listener, begun, streamHead } = this;
    if (begun !== undefined && this.verb === "HEAD") return;
    if (begun === undefined)
      this.respond(this.failure(streamHead ? error.with({ leadingMetadata: streamHead.metadata }) : error));
    // A download has no place for an error, and must not pass for a whole file.
    else if (begun instanceof RawBody) wire.cut();
    else wire.end(undefined, begun.error(errorJson(error, listener.options)));
  }

  private begin(status: number, kind: TextStream | RawBody, metadata: Metadata): void {
    const headers = [...this.streamHeaders(status, kind, metadata), ...(this.streamHead?.httpHeaders ?? [])];
    this.wire.start(status, this.outgoingHead(status, headers), true);
    this.begun = kind;
  }

  private streamHeaders(status: number, kind: TextStream | RawBody, metadata: Metadata): string[] {
    const headers = ["content-type", kind.contentType, "x-accel-buffering", "no", "vary", "accept"];
    this.addMetadata(headers, status, metadata, this.listener.profile.addReplyMetadata ?? addMetadataHeaders);
    if (!(kind instanceof RawBody) && valueIn(headers, "cache-control") === undefined)
      headers.push("cache-control", "no-cache");
    return headers;
  }

  private success(reply: UnaryReply): WholeResponse {
    const { payload, metadata, trailers, httpStatus: status = 200 } = reply;
    if (this.manners !== undefined) return this.byManners(this.manners, reply, merged(metadata, trailers));
    const { accepts } = this;
    if (this.envelope.oneWay) return { status: 202, headers: ["content-length", "0"], body: NO_BYTES };
    const { bytes, serializer, compressor } = payload;
    const contentType =
      (serializer === accepts.serializer ? accepts.contentType : undefined) ??
      serializer.replyType ??
      serializer.contentTypes[0];
    const headers = ["content-type", contentType ?? "application/octet-stream", "content-length", String(bytes.length)];
    if (compressor?.httpName === undefined) headers.push("vary", "accept");
    else headers.push("content-encoding", compressor.httpName, "vary", "accept, accept-encoding");
    if (metadata.size > 0 || trailers.size > 0) this.addMetadata(headers, status, merged(metadata, trailers));
    return hasNoBody(status) ? withoutBody(status, headers) : { status, headers, body: bytes };
  }

  private failure(error: BridgeError): WholeResponse {
    const { profile, options } = this.listener;
    if (this.manners !== undefined && profile.errorsInHeaders)
      return this.byManners(this.manners, error, error.allMetadata);
    const response = profile.errorResponse(error, options);
    this.addMetadata(response.headers, response.status, error.allMetadata);
    return response;
  }

  private byManners(manners: Manners, outcome: UnaryReply | BridgeError, metadata: Metadata): WholeResponse {
    const { options } = this.listener;
    const response = manners.respond(outcome, this.wire, this.accepts, options);
    const { status, headers } = response;
    if (options.replyHeaders !== undefined) addMissingHeaders(headers, metadata, replyFilterOf(options.replyHeaders));
    if (status > 200 && status < 400) addMissingHeaders(headers, metadata, LOCATION);
    return hasNoBody(status) ? withoutBody(status, headers) : response;
  }

  /** The other server has neither REST rules nor streams on this port. */
  private dropManners(): void {
    if (this.manners === undefined) return;
    this.manners = undefined;
    this.accepts = this.negotiated();
  }

  private negotiated(): Accepted {
    return acceptedFormat(this.headers, this.listener.context.formats, this.listener.profile.compressesReplies);
  }

  /** A success whose status was chosen, as a redirect's is, has its `location` whatever the list says. */
  private addMetadata(
    headers: string[],
    status: number,
    metadata: Metadata,
    add: Profile["addReplyMetadata"] = this.listener.profile.addReplyMetadata,
  ): void {
    const { replyHeaders } = this.listener.options;
    if (replyHeaders === undefined) add?.(headers, metadata, this.listener.filter);
    else (add ?? addListedMetadata)(headers, metadata, replyFilterOf(replyHeaders));
    if (status === 200 || status >= 400 || valueIn(headers, "location") !== undefined) return;
    const location: string[] = [];
    addListedMetadata(location, metadata, LOCATION);
    if (location[0] === "location") headers.push(...location);
  }

  private respond({ status, headers: lines, body }: WholeResponse): void {
    const headers = this.finishHeaders(lines);
    const added = this.streamHead?.httpHeaders;
    this.wire.respond(status, this.outgoingHead(status, added === undefined ? headers : [...headers, ...added]), body);
  }

  private async *values(mayBeList: boolean): AsyncGenerator<Message> {
    const { maxRequestBytes } = this.listener.options;
    for await (const value of jsonValuesIn(this.http.chunks(), maxRequestBytes, mayBeList, this.lifetime.memory))
      yield message(value, jsonSerializer);
  }

  private finishHeaders(headers: string[]): string[] {
    const { profile, options } = this.listener;
    if (profile.finishHeaders === undefined) return headers;
    const { routeId, upstreamMs } = this;
    const totalMs = performance.now() - this.startedAt;
    return profile.finishHeaders(headers, { routeId, upstreamMs, totalMs, production: options.production });
  }

  private checkVerb(): void {
    if (RPC_VERBS.includes(this.verb) || this.listener.profile.callsByAnyVerb) return;
    const options = { fault: "caller", httpStatus: 405, httpHeaders: ["allow", RPC_VERBS.join(", ")] } as const;
    throw new BridgeError(Code.BadRequest, `a method is called with POST or GET, not ${this.verb}`, options);
  }

  private contentType(): string {
    return String(this.headers["content-type"] ?? "");
  }

  private textStream(): TextStream {
    return this.wantsEvents() || ASKS_FOR_EVENTS.test(this.query) ? SSE : NDJSON;
  }

  private wantsEvents(): boolean {
    return this.headers.accept?.includes("text/event-stream") ?? false;
  }
}
