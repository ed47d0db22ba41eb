import type { Socket } from "node:net";
import { type BridgeError, backendFailure, messageOf, requestTooLarge } from "../../core/error.ts";
import { type Charge, NO_CHARGE } from "../../core/memory/charge.ts";
import type { ConnectOptions, Context } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import { formatAddress } from "../../transport/net/address.ts";
import { copiesTo, dial } from "../../transport/net/dial.ts";
import { readPastFailedWrites } from "../../transport/net/node-internals.ts";
import { UnsentCharge } from "../../transport/net/unsent.ts";
import { WriteBuffer } from "../../transport/net/write-buffer.ts";
import { IdTable } from "../../util/id-table.ts";
import { LONG_MS, type MethodRecord, type PendingCall, SLOW_MS } from "./exchange.ts";
import { FrameSplitter, FrameType, frameTypeOf } from "./frame.ts";
import { oneWayReply, replyOf } from "./reply.ts";
import { decodeResponseHead, encodeRequestStart } from "./unary.ts";

const FLUSH_TIMEOUT_MS = 5000;
const TEND_EVERY_MS = 1000;
/** Ids stay small integers to V8. A connection that has used them all is replaced. */
const LAST_ID: number = 2 ** 30 - 1;

export interface ConnectionOwner {
  /** False once the server has answered a connection's calls out of their order. */
  mayAnswerInTurn: boolean;
  /** The largest request that the server can be trusted to take. A connection raises it when one is answered. */
  safeBytes: number;
  /** The method has had its first reply. */
  learnt(method: MethodRecord): void;
  /** The connection takes no more calls. */
  forget(connection: UnaryConnection): void;
  /** Finds another connection for a call that never left one that broke. */
  assign(exchange: PendingCall): void;
}

/** One socket to a backend, with any number of calls on it. */
export class UnaryConnection {
  readonly writeBuffer: WriteBuffer;
  /** How long its open calls are likely to take, one after another. */
  owedMs: number = 0;
  private readonly socket: Socket;
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private readonly owner: ConnectionOwner;
  private readonly open: IdTable<PendingCall> = new IdTable();
  /** For the requests of calls that have ended before the backend has read them. */
  private readonly unsent: UnsentCharge;
  private readonly timer: NodeJS.Timeout;
  private connected: boolean = false;
  private retiring: boolean = false;
  private lastId: number = 0;
  private slowCalls: number = 0;
  private longCalls: number = 0;
  private lastAnsweredId: number = 0;
  private lastAnsweredAt: number = 0;
  /** When a reply last came, or the wait for one began. */
  private progressAt: number = 0;

  constructor(options: ConnectOptions, context: Context, owner: ConnectionOwner) {
    this.options = options;
    this.context = context;
    this.owner = owner;
    const splitter = new FrameSplitter(
      options.maxReplyBytes,
      (frame, refusal) => this.receive(frame, refusal),
      (start) => start && this.chargeFor(start),
    );
    const reads = copiesTo((chunk) => {
      this.progressAt = performance.now();
      try {
        splitter.push(chunk);
      } catch (thrown) {
        this.fail(Code.FrameUnreadable, messageOf(thrown));
      }
    });
    this.socket = dial(options.address, options.tls, undefined, () => this.start(), reads);
    this.writeBuffer = new WriteBuffer(this.socket, true);
    this.unsent = new UnsentCharge(this.socket, this.writeBuffer, context.memory?.open(), false);
    this.timer = setInterval(() => this.checkIdle(), Math.min(TEND_EVERY_MS, options.idleMs)).unref();
    this.socket.on("error", (error) => this.broke(messageOf(error)));
    this.socket.on("end", () => this.broke("the backend closed the connection"));
  }

  get load(): number {
    return this.open.size;
  }

  /** Whether a call sent now might wait behind another, on a server that answers in turn. */
  isBusy(now: number): boolean {
    return this.slowCalls > 0 || (this.open.size > 0 && now - this.progressAt > SLOW_MS);
  }

  /** Whether that wait might be long. */
  isStalled(now: number): boolean {
    return this.longCalls > 0 || (this.open.size > 0 && now - this.progressAt > LONG_MS);
  }

  send(exchange: PendingCall, now: number): void {
    const { lifetime, envelope, payload } = exchange;
    const id = this.lastId + 1;
    if (exchange.bytes > this.owner.safeBytes) readPastFailedWrites(this.socket);
    this.writeBuffer.add(encodeRequestStart(id, lifetime.remainingMs(now), exchange.names, envelope, payload));
    this.writeBuffer.add(payload.bytes);
    this.writeBuffer.add(envelope.attachment);
    this.lastId = id;
    if (this.open.size === 0) this.progressAt = now;
    exchange.carrier = this;
    exchange.id = id;
    exchange.sentAt = now;
    exchange.batch = this.writeBuffer.flushes;
    this.open.add(exchange);
    this.owedMs += exchange.expectedMs;
    if (exchange.slow) this.slowCalls++;
    if (exchange.long) this.longCalls++;
    if (envelope.oneWay && this.connected) this.sendOneWays([exchange]);
    if (id === LAST_ID) this.retire();
  }

