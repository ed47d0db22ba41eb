import type { Readable } from "node:stream";
import type {
  Call,
  Envelope,
  Handler,
  Headers,
  HttpReply,
  HttpRequest,
  MessageStream,
  Peer,
  StreamReply,
  UnaryReply,
} from "./call.ts";
import type { BridgeError } from "./error.ts";
import type { Compressor } from "./format.ts";
import type { Formats } from "./formats.ts";
import type { Lifetime } from "./lifetime.ts";
import type { MemoryBudget } from "./memory/budget.ts";
import type { Network } from "./network.ts";
import type { Message } from "./payload.ts";

export interface Log {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface Address {
  /** A host's name or address; or, with the port `UNIX_SOCKET`, a socket's path. */
  readonly host: string;
  readonly port: number;
}

export const UNIX_SOCKET = -1;

/** A certificate and its key, in PEM. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

export interface ServerTls {
  /** Chosen by the server name that the caller asks for; the first serves all other names. */
  readonly certificates: readonly Certificate[];
  /** If set, callers need a certificate from one of these authorities. */
  readonly clientAuthorities: readonly string[] | undefined;
}

export interface ClientTls {
  /** The authorities to trust. If undefined, the system's roots are trusted. */
  readonly authorities: readonly string[] | undefined;
  readonly verify: boolean;
  readonly certificates: readonly Certificate[];
  readonly serverName: string | undefined;
}

export interface Context {
  readonly formats: Formats;
  readonly log: Log;
  /** @internal A front opens an account here for each connection. */
  readonly memory?: MemoryBudget;
  /**
   * A front reports here each call that it refuses without handing it over, so that the call is logged and counted.
   * The result is the request's id, if the listener has `request_id`.
   */
  onRefusedRequest?(request: RefusedRequest, error: BridgeError): string | undefined;
}

/** What a front has read of a request by the time that it refuses it. */
export interface RefusedRequest {
  readonly protocol: string;
  readonly peer: Peer;
  readonly path: string;
  readonly verb: string;
  readonly headers: Headers;
  /** The status of the response, once that has begun. */
  readonly httpStatus?: number;
}

/** A reload changes `production` and the members after it in place, so a front reads those for each call. */
export interface ListenOptions {
  readonly address: Address;
  /** The networks to listen on, which share the port. If undefined, the protocol chooses. */
  readonly networks?: readonly Network[];
  readonly tls: ServerTls | undefined;
  /** The limit on a message, or on a body that is held whole. */
  readonly maxRequestBytes: number;
  /** The limit on an HTTP body that streams through. */
  readonly maxStreamedBytes: number;
  readonly maxHeaderBytes: number;
  readonly maxConnections: number;
  readonly maxConnectionsPerAddress: number;
  /** How long a connection with no call on it is kept. */
  readonly idleMs: number;
  /** Leave the deadline that a caller sends out of account. */
  readonly ignoreCallerTimeout: boolean;
  /** Names of headers that become metadata; `*` stands for any text. */
  readonly forwardHeaders: readonly string[];
  /** Addresses and CIDR blocks whose X-Forwarded-* headers are believed. */
  readonly trustedProxies: readonly string[];
  /** Keep addresses and paths out of the errors that callers see. */
  readonly production: boolean;
  /** The listener has `profile: public`. */
  readonly isPublic?: boolean;
  /** The listener has `profile: trpc-go`. */
  readonly answersAsGo?: boolean;
  /** Names of reply metadata that become headers. If unset, those of `forwardHeaders` do. */
  readonly replyHeaders?: readonly string[];
  /** The shape of an error's JSON for plain HTTP callers. If unset, it is `trpc`. */
  readonly errorFormat?: "trpc" | "grpc";
  /** Calls that have waited too long for the gateway itself are refused. */
  readonly shedsLoad?: boolean;
}

export interface Listener {
  /** The address that is bound, with the real port if 0 was asked for. */
  readonly address: Address;
  /** How many connections are open, where the protocol has any. */
  readonly connections?: number;
  /** Replaces the certificates for the connections that are made from now on. */
  renewTls(tls: ServerTls): void;
  /** Stops accepting, lets calls in flight finish for up to `graceMs`, then cuts the rest. */
  close(graceMs: number): Promise<void>;
}

/** What both sides of a protocol say about it. */
interface Protocol {
  readonly name: string;
  /** The networks that the protocol can run over, with its default first; if unset, TCP alone. */
  readonly networks?: readonly Network[];
  /** Set if the protocol carries bytes that it does not understand, rather than calls. */
  readonly raw?: Network;
}

