import type { Call, StreamReply, UnaryReply } from "../../core/call.ts";
import type { DialectCodec, DialectExchange } from "../../core/dialect.ts";
import type { BridgeError } from "../../core/error.ts";
import { type Metadata, NO_METADATA } from "../../core/metadata.ts";
import { serializerOfSubtype } from "../grpc/content-type.ts";
import { FramedCodec } from "../grpc/framed-codec.ts";
import { encodeFrame, encodeMessage } from "../grpc/frames.ts";
import { addRpcMetadata } from "../http/metadata.ts";
import { connectError, endOfStream, errorTrailers } from "./status.ts";

const END_OF_STREAM = 0x02;

/** Connect's streams: framed as in gRPC, always 200, with the outcome as JSON in a last frame. */
export class ConnectStreamCodec extends FramedCodec implements DialectCodec {
  readonly mode: Call["mode"] = "stream";
  private readonly subtype: string;
  private started: boolean = false;

  constructor(exchange: DialectExchange, subtype: string) {
    const serializer = serializerOfSubtype(subtype, exchange.formats);
    super(exchange, serializer, "connect-content-encoding", "connect-accept-encoding");
    this.subtype = subtype;
  }

  sendUnary({ payload, metadata, trailers }: UnaryReply): void {
    this.start(metadata, true);
    this.exchange.end(
      undefined,
      Buffer.concat([encodeMessage(payload), lastFrame(addRpcMetadata([], trailers), undefined)]),
    );
  }

  async sendStream(reply: StreamReply): Promise<void> {
    this.start(reply.metadata, false);
    for await (const message of reply.messages) await this.exchange.write(encodeMessage(message));
    this.exchange.end(undefined, lastFrame(addRpcMetadata([], reply.trailers()), undefined));
  }

  sendError(error: BridgeError): void {
    if (!this.started) this.start(error.options.leadingMetadata ?? NO_METADATA, true);
    this.exchange.end(
      undefined,
      lastFrame(errorTrailers(error, ""), connectError(error, this.exchange.options.production)),
    );
  }

  private start(metadata: Metadata, hold: boolean): void {
    const headers = ["content-type", `application/connect+${this.subtype}`, "connect-accept-encoding", "gzip,deflate"];
    const encoding = this.accepts.compressor?.httpName;
    if (encoding !== undefined) headers.push("connect-content-encoding", encoding);
    this.exchange.start(200, addRpcMetadata(headers, metadata), hold);
    this.started = true;
  }
}

function lastFrame(trailers: readonly string[], error: object | undefined): Buffer {
  return encodeFrame(END_OF_STREAM, endOfStream(trailers, error));
}
