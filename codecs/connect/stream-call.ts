import type { Call, StreamReply, UnaryReply } from "../call.ts";
import type { Capabilities } from "../capabilities.ts";
import type { BridgeError } from "../error.ts";
import { serializerOfSubtype } from "../grpc/content-type.ts";
import { FramedCall } from "../grpc/framed-call.ts";
import { encodeFrame, encodeMessage } from "../grpc/frames.ts";
import type { Site } from "../http/call.ts";
import { addRpcMetadata } from "../http/metadata.ts";
import type { HttpWire } from "../http/wire.ts";
import { type Metadata, NO_METADATA } from "../metadata.ts";
import { CONNECT } from "./capabilities.ts";
import { connectError, endOfStream, errorTrailers } from "./status.ts";

const END_OF_STREAM = 0x02;

/** Connect's streams: framed as in gRPC, always 200, with the outcome as JSON in a last frame. */
export class ConnectStreamCall extends FramedCall {
  readonly protocol: string = "connect";
  readonly capabilities: Capabilities = CONNECT;
  readonly mode: Call["mode"] = "stream";
  private readonly subtype: string;
  private started: boolean = false;

  constructor(wire: HttpWire, site: Site, subtype: string) {
    const serializer = serializerOfSubtype(subtype, site.context.formats);
    super(wire, site, serializer, "connect-content-encoding", "connect-accept-encoding");
    this.subtype = subtype;
  }

  protected sendUnary({ payload, metadata, trailers }: UnaryReply): void {
    this.start(metadata, true);
    this.wire.end(
      undefined,
      Buffer.concat([encodeMessage(payload), lastFrame(addRpcMetadata([], trailers), undefined)]),
    );
  }

  protected async sendStream(reply: StreamReply): Promise<void> {
    this.start(reply.metadata, false);
    for await (const message of reply.messages) await this.write(encodeMessage(message));
    this.wire.end(undefined, lastFrame(addRpcMetadata([], reply.trailers()), undefined));
  }

  protected sendError(error: BridgeError): void {
    if (!this.started) this.start(error.options.leadingMetadata ?? NO_METADATA, true);
    this.wire.end(undefined, lastFrame(errorTrailers(error, ""), connectError(error, this.site.options.production)));
  }

  private start(metadata: Metadata, hold: boolean): void {
    const headers = ["content-type", `application/connect+${this.subtype}`, "connect-accept-encoding", "gzip,deflate"];
    const encoding = this.accepts.compressor?.httpName;
    if (encoding !== undefined) headers.push("connect-content-encoding", encoding);
    this.wire.start(200, addRpcMetadata(headers, metadata), hold);
    this.started = true;
  }
}

function lastFrame(trailers: readonly string[], error: object | undefined): Buffer {
  return encodeFrame(END_OF_STREAM, endOfStream(trailers, error));
}
