import type { Call, Headers, MessageStream, StreamReply, UnaryReply } from "./call.ts";
import type { Capabilities } from "./capabilities.ts";
import type { BridgeError } from "./error.ts";
import type { Format } from "./format.ts";
import type { Formats } from "./formats.ts";
import type { Lifetime } from "./lifetime.ts";
import type { Metadata } from "./metadata.ts";
import type { Message } from "./payload.ts";
import type { ListenOptions } from "./protocol.ts";

/** An RPC protocol that rides on HTTP, such as gRPC or JSON-RPC. Every HTTP listener offers it each request. */
export interface Dialect {
  /** The `protocol` of the dialect's calls. */
  readonly name: string;
  /** `plainHttp` is never granted, nor is `relayable` to a call whose codec has `readMethod`. */
  readonly capabilities?: Partial<Capabilities>;
  /** Whether the request is this dialect's. It is not asked about a WebSocket or a browser's preflight. */
  matches(head: DialectHead): boolean;
  /** Opening must not read the body: the call has not been admitted yet. */
  open(exchange: DialectExchange): DialectCodec;
}

export interface DialectHead {
  readonly verb: string;
  /** The URL's path, cleaned. */
  readonly path: string;
  /** The query as it was sent, without its `?`. */
  readonly query: string;
  /** The headers, by lower-case name. */
  readonly headers: Headers;
}

/**
 * One request and its response, over any version of HTTP. Headers and trailers go out as names and values in turn.
 * Once the response has ended, whatever else is sent is dropped.
 */
export interface DialectExchange extends DialectHead {
  readonly formats: Formats;
  /** The listener's options. */
  readonly options: ListenOptions;
  readonly lifetime: Lifetime;
  /** Holds the body, as sent, up to the listener's limit plus `framingBytes`. May be called again. */
  wholeBody(framingBytes?: number): Promise<Buffer>;
  /** The body as it comes, with no limit. Pulling from it is what lets the caller go on. */
  chunks(): AsyncIterable<Buffer>;
  /** Metadata as header lines. The headers that plugins set on a reply are in its metadata. */
  headersOf(metadata: Metadata): string[];
  /** Sends a whole response. */
  respond(status: number, headers: string[], body: Buffer): void;
  /** Begins a response. With `hold`, the head may wait for the first bytes of the body. */
  start(status: number, headers: string[], hold?: boolean): void;
  /** Resolves when the caller can take more. Rejects once the call is aborted. */
  write(bytes: Buffer): Promise<void>;
  end(trailers?: string[], lastChunk?: Buffer): void;
  /** Ends the response so that the caller cannot take it for complete. */
  cut(): void;
}

/** Reads one call's messages and writes its outcome. Whatever it throws fails that call, through `sendError`. */
export interface DialectCodec {
  readonly mode: Call["mode"];
  /** The format that the caller wants back. */
  readonly accepts: Format;
  /** Reads the name of a method that is named in the body. That name is routed in place of the URL's path. */
  readMethod?(): Promise<string>;
  message(): Message | Promise<Message>;
  messages?(): MessageStream;
  /** For a `relayable` dialect: the body and the query that would carry this message in place of the caller's. */
  withMessage?(bytes: Buffer, query: string): { readonly body: Buffer; readonly query: string };
  sendUnary(reply: UnaryReply): void | Promise<void>;
  /** Rejects if the stream fails. */
  sendStream?(reply: StreamReply): Promise<void>;
  /** Tells of a failure, before the response has begun or after. If this fails too, the response is cut. */
  sendError(error: BridgeError): void | Promise<void>;
}