  /** No frame cancels a unary call, so the backend may stay at it, and hold up what follows on this connection. */
  abandon(exchange: PendingCall): void {
    this.unsent.update();
    this.remove(exchange);
    if (this.open.size === 0) this.retire();
  }

  /** Takes no more calls, and closes after those that it has. */
  retire(): void {
    this.retiring = true;
    this.owner.forget(this);
    if (this.open.size > 0) return;
    clearInterval(this.timer);
    if (this.connected && this.socket.writableLength > 0) {
      // One-way calls may still be on their way out.
      this.socket
        .setTimeout(FLUSH_TIMEOUT_MS, () => this.socket.destroy())
        .unref()
        .destroySoon();
    } else this.socket.destroy();
  }

  private start(): void {
    this.connected = true;
    this.writeBuffer.release();
    this.sendOneWays(this.open.values().filter(({ envelope }) => envelope.oneWay));
  }

  private sendOneWays(exchanges: readonly PendingCall[]): void {
    this.writeBuffer.flush();
    this.unsent.update();
    for (const exchange of exchanges) {
      this.remove(exchange);
      exchange.resolve(oneWayReply(exchange.payload));
    }
  }

  /** A reply is charged to its call while it arrives. One that nobody waits for any more is not kept. */
  private chargeFor(start: Buffer): Charge {
    const exchange = frameTypeOf(start) === FrameType.Unary ? this.open.get(decodeResponseHead(start).id) : undefined;
    return exchange?.lifetime.memory ?? NO_CHARGE;
  }

  private receive(frame: Buffer, refusal: BridgeError | undefined): void {
    if (frameTypeOf(frame) !== FrameType.Unary) return;
    const head = decodeResponseHead(frame);
    // Late replies, and errors that some servers send for one-way calls, have no open call.
    const exchange = this.open.get(head.id);
    if (exchange === undefined) return;
    this.remove(exchange);
    this.learnFrom(exchange);
    const reply =
      refusal ?? replyOf(frame, head, exchange.envelope.metadata, this.options.maxReplyBytes, this.context.formats);
    if (reply instanceof Error) exchange.reject(reply);
    else exchange.resolve(reply);
  }

  private learnFrom({ id, method, sentAt, bytes }: PendingCall): void {
    const { owner, progressAt: now } = this;
    const latencyMs = now - sentAt;
    const ownMs = Math.min(latencyMs, now - this.lastAnsweredAt);
    if (id < this.lastAnsweredId) owner.mayAnswerInTurn = false;
    if (bytes > owner.safeBytes) owner.safeBytes = bytes;
    this.lastAnsweredId = id;
    this.lastAnsweredAt = now;
    if (Number.isFinite(method.latencyMs)) {
      method.latencyMs += (latencyMs - method.latencyMs) / 8;
      method.ownMs += (ownMs - method.ownMs) / 8;
    } else {
      [method.latencyMs, method.ownMs] = [latencyMs, ownMs];
      owner.learnt(method);
    }
  }

  private remove(exchange: PendingCall): void {
    this.open.delete(exchange);
    exchange.carrier = undefined;
    this.owedMs -= exchange.expectedMs;
    if (exchange.slow) this.slowCalls--;
    if (exchange.long) this.longCalls--;
    if (this.retiring && this.open.size === 0) this.retire();
  }

  private checkIdle(): void {
    if (this.open.size === 0 && performance.now() - this.progressAt >= this.options.idleMs) this.retire();
  }

  private broke(cause: string): void {
    this.fail(this.connected ? Code.NetworkFailed : Code.ConnectFailed, cause);
  }

  private fail(code: number, cause: string): void {
    this.socket.destroy();
    this.retire();
    for (const exchange of this.open.values()) {
      this.remove(exchange);
      const unsent = exchange.batch === this.writeBuffer.flushes;
      if (unsent && this.connected) this.owner.assign(exchange);
      else if (!unsent && code === Code.NetworkFailed && exchange.bytes > this.owner.safeBytes)
        exchange.reject(frameTooLarge(exchange.bytes));
      else exchange.reject(backendFailure(code, formatAddress(this.options.address), cause, unsent));
    }
  }
}

/** A server says nothing of a frame over its limit, and only closes the connection. */
function frameTooLarge(bytes: number): BridgeError {
  return requestTooLarge(`the backend closed the connection on a request of ${bytes} bytes, as it does past its limit`);
}
