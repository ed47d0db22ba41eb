import type { Socket } from "node:net";
import { BridgeError, backendFailure, messageOf } from "../../../core/error.ts";
import type { ConnectOptions } from "../../../core/protocol.ts";
import { Code } from "../../../core/status.ts";
import { formatAddress } from "../../net/address.ts";
import { dial, READ_BUFFER } from "../../net/dial.ts";
import { flushAtEndOfTurn } from "../../net/end-of-turn.ts";
import type { ExchangeOwner, Http1Exchange } from "./exchange.ts";
import { type Http1ResponseHead, ResponseParser, type ResponseSink } from "./parser.ts";
import { isRepeatable } from "./request.ts";

/** We give a connection up this long before its backend says it will, so that the close cannot cross a request. */
const KEEP_ALIVE_MARGIN_MS = 1000;

export interface Http1ConnectionOwner {
  onIdle(connection: Http1Connection): void;
  onGone(connection: Http1Connection): void;
}

/** One socket to an HTTP/1.1 backend. It carries one exchange at a time, and another only after a clean end. */
export class Http1Connection implements ExchangeOwner, ResponseSink {
  /** The time until which an idle connection may be reused. */
  usableUntil: number = 0;
  private readonly options: ConnectOptions;
  private readonly owner: Http1ConnectionOwner;
  private readonly socket: Socket;
  private exchange: Http1Exchange | undefined = undefined;
  private parser: ResponseParser | undefined = undefined;
  private head: Http1ResponseHead | undefined = undefined;
  private trailers: string[] = [];
  private isConnected: boolean = false;
  /** Whether any of the current request has been written. */
  private isSent: boolean = false;
  private isUploading: boolean = false;
  private isPaused: boolean = false;
  private isGone: boolean = false;

  constructor(options: ConnectOptions, owner: Http1ConnectionOwner, first: Http1Exchange) {
    this.options = options;
    this.owner = owner;
    this.take(first);
    const onReady = (): void => {
      this.isConnected = true;
      this.write(first);
    };
    // A socket that may be handed on as a tunnel must be an ordinary stream.
    const { upgrade } = first.options.request;
    const direct = { buffer: READ_BUFFER, callback: (size: number): boolean => this.read(READ_BUFFER, size) };
    this.socket = dial(options.address, options.tls, "http/1.1", onReady, upgrade ? undefined : direct);
    if (upgrade) this.socket.on("data", this.onChunk);
    this.socket
      .on("error", (error) => this.fail(messageOf(error)))
      .on("end", this.onClose)
      .on("close", this.onClose);
  }

  send(exchange: Http1Exchange): void {
    this.take(exchange);
    flushAtEndOfTurn(this);
  }

  flush(): void {
    if (this.exchange !== undefined) this.write(this.exchange);
  }

  /** Closes the connection, since HTTP/1.1 has no other way to cancel a request. */
  abandon(): void {
    this.close();
  }

  resume(): void {
    if (!this.isPaused) return;
    this.isPaused = false;
    this.socket.resume();
  }

  close(): void {
    this.socket.destroy();
    this.leave();
  }

  onHead(head: Http1ResponseHead): void {
    this.head = head;
    this.exchange?.receiveHead(head);
  }

  onData(bytes: Buffer, start: number, end: number): void {
    this.exchange?.receiveData(bytes, start, end);
  }

  onEnd(trailers: string[]): void {
    this.trailers = trailers;
  }

  private take(exchange: Http1Exchange): void {
    this.exchange = exchange;
    this.parser = new ResponseParser(this, exchange.options.request.verb);
    this.isSent = false;
    exchange.owner = this;
  }

  private write(exchange: Http1Exchange): void {
    this.isSent = true;
    const upload = exchange.options.writer.writeTo(this.socket);
    this.isUploading = upload !== undefined;
    upload?.then(
      () => {
        this.isUploading = false;
      },
      (thrown: unknown) => exchange.abort(BridgeError.from(thrown)),
    );
  }

  /** Returns whether to read on. */
  private read(bytes: Buffer, size: number): boolean {
    const { exchange, parser } = this;
    try {
      if (exchange === undefined || parser === undefined || !this.isSent)
        throw new Error("the backend sent bytes that answer no request");
      const used = parser.push(bytes, size);
      if (parser.isDone) this.finish(exchange, used === size ? undefined : bytes.subarray(used, size));
      else this.isPaused ||= !exchange.endOfRead();
    } catch (thrown) {
      this.fail(messageOf(thrown), Code.FrameUnreadable);
    }
    return !this.isPaused;
  }

  private finish(exchange: Http1Exchange, surplus: Buffer | undefined): void {
    const { head, socket } = this;
    if (head === undefined || this.isGone) return;
    const { upgrade } = exchange.options.request;
    if (head.status === 101 && !upgrade) throw new Error("the backend switched protocols unasked");
    this.exchange = undefined;
    exchange.owner = undefined;
    if (head.status === 101) {
      socket.pause().off("data", this.onChunk).off("end", this.onClose).off("close", this.onClose);
      if (surplus !== undefined) socket.unshift(surplus);
      this.leave();
      exchange.receiveUpgrade(head, socket);
      return;
    }
    exchange.receiveEnd(this.trailers);
    const keepsMs = Math.min(this.options.idleMs, head.keepsMs - KEEP_ALIVE_MARGIN_MS);
    // A backend that answered early may take the rest of this request for the next.
    if (keepsMs <= 0 || upgrade || surplus !== undefined || this.isUploading || socket.writableLength > 0) this.close();
    else {
      this.usableUntil = performance.now() + keepsMs;
      this.resume();
      this.owner.onIdle(this);
    }
  }

  private readonly onChunk = (chunk: Buffer): void => {
    if (!this.read(chunk, chunk.length)) this.socket.pause();
  };

  private readonly onClose = (): void => {
    const { exchange, parser } = this;
    parser?.close();
    if (exchange !== undefined && parser?.isDone) this.finish(exchange, undefined);
    this.fail("the backend closed the connection");
  };

  private fail(cause: string, code: number = this.isConnected ? Code.NetworkFailed : Code.ConnectFailed): void {
    const { exchange, isSent } = this;
    if (this.isGone) return;
    this.close();
    if (exchange === undefined) return;
    const error = backendFailure(code, formatAddress(this.options.address), cause, !isSent);
    // A backend may close an idle connection just as it is reused.
    const mayHaveCrossed = code === Code.NetworkFailed && (!isSent || isRepeatable(exchange.options.request));
    exchange.abort(mayHaveCrossed ? error.with({ resendable: true }) : error);
  }

  private leave(): void {
    if (this.isGone) return;
    this.isGone = true;
    this.exchange = undefined;
    this.owner.onGone(this);
  }
}
