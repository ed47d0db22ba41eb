import type { Envelope, UnaryReply } from "../../core/call.ts";
import type { BridgeError } from "../../core/error.ts";
import type { AbortListener, Lifetime } from "../../core/lifetime.ts";
import type { Message } from "../../core/payload.ts";
import type { RequestNames } from "./unary.ts";

/** A call that takes longer than this is worth a connection of its own. */
export const SLOW_MS = 20;
/** A call that holds its connection for longer than this is worth one even beyond the usual number. */
export const LONG_MS = 100;
const UNTRIED_MS = 1000;
/** A request of this size takes a while to send, and so counts as slow. */
const LARGE_BYTES = 256 * 1024;

/** What is known of one of the backend's methods. */
export interface MethodRecord {
  names: RequestNames;
  /** A moving average; infinite until the first reply. */
  latencyMs: number;
  /** The same, without the time that its calls have spent behind others on their connections. */
  ownMs: number;
  /** Until the first reply: how many calls have been sent, and those that wait to learn how long the method takes. */
  trials: number;
  waiting: PendingCall[] | undefined;
}

/** One unary call, from when it is handed to the pool until it ends. */
export class PendingCall implements AbortListener {
  readonly lifetime: Lifetime;
  readonly envelope: Envelope;
  readonly payload: Message;
  readonly method: MethodRecord;
  readonly names: RequestNames;
  /** How long it is likely to take. */
  expectedMs: number = 0;
  slow: boolean = false;
  long: boolean = false;
  /** The size of the payload and the attachment. */
  readonly bytes: number;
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
    this.bytes = payload.bytes.length + envelope.attachment.length;
    this.resolve = resolve;
    this.reject = reject;
  }

  /** Goes by what is known of the method now. The call must not be open on a connection. */
  estimate(): void {
    const { latencyMs, ownMs } = this.method;
    this.expectedMs = Number.isFinite(latencyMs) ? Math.ceil(latencyMs) : UNTRIED_MS;
    this.slow = latencyMs > SLOW_MS || this.bytes >= LARGE_BYTES;
    this.long = ownMs > LONG_MS && !this.envelope.oneWay;
  }

  abort(reason: BridgeError): void {
    this.carrier?.abandon(this);
    this.reject(reason);
  }
}