/** The side of a protocol that faces callers: it turns their requests into calls. */
export interface Front extends Protocol {
  /** The defaults for keys that a listener leaves out. */
  readonly defaults?: Partial<Pick<ListenOptions, "idleMs" | "maxConnections">>;
  /** The set of defaults that its listeners start from: `internal`, unless this is `trpc-gateway`. */
  readonly profile?: string;
  /** Other names that a listener's `protocol` may give it. */
  readonly aliases?: readonly string[];
  /** The front's listeners take plain HTTP requests, such as those of the console and the generated client. */
  readonly servesHttp?: boolean;
  /** The front learns the server name of a TLS connection without a certificate of its own. */
  readonly readsServerName?: boolean;
  listen(options: ListenOptions, handler: Handler, context: Context): Promise<Listener>;
}

export interface ConnectOptions {
  readonly address: Address;
  /** The name that the address was resolved from, which is what the backend is to be called by. */
  readonly hostName?: string;
  /** The network to use. If undefined, the protocol chooses. */
  readonly network?: Network;
  readonly tls: ClientTls | undefined;
  readonly maxReplyBytes: number;
  /** The limit on connections to the instance. If undefined, the protocol chooses. */
  readonly maxConnections: number | undefined;
  /** Keep this below the backend's own idle limit, or its close can cross a call. */
  readonly idleMs: number;
  /** How long a connection with open calls may be silent before it is pinged, where the protocol has pings. */
  readonly keepaliveMs: number;
}

/** What the gateway decided to send for a call. */
export interface Outbound {
  /** The method's name on the backend. */
  readonly path: string;
  readonly envelope: Envelope;
  /** For a back that speaks HTTP: the response's headers that are metadata, in place of the usual ones. */
  readonly replyHeaders?: readonly string[];
  /** For a back that speaks HTTP: the host that the backend is to see, in place of its own. */
  readonly host?: string;
}

export interface RelayOptions {
  readonly preserveHost: boolean;
  /** The path to send in place of the call's, for a route that keeps the caller's spelling. */
  readonly path?: string;
  readonly holdRequest: boolean;
  readonly holdResponse: boolean;
  /** Set if the backend is to be told these names, and the call's time limit. */
  readonly names?: Pick<Envelope, "caller" | "callee">;
  /** The call's time limit is only the gateway's default, which a web backend is not to hold itself to. */
  readonly hasDefaultLimit?: boolean;
  /** Called with a body that is sent as it comes, and so may take any time. */
  onUpload(body: Readable): void;
}

/** The connections to one backend instance. Each method rejects with the lifetime's reason once the call is aborted. */
export interface Transport {
  /** How many connections the transport has open. */
  readonly connections?: number;
  unary(lifetime: Lifetime, outbound: Outbound, request: Message): Promise<UnaryReply>;
  /** Resolves once the backend has taken the stream. It pulls from `requests` only as fast as it can send. */
  stream?(
    lifetime: Lifetime,
    outbound: Outbound,
    requests: MessageStream,
    compressor: Compressor | undefined,
  ): Promise<StreamReply>;
  /** Passes an HTTP request through as it is. */
  relay?(call: Call, request: HttpRequest, options: RelayOptions): Promise<HttpReply>;
  /** Tells of each connection that ends, by which a backend's restart shows. */
  watch?(onDisconnect: () => void): void;
  /** Lets connections go as their calls end. Calls that still come, having been routed before a reload, are served. */
  close(): void;
}

/** The side of a protocol that faces backends. */
export interface Back extends Protocol {
  /** Set if the back's transports relay HTTP: to any web service, or to a tRPC service that is served over HTTP. */
  readonly relaysTo?: "web" | "trpc";
  /** A unary call is a stream of one message on its wire, so a call of unknown kind can go as a stream. */
  readonly streamsEveryCall?: boolean;
  /** The protocol's servers know a streaming method only by its `trpc.alias`. */
  readonly streamsByAlias?: boolean;
  /** On a `fasthttp` listener, this back's calls carry the request's headers and query as metadata, as from tRPC-Gateway. */
  readonly takesHttpMetadata?: boolean;
  /** The protocol has no way to send the query of a GET as a message. */
  readonly refusesQueries?: boolean;
  /** The protocol's metadata has keys in lower case only. */
  readonly lowerCaseKeys?: boolean;
  /** The protocol's servers may offer gRPC's own services: health checking and reflection. */
  readonly hasGrpcServices?: boolean;
  /** The serializer for a backend that has a schema and names none. */
  readonly serialization: string;
  /** Whether the back can label a message as compressed this way. */
  carries(compressor: Compressor, inStream: boolean): boolean;
  /** Connecting must not fail because the backend is down: that is for each call to find out. */
  connect(options: ConnectOptions, context: Context): Transport;
}
