import type { Envelope, UnaryReply } from "../../core/call.ts";
import type { BridgeError } from "../../core/error.ts";
import type { AbortListener, Lifetime } from "../../core/lifetime.ts";
import type { Message } from "../../core/payload.ts";
import type { RequestNames } from "./unary.ts";

/** A call that takes longer than this is worth a connection of its own. */
export const SLOW_MS = 20;
const UNTRIED_MS = 1000;

/** What is known of one of the backend's methods. */
export interface MethodRecord {
  names: RequestNames;
  /** A moving average; infinite until the first reply. */
  latencyMs: number;
}

/** One unary call, from when it is handed to the pool until it ends. */
export class PendingCall implements AbortListener {
  readonly lifetime: Lifetime;
  readonly envelope: Envelope;
  readonly payload: Message;
  readonly method: MethodRecord;
  readonly names: RequestNames;
  /** How long it is likely to take. */
  readonly expectedMs: number;
  readonly slow: boolean;
  readonly resolve: (reply: UnaryReply) => void;
  readonly reject: (error: BridgeError) => void;
  /** The connection that it is open on. */
  carrier: { abandon(exchange: PendingCall): void } | undefined = undefined;
  id: number = 0;
  sentAt: number = 0;
  /** The writeBuffer's count of flushes when the request was put in it. */
  batch: number = 0;

  constructor(
    lifetime: Lifetime,
    envelope: Envelope,
    payload: Message,
    method: MethodRecord,
    resolve: PendingCall["resolve"],
    reject: PendingCall["reject"],
  ) {
    this.lifetime = lifetime;
    this.envelope = envelope;
    this.payload = payload;
    this.method = method;
    this.names = method.names;
    this.expectedMs = Number.isFinite(method.latencyMs) ? Math.ceil(method.latencyMs) : UNTRIED_MS;
    this.slow = method.latencyMs > SLOW_MS;
    this.resolve = resolve;
    this.reject = reject;
  }

  abort(reason: BridgeError): void {
    this.carrier?.abandon(this);
    this.reject(reason);
  }
}
