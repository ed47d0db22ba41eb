import type { Format } from "./format.ts";
import type { Lifetime } from "./lifetime.ts";
import type { Metadata } from "./metadata.ts";
import type { Message, Payload } from "./payload.ts";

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

/** A request in any protocol, as a front hands it to the gateway. */
export interface Call {
  /** `/package.Service/Method`, an alias, or any HTTP path without its query. */
  readonly path: string;
  readonly envelope: Envelope;
  readonly payload: Payload;
  /** The format that the caller wants back. Where the gateway cannot convert, the reply comes as the backend sent it. */
  readonly accepts: Format;
  readonly lifetime: Lifetime;
}

/** A successful answer. A failure is a rejection with a `BridgeError`. */
export interface Reply<Body extends Payload = Payload> {
  readonly payload: Body;
  readonly metadata: Metadata;
  readonly attachment: Buffer;
  /** Of a stream only: settles after its last message, and rejects if the stream failed. */
  readonly trailers?: Promise<Metadata>;
}

export type UnaryReply = Reply<Message>;

export type Handler = (call: Call) => Promise<UnaryReply>;
