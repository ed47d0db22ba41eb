import type { Call, Handler, UnaryReply } from "./call.ts";
import type { Formats } from "./formats.ts";
import type { Message } from "./payload.ts";

export interface Log {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Context {
  readonly formats: Formats;
  readonly log: Log;
}

export interface ListenOptions {
  readonly address: Address;
  readonly maxRequestBytes: number;
  /** Names of headers that become metadata; `*` stands for any text at the start or the end. */
  readonly forwardHeaders: readonly string[];
  /** Keep addresses and paths out of the errors that callers see. */
  readonly production: boolean;
}

export interface Listener {
  /** With the real port, if 0 was asked for. */
  readonly address: Address;
  /** Stops accepting, lets calls in flight finish for up to `graceMs`, then cuts the rest. */
  close(graceMs: number): Promise<void>;
}

/** The side of a protocol that faces callers: it turns their requests into calls. */
export interface Front {
  readonly name: string;
  listen(options: ListenOptions, handler: Handler, context: Context): Promise<Listener>;
}

export interface ConnectOptions {
  readonly address: Address;
  readonly maxReplyBytes: number;
  readonly maxConnections: number;
  /** Keep this below the backend's own idle limit, or its close can cross a call. */
  readonly idleMs: number;
}

/** What the gateway decided to send for a call. */
export interface Outbound {
  /** The method's name on the backend. */
  readonly path: string;
  readonly caller: string;
  readonly callee: string;
  readonly payload: Message;
}

/** The connections to one backend instance. */
export interface Transport {
  /** Rejects with the lifetime's reason as soon as the call is aborted. */
  send(call: Call, outbound: Outbound): Promise<UnaryReply>;
  close(): void;
}

/** The side of a protocol that faces backends. */
export interface Back {
  readonly name: string;
  /** Must not fail because the backend is down: that is for each call to find out. */
  connect(options: ConnectOptions, context: Context): Transport;
}
