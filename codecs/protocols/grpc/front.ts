import type { Call, StreamReply, UnaryReply } from "../../core/call.ts";
import type { Capabilities } from "../../core/capabilities.ts";
import type { Dialect, DialectCodec, DialectExchange, DialectHead } from "../../core/dialect.ts";
import type { BridgeError } from "../../core/error.ts";
import type { Serializer } from "../../core/format.ts";
import { pairsOf } from "../../core/header-lines.ts";
import { type Metadata, NO_METADATA } from "../../core/metadata.ts";
import { NO_BYTES } from "../../core/payload.ts";
import { protobufSerializer } from "../../formats/protobuf/serializer.ts";
import { addRpcMetadata } from "../http/metadata.ts";
import { serializerOfSubtype } from "./content-type.ts";
import { FramedCodec } from "./framed-codec.ts";
import { encodeFrame, encodeMessage } from "./frames.ts";
import { errorTrailers, successTrailers } from "./status.ts";

const USUAL_TYPE = "application/grpc";
const GRPC_TYPE: RegExp = /^application\/grpc(?:\+([\w.-]+))?(?=$|\s*;)/i;
const GRPC_WEB_TYPE: RegExp = /^application\/grpc-web(-text)?(?:\+([\w.-]+))?(?=$|\s*;)/i;
const TRAILER_FRAME = 0x80;
const GRPC: Partial<Capabilities> = { streamsEveryCall: true, headersAreMetadata: true };
const GRPC_WEB: Partial<Capabilities> = {
  streamsEveryCall: true,
  relayable: true,
  exposedHeaders: ["grpc-status", "grpc-message", "grpc-status-details-bin", "grpc-encoding", "trpc-trans-info"],
};

export const grpcDialect: Dialect = {
  name: "grpc",
  capabilities: GRPC,
  matches: (head: DialectHead): boolean => head.headers["content-type"] === USUAL_TYPE || isOfType(head, GRPC_TYPE),
  open(exchange: DialectExchange): DialectCodec {
    const sent = String(exchange.headers["content-type"]);
    if (sent === USUAL_TYPE) return new GrpcCodec(exchange, protobufSerializer, sent);
    const [contentType = sent, subtype] = GRPC_TYPE.exec(sent) ?? [];
    return new GrpcCodec(exchange, serializerOfSubtype(subtype?.toLowerCase(), exchange.formats), contentType);
  },
};

/** gRPC-Web, in its binary and text forms. */
export const grpcWebDialect: Dialect = {
  name: "grpc-web",
  capabilities: GRPC_WEB,
  matches: (head: DialectHead): boolean => isOfType(head, GRPC_WEB_TYPE),
  open(exchange: DialectExchange): DialectCodec {
    const sent = String(exchange.headers["content-type"]);
    const [contentType = sent, text, subtype] = GRPC_WEB_TYPE.exec(sent) ?? [];
    const serializer = serializerOfSubtype(subtype?.toLowerCase(), exchange.formats);
    return new (text === undefined ? GrpcWebCodec : GrpcWebTextCodec)(exchange, serializer, contentType);
  },
};

function isOfType({ headers }: DialectHead, pattern: RegExp): boolean {
  const sent = headers["content-type"];
  return typeof sent === "string" && sent.startsWith("application/g") && pattern.test(sent);
}

class GrpcCodec extends FramedCodec implements DialectCodec {
  readonly mode: Call["mode"] = "either";
  private readonly contentType: string;
  private started: boolean = false;

  constructor(exchange: DialectExchange, serializer: Serializer, contentType: string) {
    super(exchange, serializer, "grpc-encoding", "grpc-accept-encoding");
    this.contentType = contentType;
  }

  sendUnary({ payload, metadata, trailers }: UnaryReply): void {
    this.start(metadata, true);
    this.finish(successTrailers(trailers), this.wrap(encodeMessage(payload)));
  }

  async sendStream(reply: StreamReply): Promise<void> {
    this.start(reply.metadata, false);
    for await (const message of reply.messages) await this.exchange.write(this.wrap(encodeMessage(message)));
    this.finish(successTrailers(reply.trailers()), undefined);
  }

  sendError(error: BridgeError): void {
    const trailers = errorTrailers(error, this.exchange.options.production);
    const { leadingMetadata = NO_METADATA } = error.options;
    if (!this.started && leadingMetadata.size === 0)
      this.exchange.respond(200, [...this.head(NO_METADATA), ...trailers], NO_BYTES);
    else {
      if (!this.started) this.start(leadingMetadata, true);
      this.finish(trailers, undefined);
    }
  }

  protected wrap(frame: Buffer): Buffer {
    return frame;
  }

  protected finish(trailers: string[], lastChunk: Buffer | undefined): void {
    this.exchange.end(trailers, lastChunk);
  }

  private start(metadata: Metadata, hold: boolean): void {
    this.exchange.start(200, this.head(metadata), hold);
    this.started = true;
  }

  private head(metadata: Metadata): string[] {
    const headers = ["content-type", this.contentType];
    // Only a caller that compresses has a use for the list, and each header costs.
    if (this.exchange.headers["grpc-encoding"] !== undefined)
      headers.push("grpc-accept-encoding", "identity,gzip,deflate");
    const encoding = this.accepts.compressor?.httpName;
    if (encoding !== undefined) headers.push("grpc-encoding", encoding);
    return addRpcMetadata(headers, metadata);
  }
}

/** Browsers cannot read trailers, so they travel as a last frame. */
class GrpcWebCodec extends GrpcCodec {
  protected override finish(trailers: string[], lastChunk: Buffer | undefined): void {
    const text = pairsOf(trailers)
      .map(([name, value]) => `${name}: ${value}\r\n`)
      .join("");
    const frame = this.wrap(encodeFrame(TRAILER_FRAME, Buffer.from(text, "latin1")));
    this.exchange.end(undefined, lastChunk === undefined ? frame : Buffer.concat([lastChunk, frame]));
  }
}

/** gRPC-Web in base64, where each piece may have its own padding. */
class GrpcWebTextCodec extends GrpcWebCodec {
  protected override readonly isWrapped: boolean = true;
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
