import type { HttpReply, HttpRequest, UnaryReply } from "../../core/call.ts";
import type { Capabilities } from "../../core/capabilities.ts";
import type { BridgeError } from "../../core/error.ts";
import type { Formats } from "../../core/formats.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import type { Message } from "../../core/payload.ts";
import type { Back } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import type { HttpWire, WholeResponse } from "../../transport/http-wire.ts";
import { addMetadataHeaders } from "./metadata.ts";
import type { Accepted } from "./negotiation.ts";
import { type ErrorStyle, errorResponse } from "./status.ts";

/** What a profile may report about a call in its response's headers. */
export interface ResponseFacts {
  readonly routeId: string;
  readonly upstreamMs: number;
  readonly totalMs: number;
  readonly production: boolean;
}

/** Another server's way to read and answer a plain HTTP call of a method by its name. REST rules keep ours. */
export interface Manners {
  readonly capabilities: Capabilities;
  /** The media type that a body with this Content-Type is read as. */
  mediaTypeOf(contentType: string): string;
  accepts(wire: HttpWire, formats: Formats): Accepted;
  /** The message of a request other than a GET. `read` gives its body. */
  message(
    wire: HttpWire,
    formats: Formats,
    read: () => Promise<Buffer>,
    maxBytes: number,
    lifetime: Lifetime,
  ): Promise<Message>;
  /** The whole response, but for the metadata that becomes headers. */
  respond(outcome: UnaryReply | BridgeError, wire: HttpWire, accepts: Accepted, style: ErrorStyle): WholeResponse;
}

/** A listener's defaults and manners. Code asks the profile what to do, and never which profile it is. */
export interface Profile {
  readonly maxRequestBytes: number;
  readonly maxHeaderBytes: number;
  /** The time limit of a unary call for which neither the caller nor the configuration sets one; 0 for none. */
  readonly unaryTimeoutMs: number;
  /** A size with no unit, or one that cannot be read, draws a warning and leaves the default in force. */
  readonly lenientSizes: boolean;
  /** A malformed number in a trpc-* header is taken as 0, and no call is one-way. */
  readonly lenientHeaders: boolean;
  readonly readsIdleTime: boolean;
  readonly compressesReplies: boolean;
  /** A failure is told in headers alone, and may have the status 200. */
  readonly errorsInHeaders: boolean;
  /** What `google.api.visibility` restricts is hidden from its callers. */
  readonly hidesRestricted: boolean;
  /** gRPC reflection is answered, unless the key `reflection` says otherwise. */
  readonly servesReflection: boolean;
  /** An enum name that the schema lacks fails a REST call, rather than be skipped. */
  readonly refusesUnknownEnums: boolean;
  /** A query parameter that names no field is passed over, rather than refused. */
  readonly ignoresUnknownParameters: boolean;
  /** What only may be a hole in the policy refuses the configuration, rather than draw a warning. */
  readonly strictPolicy: boolean;
  /** A link cannot run a method that has side effects, and another site's page needs `cors`'s leave to call. */
  readonly guardsBrowsers: boolean;
  /** Any caller may name itself, its environment and its dye, and send any metadata. If not, only a trusted proxy may. */
  readonly believesCallers: boolean;
  /** Reply metadata outside `reply_headers` reaches no caller. */
  readonly dropsUnlistedMetadata: boolean;
  /** Every verb but GET calls a method with its body, HEAD and OPTIONS too. */
  readonly callsByAnyVerb?: boolean;
  /** With no schema, a caller that takes a stream or one message gets one message, from any backend. */
  readonly prefersUnary?: boolean;
  /** Every backend is told the listener's and the client's names, in place of those that an untrusted caller gives. */
  readonly namesCalls?: boolean;
  /** Queries and forms are bound by tRPC-Go's rules. */
  readonly bindsAsGo?: boolean;
  /** Shorter replies are not compressed. If unset, the limit is where compressing begins to pay. */
  readonly compressesFromBytes?: number;
  readonly manners?: Manners;
  /** The defaults for the listener's keys of these names, where it leaves them out. */
  readonly defaults?: {
    readonly reply_headers: readonly string[];
    readonly status_metadata: string;
    readonly request_id: boolean;
    readonly access_log: boolean;
  };
  /** The configuration is taken for tRPC-Gateway's, so what has another effect there draws a warning. */
  readonly replacesTrpcGateway?: boolean;
  /** Errors name no address and no file, whatever the namespace. */
  readonly hidesPrivateDetail?: boolean;
  /** The response that tells a plain HTTP caller of a failure, before the failure's metadata is added. */
  errorResponse(error: BridgeError, style: ErrorStyle): WholeResponse;
  /** Puts metadata into a plain HTTP caller's headers. Without it, a whole response has only `reply_headers`. */
  readonly addReplyMetadata?: typeof addMetadataHeaders;
  /** Has the last word on the headers of each whole response to a plain HTTP caller. */
  finishHeaders?(headers: readonly string[], facts: ResponseFacts): string[];
  /** Metadata that describes an HTTP request, for a back that declares `takesHttpMetadata`. */
  httpMetadata?(request: HttpRequest, host: string, query: string): [string, Buffer][];
  /** Amends a response that is passed through. */
  relayedReply?(reply: HttpReply, back: Back, style: ErrorStyle): HttpReply;
  /** Amends the failure to get one. */
  relayedError?(error: BridgeError, back: Back): BridgeError;
}

export const INTERNAL_PROFILE: Profile = {
  maxRequestBytes: 10 * 2 ** 20,
  maxHeaderBytes: 32 * 1024,
  unaryTimeoutMs: 30_000,
  lenientSizes: false,
  lenientHeaders: false,
  readsIdleTime: true,
  compressesReplies: true,
  errorsInHeaders: false,
  hidesRestricted: false,
  servesReflection: true,
  refusesUnknownEnums: false,
  ignoresUnknownParameters: false,
  strictPolicy: false,
  guardsBrowsers: false,
  believesCallers: true,
  dropsUnlistedMetadata: false,
  errorResponse,
  addReplyMetadata: addMetadataHeaders,
  relayedError: (error) => (error.code === Code.FrameUnreadable ? error.with({ httpStatus: 502 }) : error),
};
