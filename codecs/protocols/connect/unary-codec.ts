import type { Call, UnaryReply } from "../../core/call.ts";
import type { DialectCodec, DialectExchange } from "../../core/dialect.ts";
import { BridgeError, badRequest, UNSUPPORTED_MEDIA_TYPE } from "../../core/error.ts";
import type { Format, Serializer } from "../../core/format.ts";
import { NO_METADATA } from "../../core/metadata.ts";
import { type Message, message, NO_BYTES } from "../../core/payload.ts";
import { Code, httpStatusOf } from "../../core/status.ts";
import { jsonSerializer } from "../../formats/json/serializer.ts";
import { protobufSerializer } from "../../formats/protobuf/serializer.ts";
import { formDecode } from "../../util/percent.ts";
import { protocolError } from "../grpc/framed-codec.ts";
import { addRpcMetadata } from "../http/metadata.ts";
import { acceptedCompressor, acceptsBrotli, mediaTypeOf } from "../http/negotiation.ts";
import { connectError, errorTrailers } from "./status.ts";

export const TRAILER_PREFIX = "trailer-";
const SERIALIZERS: ReadonlyMap<string, Serializer> = new Map([
  ["application/proto", protobufSerializer],
  ["application/json", jsonSerializer],
]);

/** Connect's unary calls: a POST of the bare message, or a GET with it in the query. */
export class ConnectUnaryCodec implements DialectCodec {
  readonly mode: Call["mode"] = "unary";
  readonly accepts: Format;
  private readonly exchange: DialectExchange;
  private readonly contentType: string;

  constructor(exchange: DialectExchange) {
    this.exchange = exchange;
    this.contentType =
      this.exchange.verb === "GET"
        ? `application/${this.parameter("encoding")}`
        : mediaTypeOf(String(this.exchange.headers["content-type"]));
    const compressor = acceptedCompressor(this.exchange.headers["accept-encoding"], exchange.formats);
    const takesBrotli = acceptsBrotli(this.exchange.headers["accept-encoding"], exchange.formats);
    this.accepts = { serializer: SERIALIZERS.get(this.contentType) ?? jsonSerializer, compressor, takesBrotli };
  }

  async message(): Promise<Message> {
    const isGet = this.exchange.verb === "GET";
    if (!isGet && this.exchange.verb !== "POST") {
      throw new BridgeError(Code.BadRequest, `a method is called with POST or GET, not ${this.exchange.verb}`, {
        fault: "caller",
        httpStatus: 405,
        httpHeaders: ["allow", "GET, POST"],
      });
    }
    if (!SERIALIZERS.has(this.contentType))
      throw badRequest("a Connect message is application/proto or application/json", UNSUPPORTED_MEDIA_TYPE);
    const encoding = String(
      (isGet ? this.parameter("compression") : this.exchange.headers["content-encoding"]) ?? "identity",
    );
    const compressor = this.exchange.formats.compressorByHttpName(encoding);
    if (compressor === undefined && encoding !== "identity")
      throw protocolError("UNIMPLEMENTED", "the request's encoding is not supported; use gzip or deflate");
    return message(isGet ? this.queryMessage() : await this.exchange.wholeBody(), this.accepts.serializer, compressor);
  }

  withMessage(bytes: Buffer, query: string): { body: Buffer; query: string } {
    if (this.exchange.verb !== "GET") return { body: bytes, query };
    const others = query.split("&").filter((pair) => !/^(?:message|base64|compression)=/.test(pair));
    return { body: NO_BYTES, query: [...others, "base64=1", `message=${bytes.toString("base64url")}`].join("&") };
  }

  sendUnary({ payload, metadata, trailers }: UnaryReply): void {
    const { bytes, compressor } = payload;
    const headers = ["content-type", this.contentType, "content-length", String(bytes.length)];
    if (compressor?.httpName !== undefined)
      headers.push("content-encoding", compressor.httpName, "vary", "accept-encoding");
    this.exchange.respond(200, addRpcMetadata(addRpcMetadata(headers, metadata), trailers, TRAILER_PREFIX), bytes);
  }

  sendError(error: BridgeError): void {
    const { production } = this.exchange.options;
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
    this.exchange.respond(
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
    const pair = this.exchange.query.split("&").find((each) => each.startsWith(`${name}=`));
    return pair === undefined ? undefined : formDecode(pair.slice(name.length + 1));
  }
}
