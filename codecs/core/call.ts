import type { Duplex, Readable } from "node:stream";
import type { Capabilities } from "./capabilities.ts";
import type { BridgeError } from "./error.ts";
import type { Format, Serializer } from "./format.ts";
import type { Lifetime } from "./lifetime.ts";
import type { MemoryAccount } from "./memory/budget.ts";
import { type Metadata, NO_METADATA } from "./metadata.ts";
import type { Network } from "./network.ts";
import { type Message, NO_BYTES } from "./payload.ts";

/** What tRPC says about a call besides its metadata. Every front fills it in, as far as it can. */
export interface Envelope {
  /** Service names; empty if the caller gave none. */
  readonly caller: string;
  readonly callee: string;
  /** tRPC's `message_type` bits: dyeing, tracing and so on. */
  readonly flags: number;
  /** The caller wants no reply. */
  readonly oneWay: boolean;
  readonly metadata: Metadata;
  /** Opaque bytes beside the message, never converted or compressed. */
  readonly attachment: Buffer;
}

export const NO_ENVELOPE: Envelope = {
  caller: "",
  callee: "",
  flags: 0,
  oneWay: false,
  metadata: NO_METADATA,
  attachment: NO_BYTES,
};

export type Headers = Readonly<Record<string, string | string[] | undefined>>;

/** The connection that a call came on. */
export interface Peer {
  readonly address: string;
  readonly listenerPort: number;
  readonly secure: boolean;
  /** The name that it asked for in its TLS handshake. */
  readonly serverName: string;
  /** The connection came past a limit on connections, and is kept only to be told so. */
  readonly surplus?: boolean;
  /** @internal What the connection holds of the memory budget. If unset, each call stands for itself. */
  readonly memory?: MemoryAccount;
}

/** All that a route can be chosen by. */
export interface Routable {
  /** `/package.Service/Method`, an alias, or a cleaned HTTP path. The gateway rewrites it in place. */
  path: string;
  /** The host, in lower case. For a tRPC caller, this is its callee. */
  readonly host: string;
  readonly verb: string;
  /** The query as it was sent, without its `?`. */
  readonly query: string;
  /** The headers, by lower-case name. For a tRPC caller, these are its metadata. */
  readonly headers: Headers;
  readonly peer: Peer;
  /** Set for a connection or a UDP flow whose bytes pass unread. Only routes to such backends take it. */
  readonly raw?: Network;
  /** What the caller's protocol can do. If unset, it is an RPC protocol that can do none of it. */
  readonly capabilities?: Capabilities;
}

/**
 * A request in any protocol, as a front hands it to the gateway. Its content is not read until the
 * gateway asks, by `message` or by `messages`, so it can be routed or refused first.
 */
export interface Call extends Routable {
  /** The caller's protocol, such as `http`, `grpc` or `trpc`. */
  readonly protocol: string;
  /** Whether the caller asked for a stream, cannot take one, or leaves it to the method. */
  readonly mode: "stream" | "unary" | "either";
  /** Set if a caller that has asked for a stream would take one message as well. */
  readonly takesUnary?: boolean;
  /** Reading the envelope may throw, for headers that cannot be read. */
  readonly envelope: Envelope;
  /** The format that the caller wants back. Where the gateway cannot convert, the reply comes as the backend sent it. */
  readonly accepts: Format;
  /** The format that the caller wants for each message of a stream. */
  readonly streamAccepts: Format;
  readonly lifetime: Lifetime;
  /** The bytes that the front has in memory when it hands the call over. It reports later ones to `lifetime.hold`. */
  readonly heldBytes?: number;
  /** The request as it came, if that was over HTTP. */
  readonly http: HttpRequest | undefined;
  /** The header lines as sent, as names and values in turn. Set if `headers` joins the values of a name that repeats. */
  readonly headerLines?: readonly string[];
  /** Filled in by the gateway, for the front to report. */
  routeId: string;
  upstreamMs: number;
  /** The address of the instance that the call went to, as HOST:PORT. */
  upstreamAddress?: string;
  /** Set if the call is part of a sampled trace. */
  traceId?: string;
  /** Set by the gateway if the listener has `request_id`. A front that has `http` puts it on its response. */
  requestId?: string;
  /** Set by a front that has `http`, once it has begun its response. */
  readonly httpStatus?: number;
  /** Set if a plugin has had a say in which instance gets the call. */
  readonly steering?: Steering;
  /** The front keeps a quiet stream's connection alive, which it can only do once it has a reply. */
  readonly needsKeepalive?: boolean;
  /** Set if a plugin has named the host that an HTTP backend is to see. */
  readonly isHostSet?: boolean;
  /** For a protocol that names the method in the body: reads that far, and sets `path`. Routing waits for it. */
  readMethod?(): Promise<void>;
  /** The gateway calls this once it knows that a REST rule binds the request. */
  onRestRule?(): void;
  /** For an RPC that can pass through as HTTP: the body and the query that would carry this message in its place. */
  withMessage?(bytes: Buffer, query: string): { readonly body: Buffer; readonly query: string };
  /** The one message of the request. */
  message(): Message | Promise<Message>;
  /** Any number of messages, of one serialization. Pulling from them is what lets the caller go on. */
  messages(): MessageStream;
  /** Called in place of `messages` where no message can be a JSON array, so that an array is a list of them. */
  listedMessages?(): MessageStream;
  /** For a plain HTTP caller, the response that this outcome would be. The front takes that as a reply too. */
  readonly render?: (outcome: UnaryReply | BridgeError) => HttpReply | undefined;
}

