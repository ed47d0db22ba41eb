import { connect, type Socket } from "node:net";
import type { Call, UnaryReply } from "../call.ts";
import { BridgeError, messageOf, unreadableReply } from "../error.ts";
import { IdTable } from "../id-table.ts";
import type { AbortListener } from "../lifetime.ts";
import { NO_METADATA, withoutEchoes } from "../metadata.ts";
import { type Message, message, NO_BYTES } from "../payload.ts";
import type { ConnectOptions, Context } from "../protocol.ts";
import { formatAddress } from "../sockets.ts";
import { Code } from "../status.ts";
import { FrameSplitter, FrameType, frameTypeOf, isCutShort, totalLengthOf } from "./frame.ts";
import { Outbox } from "./outbox.ts";
import { errorOfOutcome } from "./status.ts";
import {
  decodeContent,
  decodeResponseHead,
  encodeRequestStart,
  metadataOf,
  type RequestNames,
  type ResponseHead,
} from "./unary.ts";

const CONNECT_TIMEOUT_MS = 5000;
const KEEPALIVE_MS = 30_000;
const TEND_EVERY_MS = 1000;
/** A connection that has owed a reply for this long may be stuck behind a slow call. */
export const SLOW_MS = 20;
/** Ids stay small integers to V8. A connection that has used them all is replaced. */
const LAST_ID: number = 2 ** 30 - 1;

/** What is known of one of the backend's methods. */
export interface MethodRecord {
  names: RequestNames;
  /** A moving average; infinite until the first reply. */
  latencyMs: number;
}

/** One call, from when it is handed to a connection until it ends. */
export class Exchange implements AbortListener {
  readonly call: Call;
  readonly payload: Message;
  readonly method: MethodRecord;
  readonly names: RequestNames;
  readonly slow: boolean;
  readonly resolve: (reply: UnaryReply) => void;
  readonly reject: (error: BridgeError) => void;
  connection: Connection | undefined = undefined;
  id: number = 0;
  sentAt: number = 0;
  /** The outbox's count of flushes when the request was put in it. */
  batch: number = 0;

  constructor(
    call: Call,
    payload: Message,
    method: MethodRecord,
    resolve: Exchange["resolve"],
    reject: Exchange["reject"],
  ) {
    this.call = call;
    this.payload = payload;
    this.method = method;
    this.names = method.names;
    this.slow = method.latencyMs > SLOW_MS;
    this.resolve = resolve;
    this.reject = reject;
  }

  abort(reason: BridgeError): void {
    this.connection?.abandon(this);
    this.reject(reason);
  }
}

export interface ConnectionOwner {
  /** The connection takes no more calls. */
  forget(connection: Connection): void;
  /** For a call that never left a connection that broke. */
  resend(exchange: Exchange): void;
}

/** One socket to a backend, with any number of calls on it. */
export class Connection {
  readonly outbox: Outbox;
  private readonly socket: Socket;
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private readonly owner: ConnectionOwner;
  private readonly open: IdTable<Exchange> = new IdTable();
  private readonly timer: NodeJS.Timeout;
  private connected: boolean = false;
  private retiring: boolean = false;
  private lastId: number = 0;
  private slowCalls: number = 0;
  /** When a reply last came, or the wait for one began. */
  private progressAt: number = 0;

  constructor(options: ConnectOptions, context: Context, owner: ConnectionOwner) {
    this.options = options;
    this.context = context;
    this.owner = owner;
    this.socket = connect({ ...options.address, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEPALIVE_MS });
    this.outbox = new Outbox(this.socket, true);
    this.timer = setInterval(() => this.tend(), Math.min(TEND_EVERY_MS, options.idleMs)).unref();
    const splitter = new FrameSplitter(options.maxReplyBytes, (frame) => this.receive(frame));
    this.socket.on("connect", () => this.start());
    this.socket.on("data", (chunk: Buffer) => {
      this.progressAt = performance.now();
      try {
        splitter.push(chunk);
      } catch (thrown) {
        this.fail(Code.FrameUnreadable, "the backend does not speak tRPC properly", messageOf(thrown));
      }
    });
    this.socket.on("error", (error) => this.broke(messageOf(error)));
    this.socket.on("end", () => this.broke("it closed the connection"));
  }

  get load(): number {
    return this.open.size;
  }

