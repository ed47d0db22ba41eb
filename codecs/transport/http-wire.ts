import type { Readable, Writable } from "node:stream";
import type { Headers, Peer } from "../core/call.ts";
import type { Lifetime } from "../core/lifetime.ts";
import type { Charge } from "../core/memory/charge.ts";
import type { ListenOptions } from "../core/protocol.ts";
import type { BodySink } from "./net/node-internals.ts";

/** What is known of a caller's connection. */
export interface HttpPeer extends Peer {
  readonly isTrustedProxy: boolean;
}

/** What the two servers need to know of their listener. */
export interface HttpServerState {
  readonly options: ListenOptions;
  /** Set once the listener drains, from when no connection is kept for another request. */
  closing: boolean;
}

/** A response that is sent in one piece. */
export interface WholeResponse {
  readonly status: number;
  /** Names and values in turn. */
  readonly headers: string[];
  readonly body: Buffer;
}

export const MAX_HEADERS = 1000;

/** One request and its response, over either version of HTTP. Headers go out as names and values in turn. */
export interface HttpWire {
  readonly verb: string;
  readonly url: string;
  readonly host: string;
  readonly headers: Headers;
  readonly rawHeaders: readonly string[];
  readonly peer: HttpPeer;
  readonly hasBody: boolean;
  readonly isHttp2: boolean;
  /** The headers are over the limit, and some are missing. The request must be refused. */
  readonly isHeadTooLarge?: boolean;
  /** Such as `HTTP/1.1`. */
  readonly version: string;
  readonly body: Readable;
  /** The request's trailers, once its body has ended, if a Trailer header announced them. */
  readonly rawTrailers: readonly string[];
  /** After `start`, the response's body. */
  readonly output: Writable;
  /**
   * Hands the request's body to `sink` in place of `body`, which spares a small call a twentieth of its cost. Returns
   * false if it is too late for that.
   */
  divertBody?(sink: BodySink): boolean;
  /** Names the call that is charged for what the wire keeps of the request's body. */
  chargeTo?(memory: Charge): void;
  /** Calls `listener` if the caller goes before the response has ended. */
  onLeave(listener: () => void): void;
  inform(status: number, headers: string[]): void;
  /** Sends a whole response. */
  respond(status: number, headers: string[], body: Buffer): void;
  /** With `deferHead`, the head waits for the first write. */
  start(status: number, headers: string[], deferHead?: boolean): void;
  end(trailers?: string[], lastChunk?: Buffer): void;
  /** Ends the response so that the caller cannot take it for complete. */
  cut(): void;
}

export function mayHaveBody(verb: string, status: number): boolean {
  return verb !== "HEAD" && status >= 200 && status !== 204 && status !== 304;
}

/** How long a refused body is read and dropped. Closing at once would reset the connection and lose the refusal. */
export const LINGER_MS = 5000;

/** Resolves when the output takes more, and rejects if the call is aborted first. Until then the call is charged for it. */
export async function drained(output: Writable, lifetime: Lifetime): Promise<void> {
  const { memory } = lifetime;
  const bytes = output.writableLength;
  memory.carry(bytes);
  memory.awaitPeer();
  await lifetime.until((resolve) => output.once("drain", resolve));
  memory.stopWaiting();
  memory.release(bytes);
}
