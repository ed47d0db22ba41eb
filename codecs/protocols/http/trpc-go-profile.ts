import type { Headers, UnaryReply } from "../../core/call.ts";
import { BridgeError } from "../../core/error.ts";
import type { Format } from "../../core/format.ts";
import type { Formats } from "../../core/formats.ts";
import { merged } from "../../core/metadata.ts";
import { message, NO_BYTES } from "../../core/payload.ts";
import { Code } from "../../core/status.ts";
import { gzipCompressor } from "../../formats/compression/zlib.ts";
import { formSerializer, goFormSerializer, multipartSerializer } from "../../formats/form/serializer.ts";
import { jsonSerializer } from "../../formats/json/serializer.ts";
import type { HttpWire, WholeResponse } from "../../transport/http-wire.ts";
import { PLAIN_HTTP } from "./capabilities.ts";
import { messageOfBody, opensWith } from "./content.ts";
import { addTransInfoOf, TRANS_INFO } from "./metadata.ts";
import { type Accepted, mediaTypeOf } from "./negotiation.ts";
import type { Manners, Profile } from "./profile.ts";
import { codeHeaders, type ErrorStyle, rawMessageHeader } from "./status.ts";

/** Go looks for these anywhere in a Content-Type. */
const KNOWN_TYPES: RegExp =
  /application\/(?:json|x-protobuf|proto|pb|flatbuffer|octet-stream|x-www-form-urlencoded|xml)|text\/xml|multipart\/form-data/;
const LONGEST_MESSAGE = 8192;

/** Go goes by the number alone, so a business code of the same number gets the same status. All others get 200. */
const STATUS_BY_CODE: ReadonlyMap<number, number> = new Map([
  [Code.BadRequest, 400],
  [Code.ReplyUnwritable, 500],
  [Code.NoService, 404],
  [Code.NoMethod, 404],
  [Code.ServerTimeout, 504],
  [Code.Overloaded, 429],
  [Code.Internal, 500],
  [Code.Unauthenticated, 401],
  [Code.InvalidRequest, 400],
  [Code.Unknown, 500],
]);

const MANNERS: Manners = {
  capabilities: { ...PLAIN_HTTP, multipartTakesQuery: true },
  mediaTypeOf: bodyTypeOf,
  accepts,
  async message({ headers }, formats, read, maxBytes, lifetime) {
    const format = formatOf(headers, formats);
    if (format === undefined) return message(NO_BYTES, jsonSerializer);
    const bytes = await read();
    const received = await messageOfBody(bytes, format, String(headers["content-type"]), maxBytes, lifetime);
    // JSON that is labelled a form has no parameter that Go knows.
    const isMislabelled = format.serializer === formSerializer && opensWith(received.bytes, "{");
    return isMislabelled ? message(NO_BYTES, formSerializer) : received;
  },
  respond,
};

/** What `profile: trpc-go` changes, for the callers of a tRPC-Go service's own `http` port. */
export const TRPC_GO_DEFAULTS: Partial<Profile> = {
  unaryTimeoutMs: 0,
  lenientHeaders: true,
  errorsInHeaders: true,
  callsByAnyVerb: true,
  prefersUnary: true,
  bindsAsGo: true,
  compressesFromBytes: 1,
  manners: MANNERS,
};

function bodyTypeOf(contentType: string): string {
  return KNOWN_TYPES.exec(contentType.toLowerCase())?.[0] ?? mediaTypeOf(contentType);
}

/** Undefined for a body that Go does not read. */
function formatOf(headers: Headers, formats: Formats): Format | undefined {
  const serializer = formats.serializerByContentType(bodyTypeOf(String(headers["content-type"] ?? "")));
  return serializer && { serializer, compressor: compressorOf(headers) };
}

function compressorOf(headers: Headers): Format["compressor"] {
  return headers["content-encoding"] === "gzip" ? gzipCompressor : undefined;
}

/** The reply has the request's own type and coding, whatever Accept says. */
function accepts({ verb, headers }: HttpWire, formats: Formats): Accepted {
  const compressor = compressorOf(headers);
  const sent = formatOf(headers, formats)?.serializer ?? jsonSerializer;
  if (verb === "GET" || sent === multipartSerializer)
    return { serializer: jsonSerializer, compressor, contentType: undefined };
  const contentType = headers["content-type"]?.toString() || undefined;
  return { serializer: sent === formSerializer ? goFormSerializer : sent, compressor, contentType };
}

function respond(
  outcome: UnaryReply | BridgeError,
  wire: HttpWire,
  { serializer, compressor, contentType = "application/json" }: Accepted,
  style: ErrorStyle,
): WholeResponse {
  const headers = ["x-content-type-options", "nosniff"];
  if (outcome instanceof BridgeError) {
    headers.push("content-type", contentType, "content-length", "0", ...errorHeaders(outcome, style));
    if (compressor !== undefined) headers.push("content-encoding", "gzip");
    addTransInfoOf(headers, outcome.allMetadata, wire.headers[TRANS_INFO]);
    return { status: statusOf(outcome), headers, body: NO_BYTES };
  }
  const { payload, metadata, trailers, httpStatus = 200 } = outcome;
  // With no schema, a backend that is not Go's may answer in another serialization than it was asked in.
  const { trpcId, replyType, contentTypes } = payload.serializer;
  const ownType = trpcId === serializer.trpcId ? contentType : (replyType ?? contentTypes[0]);
  headers.push("content-type", ownType ?? "application/octet-stream", "content-length", String(payload.bytes.length));
  const coding = payload.bytes.length === 0 ? compressor : payload.compressor;
  if (coding?.httpName !== undefined) headers.push("content-encoding", coding.httpName);
  addTransInfoOf(headers, merged(metadata, trailers), wire.headers[TRANS_INFO]);
  return { status: httpStatus, headers, body: payload.bytes };
}

function errorHeaders(error: BridgeError, { production }: ErrorStyle): string[] {
  const codes =
    error.code === Code.NoRoute && !error.business ? ["trpc-ret", String(Code.NoMethod)] : codeHeaders(error);
  const text = rawMessageHeader(error.messageFor(production).slice(0, LONGEST_MESSAGE));
  return [...codes, "trpc-error-msg", text, ...(error.options.httpHeaders ?? [])];
}

/** Only a tRPC backend's own answer may be a 200. A port that was down or slow gave its callers none either. */
function statusOf(error: BridgeError): number {
  const { httpStatus, relayed, fromGrpc } = error.options;
  if (httpStatus !== undefined || !relayed || fromGrpc) return error.httpStatus;
  return STATUS_BY_CODE.get(error.code) ?? 200;
}
