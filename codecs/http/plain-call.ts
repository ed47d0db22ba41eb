import type { Call, HttpReply, MessageStream, StreamReply, UnaryReply } from "../call.ts";
import { BridgeError, badRequest, unreadableReply } from "../error.ts";
import { formSerializer, querySerializer } from "../form/serializer.ts";
import { jsonSerializer } from "../json/serializer.ts";
import { merged } from "../metadata.ts";
import { type Message, message, NO_BYTES, only } from "../payload.ts";
import { Code } from "../status.ts";
import { HttpCall, type Site } from "./call.ts";
import { compatibleErrorHeaders, compatibleStatus } from "./compatible.ts";
import { messageOfBody } from "./content.ts";
import { without } from "./header-lines.ts";
import { addMetadataHeaders } from "./metadata.ts";
import { type Accepted, acceptedFormat, requestFormat, UNSUPPORTED_MEDIA_TYPE } from "./negotiation.ts";
import { percentEncodeUnprintable } from "./path.ts";
import { errorJson, errorResponse } from "./status.ts";
import { linesOf, NDJSON, NDJSON_TYPES, SSE, type TextStream } from "./text-streams.ts";
import { drained, type HttpWire } from "./wire.ts";

const RPC_VERBS: readonly string[] = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const GATEWAY_HEADERS: RegExp = /^(trpc-trans-info|x-upstream-latency|x-proxy-latency|x-router-id)$/;

/** A request with no RPC framing: a body or a query, answered with a body, SSE or NDJSON. */
export class PlainCall extends HttpCall {
  readonly protocol: string = "http";
  accepts: Accepted;
  private readonly startedAt: number;
  /** Once a stream's response has begun. */
  private textStream: TextStream | undefined = undefined;

  constructor(wire: HttpWire, site: Site, upgrade: boolean = false) {
    super(wire, site, upgrade);
    this.accepts = acceptedFormat(wire.headers, site.context.formats, !site.compatible);
    this.startedAt = site.compatible ? performance.now() : 0;
  }

  get mode(): Call["mode"] {
    return this.wantsEvents() || NDJSON_TYPES.test(this.contentType()) || NDJSON_TYPES.test(String(this.headers.accept))
      ? "stream"
      : "either";
  }

  override get streamAccepts(): Accepted {
    return { serializer: jsonSerializer, compressor: undefined, contentType: undefined };
  }

  message(): Message | Promise<Message> {
    this.checkVerb();
    if (this.verb === "GET") return message(Buffer.from(this.query, "latin1"), querySerializer);
    const format = requestFormat(this.headers, this.site.context.formats);
    return this.http
      .wholeBody()
      .then((bytes) => messageOfBody(bytes, format, this.contentType(), this.site.options.maxRequestBytes));
  }

  messages(): MessageStream {
    this.checkVerb();
    if (this.verb === "GET") return { serializer: querySerializer, messages: only(this.message()) };
    const { serializer, compressor } = requestFormat(this.headers, this.site.context.formats);
    // A form is what `curl -d` calls everything.
    if ((serializer !== jsonSerializer && serializer !== formSerializer) || compressor !== undefined) {
      throw badRequest("a stream of requests is sent as uncompressed application/x-ndjson", UNSUPPORTED_MEDIA_TYPE);
    }
    return { serializer: jsonSerializer, messages: this.lines() };
  }

  protected sendUnary({ payload, metadata, trailers }: UnaryReply): void {
    const { accepts, site } = this;
    if (this.envelope.oneWay) {
      this.wire.respond(202, ["content-length", "0"], NO_BYTES);
      return;
    }
    const { bytes, serializer, compressor } = payload;
    const contentType =
      (serializer === accepts.serializer ? accepts.contentType : undefined) ??
      serializer.replyType ??
      serializer.contentTypes[0];
    const headers = ["content-type", contentType ?? "application/octet-stream", "content-length", String(bytes.length)];
    if (compressor?.httpName !== undefined)
      headers.push("content-encoding", compressor.httpName, "vary", "accept-encoding");
    if (site.compatible) this.addGatewayHeaders(headers);
    else addMetadataHeaders(headers, merged(metadata, trailers), site.filter);
    this.wire.respond(200, headers, bytes);
  }

  /** The head waits for the first message, so that an early failure can be an ordinary HTTP error. */
  protected async sendStream({ messages, metadata }: StreamReply): Promise<void> {
    const { wire } = this;
    const stream = this.wantsEvents() ? SSE : NDJSON;
    const begin = (): void => {
      const headers = ["content-type", stream.contentType, "cache-control", "no-cache", "x-accel-buffering", "no"];
      addMetadataHeaders(headers, metadata, this.site.filter);
      wire.start(200, headers, true);
      this.textStream = stream;
    };
    for await (const { bytes, serializer } of messages) {
      if (serializer !== jsonSerializer)
        throw unreadableReply(`it is ${serializer.name}, which needs a schema to become JSON`);
      if (this.textStream === undefined) begin();
      if (!wire.output.write(stream.message(bytes))) await drained(wire.output, this.lifetime);
    }
    if (this.textStream === undefined) begin();
    wire.end(undefined, stream.end);
  }

  protected override sendHttp(reply: HttpReply): Promise<void> {
    if (!this.site.compatible) return super.sendHttp(reply);
    const headers = without(reply.headers, (name) => GATEWAY_HEADERS.test(name));
    return super.sendHttp({ ...reply, headers: this.addGatewayHeaders(headers) });
  }

  protected sendError(error: BridgeError): void {
    const { wire, site, textStream } = this;
    const { production } = site.options;
    if (textStream !== undefined) wire.end(undefined, textStream.error(errorJson(error, production)));
    else if (site.compatible)
      wire.respond(
        compatibleStatus(error),
        this.addGatewayHeaders(compatibleErrorHeaders(error, production)),
        NO_BYTES,
      );
    else {
      const { status, headers, body } = errorResponse(error, production);
      addMetadataHeaders(headers, error.allMetadata, site.filter);
      wire.respond(status, headers, body);
    }
  }

  private async *lines(): AsyncGenerator<Message> {
    for await (const line of linesOf(this.http.chunks(), this.site.options.maxRequestBytes))
      yield message(line, jsonSerializer);
  }

  private addGatewayHeaders(headers: string[]): string[] {
    const proxyMs = Math.max(0, performance.now() - this.startedAt - this.upstreamMs);
    headers.push(
      "X-Upstream-Latency",
      String(Math.floor(this.upstreamMs)),
      "X-Proxy-Latency",
      String(Math.floor(proxyMs)),
    );
    if (!this.site.options.production) headers.push("X-Router-Id", percentEncodeUnprintable(this.routeId));
    return headers;
  }

  private checkVerb(): void {
    if (RPC_VERBS.includes(this.verb)) return;
    const options = { fault: "caller", httpStatus: 405, httpHeaders: ["allow", RPC_VERBS.join(", ")] } as const;
    throw new BridgeError(Code.BadRequest, `a method is called with POST or GET, not ${this.verb}`, options);
  }

  private contentType(): string {
    return String(this.headers["content-type"] ?? "");
  }

  private wantsEvents(): boolean {
    return this.headers.accept?.includes("text/event-stream") ?? false;
  }
}
