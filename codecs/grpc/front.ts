import type { Call, StreamReply, UnaryReply } from "../call.ts";
import { type Capabilities, DEFAULT_CAPABILITIES } from "../capabilities.ts";
import type { BridgeError } from "../error.ts";
import type { Serializer } from "../format.ts";
import type { Dialect, Site } from "../http/call.ts";
import { pairsOf } from "../http/header-lines.ts";
import { addRpcMetadata, EVERY_HEADER, type HeaderFilter } from "../http/metadata.ts";
import type { HttpWire } from "../http/wire.ts";
import { type Metadata, NO_METADATA } from "../metadata.ts";
import { NO_BYTES } from "../payload.ts";
import { protobufSerializer } from "../protobuf/serializer.ts";
import { serializerOfSubtype } from "./content-type.ts";
import { FramedCall } from "./framed-call.ts";
import { encodeFrame, encodeMessage } from "./frames.ts";
import { errorTrailers, successTrailers } from "./status.ts";

const CONTENT_TYPE: RegExp = /^application\/grpc(-web(-text)?)?(?:\+([\w.-]+))?(?=$|\s*;)/i;
const TRAILER_FRAME = 0x80;
const GRPC: Capabilities = { ...DEFAULT_CAPABILITIES, streamsEveryCall: true, headersAreMetadata: true };
const GRPC_WEB: Capabilities = {
  ...DEFAULT_CAPABILITIES,
  streamsEveryCall: true,
  relayable: true,
  exposedHeaders: ["grpc-status", "grpc-message", "grpc-status-details-bin", "grpc-encoding", "trpc-trans-info"],
};

/** gRPC, and gRPC-Web in its binary and text forms. */
export const grpcDialect: Dialect = (wire, site) => {
  const sent = wire.headers["content-type"];
  if (sent === "application/grpc") return new GrpcCall(wire, site, protobufSerializer, sent);
  const match = typeof sent === "string" && sent.startsWith("application/g") ? CONTENT_TYPE.exec(sent) : null;
  if (match === null) return undefined;
  const [contentType, web, text, subtype] = match;
  const serializer = serializerOfSubtype(subtype?.toLowerCase(), site.context.formats);
  if (web === undefined) return new GrpcCall(wire, site, serializer, contentType);
  return new (text === undefined ? GrpcWebCall : GrpcWebTextCall)(wire, site, serializer, contentType);
};

class GrpcCall extends FramedCall {
  readonly protocol: string = "grpc";
  readonly capabilities: Capabilities = GRPC;
  readonly mode: Call["mode"] = "either";
  private readonly contentType: string;
  private started: boolean = false;

  constructor(wire: HttpWire, site: Site, serializer: Serializer, contentType: string) {
    super(wire, site, serializer, "grpc-encoding", "grpc-accept-encoding");
    this.contentType = contentType;
  }

  /** A gRPC caller's headers are all metadata; no browser has added its own. */
  protected override headerFilter(): HeaderFilter {
    return EVERY_HEADER;
  }

  protected sendUnary({ payload, metadata, trailers }: UnaryReply): void {
    this.start(metadata, true);
    this.finish(successTrailers(trailers), this.wrap(encodeMessage(payload)));
  }

  protected async sendStream(reply: StreamReply): Promise<void> {
    this.start(reply.metadata, false);
    for await (const message of reply.messages) await this.write(this.wrap(encodeMessage(message)));
    this.finish(successTrailers(reply.trailers()), undefined);
  }

  protected sendError(error: BridgeError): void {
    const trailers = errorTrailers(error, this.site.options.production);
    const { leadingMetadata = NO_METADATA } = error.options;
    if (!this.started && leadingMetadata.size === 0)
      this.wire.respond(200, [...this.head(NO_METADATA), ...trailers], NO_BYTES);
    else {
      if (!this.started) this.start(leadingMetadata, true);
      this.finish(trailers, undefined);
    }
  }

  protected wrap(frame: Buffer): Buffer {
    return frame;
  }

  protected finish(trailers: string[], lastChunk: Buffer | undefined): void {
    this.wire.end(trailers, lastChunk);
  }

  private start(metadata: Metadata, hold: boolean): void {
    this.wire.start(200, this.head(metadata), hold);
    this.started = true;
  }

  private head(metadata: Metadata): string[] {
    const headers = ["content-type", this.contentType];
    // Only a caller that compresses has a use for the list, and each header costs.
    if (this.headers["grpc-encoding"] !== undefined) headers.push("grpc-accept-encoding", "identity,gzip,deflate");
    const encoding = this.accepts.compressor?.httpName;
    if (encoding !== undefined) headers.push("grpc-encoding", encoding);
    return addRpcMetadata(headers, metadata);
  }
}

/** Browsers cannot read trailers, so they travel as a last frame. */
class GrpcWebCall extends GrpcCall {
  override readonly protocol: string = "grpc-web";
  override readonly capabilities: Capabilities = GRPC_WEB;

  protected override headerFilter(): HeaderFilter {
    return this.site.filter;
  }

  protected override finish(trailers: string[], lastChunk: Buffer | undefined): void {
    const text = pairsOf(trailers)
      .map(([name, value]) => `${name}: ${value}\r\n`)
      .join("");
    const frame = this.wrap(encodeFrame(TRAILER_FRAME, Buffer.from(text, "latin1")));
    this.wire.end(undefined, lastChunk === undefined ? frame : Buffer.concat([lastChunk, frame]));
  }
}

/** The same in base64, where each piece may have its own padding. */
class GrpcWebTextCall extends GrpcWebCall {
  private leftOver: string = "";

  protected override wrap(frame: Buffer): Buffer {
    return Buffer.from(frame.toString("base64"));
  }

  protected override unwrap(chunk: Buffer): Buffer {
    const text = this.leftOver + chunk.toString("latin1").replace(/\s+/g, "");
    if (/[^A-Za-z0-9+/=]/.test(text)) throw new Error("the body is not base64");
    const whole = text.length - (text.length % 4);
    this.leftOver = text.slice(whole);
    const bytes = Buffer.allocUnsafe((whole / 4) * 3);
    let size = 0;
    for (const [piece] of text.slice(0, whole).matchAll(/[^=]+/g)) size += bytes.write(piece, size, "base64");
    return bytes.subarray(0, size);
  }
}