  /** Whether a call sent now might wait behind another, on a server that answers in turn. */
  isBusy(now: number): boolean {
    return this.slowCalls > 0 || (this.open.size > 0 && now - this.progressAt > SLOW_MS);
  }

  send(exchange: Exchange, now: number): void {
    const { call, payload } = exchange;
    const id = this.lastId + 1;
    this.outbox.add(encodeRequestStart(id, call.lifetime.remainingMs(now), exchange.names, call.envelope, payload));
    this.outbox.add(payload.bytes);
    this.outbox.add(call.envelope.attachment);
    this.lastId = id;
    if (this.open.size === 0) this.progressAt = now;
    exchange.connection = this;
    exchange.id = id;
    exchange.sentAt = now;
    exchange.batch = this.outbox.flushes;
    this.open.add(exchange);
    if (exchange.slow) this.slowCalls++;
    if (call.envelope.oneWay && this.connected) this.sendOneWays([exchange]);
    if (id === LAST_ID) this.retire();
  }

  /** No frame cancels a unary call, so the backend may stay at it, and hold up what follows on this connection. */
  abandon(exchange: Exchange): void {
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
        .setTimeout(CONNECT_TIMEOUT_MS, () => this.socket.destroy())
        .unref()
        .destroySoon();
    } else this.socket.destroy();
  }

  private start(): void {
    this.connected = true;
    this.outbox.release();
    this.sendOneWays(this.open.values().filter(({ call }) => call.envelope.oneWay));
  }

  /** A one-way call has succeeded once it is written. */
  private sendOneWays(exchanges: readonly Exchange[]): void {
    this.outbox.flush();
    for (const exchange of exchanges) {
      this.remove(exchange);
      exchange.resolve({
        payload: message(NO_BYTES, exchange.payload.serializer),
        metadata: NO_METADATA,
        attachment: NO_BYTES,
      });
    }
  }

  private receive(frame: Buffer): void {
    if (frameTypeOf(frame) !== FrameType.Unary) return;
    const head = decodeResponseHead(frame);
    // Late replies, and errors that some servers send for one-way calls, have no open call.
    const exchange = this.open.get(head.id);
    if (exchange === undefined) return;
    this.remove(exchange);
    const { method } = exchange;
    const latencyMs = this.progressAt - exchange.sentAt;
    method.latencyMs = Number.isFinite(method.latencyMs)
      ? method.latencyMs + (latencyMs - method.latencyMs) / 8
      : latencyMs;
    this.settle(exchange, head, frame);
  }

  private settle(exchange: Exchange, head: ResponseHead, frame: Buffer): void {
    const metadata = withoutEchoes(metadataOf(head), exchange.call.envelope.metadata);
    const error = errorOfOutcome(head, metadata);
    if (error !== undefined) {
      exchange.reject(error);
      return;
    }
    try {
      if (isCutShort(frame))
        throw new Error(`its ${totalLengthOf(frame)} bytes are over the limit of ${this.options.maxReplyBytes}`);
      const { payload, attachment } = decodeContent(frame, head, this.context.formats);
      exchange.resolve({ payload, metadata, attachment });
    } catch (thrown) {
      exchange.reject(unreadableReply(messageOf(thrown)));
    }
  }

  private remove(exchange: Exchange): void {
    this.open.delete(exchange);
    exchange.connection = undefined;
    if (exchange.slow) this.slowCalls--;
    if (this.retiring && this.open.size === 0) this.retire();
  }

  private tend(): void {
    const quietMs = performance.now() - this.progressAt;
    if (!this.connected && quietMs >= CONNECT_TIMEOUT_MS) this.broke(`no answer in ${CONNECT_TIMEOUT_MS} ms`);
    else if (this.open.size === 0 && quietMs >= this.options.idleMs) this.retire();
  }

  private broke(cause: string): void {
    if (this.connected) this.fail(Code.NetworkFailed, "the connection to the backend was lost", cause);
    else this.fail(Code.ConnectFailed, "cannot connect to the backend", cause);
  }

  private fail(code: number, summary: string, cause: string): void {
    this.socket.destroy();
    this.retire();
    const privateDetail = `${formatAddress(this.options.address)}: ${cause}`;
    for (const exchange of this.open.values()) {
      this.remove(exchange);
      const retryable = exchange.batch === this.outbox.flushes;
      if (retryable && this.connected) this.owner.resend(exchange);
      else exchange.reject(new BridgeError(code, summary, { fault: "backend", retryable, privateDetail }));
    }
  }
}
