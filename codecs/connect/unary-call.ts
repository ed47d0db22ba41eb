import type { Call, MessageStream, UnaryReply } from "../call.ts";
import type { Capabilities } from "../capabilities.ts";
import { BridgeError, badRequest, unsupported } from "../error.ts";
import type { Format, Serializer } from "../format.ts";
import { protocolError } from "../grpc/framed-call.ts";
import { HttpCall, type Site } from "../http/call.ts";
import { addRpcMetadata } from "../http/metadata.ts";
import { acceptedCompressor, mediaTypeOf, UNSUPPORTED_MEDIA_TYPE } from "../http/negotiation.ts";
import { formDecode } from "../http/percent.ts";
import type { HttpWire } from "../http/wire.ts";
import { jsonSerializer } from "../json/serializer.ts";
import { NO_METADATA } from "../metadata.ts";
import { type Message, message, NO_BYTES } from "../payload.ts";
import { protobufSerializer } from "../protobuf/serializer.ts";
import { Code, httpStatusOf } from "../status.ts";
import { CONNECT, TRAILER_PREFIX } from "./capabilities.ts";
import { connectError, errorTrailers } from "./status.ts";

const SERIALIZERS: ReadonlyMap<string, Serializer> = new Map([
  ["application/proto", protobufSerializer],
  ["application/json", jsonSerializer],
]);

/** Connect's unary calls: a POST of the bare message, or a GET with it in the query. */
export class ConnectUnaryCall extends HttpCall {
  readonly protocol: string = "connect";
  readonly capabilities: Capabilities = CONNECT;
  readonly mode: Call["mode"] = "unary";
  readonly accepts: Format;
  private readonly contentType: string;

  constructor(wire: HttpWire, site: Site) {
    super(wire, site);
    this.contentType =
      this.verb === "GET"
        ? `application/${this.parameter("encoding")}`
        : mediaTypeOf(String(this.headers["content-type"]));
    const compressor = acceptedCompressor(this.headers["accept-encoding"], site.context.formats);
    this.accepts = { serializer: SERIALIZERS.get(this.contentType) ?? jsonSerializer, compressor };
  }

  async message(): Promise<Message> {
    const isGet = this.verb === "GET";
    if (!isGet && this.verb !== "POST") {
      throw new BridgeError(Code.BadRequest, `a method is called with POST or GET, not ${this.verb}`, {
        fault: "caller",
        httpStatus: 405,
        httpHeaders: ["allow", "GET, POST"],
      });
    }
    if (!SERIALIZERS.has(this.contentType))
      throw badRequest("a Connect message is application/proto or application/json", UNSUPPORTED_MEDIA_TYPE);
    const encoding = String((isGet ? this.parameter("compression") : this.headers["content-encoding"]) ?? "identity");
    const compressor = this.site.context.formats.compressorByHttpName(encoding);
    if (compressor === undefined && encoding !== "identity")
      throw protocolError("UNIMPLEMENTED", "the request's encoding is not supported; use gzip or deflate");
    return message(isGet ? this.queryMessage() : await this.http.wholeBody(), this.accepts.serializer, compressor);
  }

  messages(): MessageStream {
    throw unsupported("a unary call carries no stream");
  }

  withMessage(bytes: Buffer, query: string): { body: Buffer; query: string } {
    if (this.verb !== "GET") return { body: bytes, query };
    const others = query.split("&").filter((pair) => !/^(?:message|base64|compression)=/.test(pair));
    return { body: NO_BYTES, query: [...others, "base64=1", `message=${bytes.toString("base64url")}`].join("&") };
  }

  protected sendUnary({ payload, metadata, trailers }: UnaryReply): void {
    const { bytes, compressor } = payload;
    const headers = ["content-type", this.contentType, "content-length", String(bytes.length)];
    if (compressor?.httpName !== undefined)
      headers.push("content-encoding", compressor.httpName, "vary", "accept-encoding");
    this.wire.respond(200, addRpcMetadata(addRpcMetadata(headers, metadata), trailers, TRAILER_PREFIX), bytes);
  }

  protected sendStream(): Promise<void> {
    return Promise.reject(unsupported("a unary call carries no stream"));
  }

  protected sendError(error: BridgeError): void {
    const { production } = this.site.options;
    const {
      httpStatus = error.code === Code.NoRoute ? 404 : httpStatusOf(error.status),
      httpHeaders = [],
      leadingMetadata = NO_METADATA,
    } = error.options;
    // These two are refusals by HTTP, before there is a Connect call to fail.
    const isPlain = httpStatus === 405 || httpStatus === UNSUPPORTED_MEDIA_TYPE;
    const body = Buffer.from(isPlain ? error.messageFor(production) : JSON.stringify(connectError(error, production)));
    const headers = [
      "content-type",
      isPlain ? "text/plain; charset=utf-8" : "application/json",
      "content-length",
      String(body.length),
      ...httpHeaders,
    ];
    this.wire.respond(
      httpStatus,
      [...addRpcMetadata(headers, leadingMetadata), ...errorTrailers(error, TRAILER_PREFIX)],
      body,
    );
  }

  private queryMessage(): Buffer {
    const bytes = this.parameter("message");
    if (bytes === undefined) throw badRequest("a Connect GET needs the parameter message");
    return this.parameter("base64")?.toString() === "1" ? Buffer.from(bytes.toString(), "base64url") : bytes;
  }

  private parameter(name: string): Buffer | undefined {
    const pair = this.query.split("&").find((each) => each.startsWith(`${name}=`));
    return pair === undefined ? undefined : formDecode(pair.slice(name.length + 1));
  }
}