/** Overrides the client's own keys for one call. */
export interface Steering {
  /** A target, such as `ip://127.0.0.1:9001`. */
  target?: string;
  /** The service's name in its registry. */
  service?: string;
  namespace?: string;
  envName?: string;
  setName?: string;
  disableServiceRouter?: boolean;
  /** Only instances whose metadata has all these pairs are used. */
  metadata?: ReadonlyMap<string, string>;
}

export interface MessageStream {
  readonly serializer: Serializer;
  readonly messages: AsyncIterable<Message>;
}

export interface HttpRequest {
  /** The path and query as the caller wrote them. */
  readonly url: string;
  /** The version of HTTP, such as `HTTP/1.1`. */
  readonly version: string;
  /** The caller used TLS, to us or to a trusted proxy. */
  readonly secure: boolean;
  /** The request asks to become a WebSocket. */
  readonly upgrade: boolean;
  /** The peer; or, if that is a trusted proxy, the nearest address before it that is not one. */
  readonly clientAddress: string;
  /** The headers for the next hop, as names and values in turn: none of those that end with this one, and X-Forwarded-* set. */
  endToEndHeaders(): string[];
  /** Holds the body, as sent, up to the listener's limit. May be called again. */
  wholeBody(): Promise<Buffer>;
  /** The body to send on: whole if it is small or already held, and null if there is none. */
  body(): Promise<Buffer> | Readable | null;
  /** The trailers as names and values in turn, once the body has ended. */
  trailers(): readonly string[];
  /** Sends a 1xx response. */
  inform(status: number, headers: string[]): void;
  /** Lets the request become a WebSocket although it comes from a page of another origin. */
  allowOrigin(): void;
}

/** A successful answer. A failure is a rejection with a `BridgeError`. */
export type Reply = UnaryReply | StreamReply | HttpReply;

export interface UnaryReply {
  readonly kind: "unary";
  readonly payload: Message;
  readonly metadata: Metadata;
  readonly trailers: Metadata;
  readonly attachment: Buffer;
  /** What a plain HTTP caller gets in place of 200. */
  readonly httpStatus?: number;
}

export interface StreamReply {
  readonly kind: "stream";
  readonly metadata: Metadata;
  /** Throws a `BridgeError` if the stream fails. Whoever stops before its end must abort the call's lifetime. */
  readonly messages: AsyncIterable<Message>;
  /** The trailing metadata, once the messages have ended. */
  trailers(): Metadata;
  /** The messages are the pieces of a file, to which nothing may be added. */
  readonly isDownload?: boolean;
  /** More headers for a plain HTTP caller, as names and values in turn. */
  readonly httpHeaders?: readonly string[];
  /** What a plain HTTP caller gets in place of 200. `isEmpty` says that the stream has ended with no message. */
  httpStatus?(isEmpty: boolean): number | undefined;
}

/** An HTTP backend's answer, whatever its status, or one of the gateway's own. */
export interface HttpReply {
  readonly kind: "http";
  readonly status: number;
  /** Names and values in turn. */
  readonly headers: string[];
  /** With the status 101, the body is the backend's socket. */
  readonly body: Buffer | Readable | Duplex;
  /** The trailers, once the body has ended. */
  trailers(): string[];
  /** The failure that the response reports, if plugins have had that made into a response. */
  readonly error?: BridgeError;
  /** The response is a method's reply, made into a response for plugins, and so counts as that method's success. */
  readonly isMethodReply?: boolean;
}

export function httpReply(status: number, headers: string[], body: Buffer = NO_BYTES): HttpReply {
  return { kind: "http", status, headers, body, trailers: noTrailers };
}

function noTrailers(): string[] {
  return [];
}

export type Handler = (call: Call) => Promise<Reply>;

export function unaryReply(
  payload: Message,
  metadata: Metadata = NO_METADATA,
  trailers: Metadata = NO_METADATA,
  attachment: Buffer = NO_BYTES,
): UnaryReply {
  return { kind: "unary", payload, metadata, trailers, attachment };
}
