import { type Duplex, Readable } from "node:stream";
import { type HttpReply, httpReply } from "../../../core/call.ts";
import { type BridgeError, replyTooLarge } from "../../../core/error.ts";
import { valueIn } from "../../../core/header-lines.ts";
import type { AbortListener } from "../../../core/lifetime.ts";
import type { Charge } from "../../../core/memory/charge.ts";
import { reclaim } from "../../../core/memory/reclaim.ts";
import { BELIEVED_FROM_BYTES, BufferList } from "../../../util/buffer-list.ts";
import { allocate } from "../../../util/slab.ts";
import type { Http1ResponseHead } from "./parser.ts";
import type { OutgoingRequest, RequestWriter } from "./request.ts";

const STREAM_BUFFER_BYTES = 128 * 1024;

export interface Http1ExchangeOptions {
  readonly request: OutgoingRequest;
  readonly writer: RequestWriter;
  /** If set, the response's body is buffered whole, up to this size. */
  readonly bufferUpToBytes: number | undefined;
  /** Is charged for a body that is buffered, while it arrives. */
  readonly memory?: Charge;
  /** Gets the 1xx responses. */
  readonly informed: { inform(status: number, headers: string[]): void } | undefined;
  resolve(reply: HttpReply): void;
  reject(error: BridgeError): void;
}

/** The pool that an exchange waits in, or the connection that it is sent on. */
export interface ExchangeOwner {
  abandon(exchange: Http1Exchange): void;
  resume?(): void;
}

/** One request and its response. A response that arrives in a single read becomes a Buffer, and so needs no stream. */
export class Http1Exchange implements AbortListener {
  readonly options: Http1ExchangeOptions;
  owner: ExchangeOwner | undefined = undefined;
  private head: Http1ResponseHead | undefined = undefined;
  private trailers: string[] = [];
  private readonly chunks: BufferList;
  private statedBytes: number = 0;
  private stream: Readable | undefined = undefined;
  private isOver: boolean = false;

  constructor(options: Http1ExchangeOptions) {
    this.options = options;
    this.chunks = new BufferList(options.bufferUpToBytes === undefined ? undefined : options.memory);
  }

  abort(reason: BridgeError): void {
    if (this.isOver) return;
    this.isOver = true;
    this.owner?.abandon(this);
    if (this.stream === undefined) this.options.reject(reason);
    else this.stream.destroy(reason);
  }

  receiveHead(head: Http1ResponseHead): void {
    if (head.status >= 200) this.head = head;
    // The gateway has answered Expect itself.
    else if (head.status > 101) this.options.informed?.inform(head.status, head.headers);
  }

  receiveData(bytes: Buffer, start: number, end: number): void {
    if (this.isOver) return;
    const chunk = allocate(end - start);
    bytes.copy(chunk, 0, start, end);
    if (this.stream !== undefined) {
      reclaim(chunk.length);
      this.stream.push(chunk);
      return;
    }
    const { bufferUpToBytes = Number.POSITIVE_INFINITY } = this.options;
    const size = this.chunks.size + chunk.length;
    if (size >= BELIEVED_FROM_BYTES && this.options.bufferUpToBytes !== undefined)
      this.statedBytes ||= Number(valueIn(this.head?.headers ?? [], "content-length")) || size;
    if (Math.max(size, this.statedBytes) > bufferUpToBytes) this.abort(replyTooLarge(bufferUpToBytes));
    else this.chunks.add(chunk, this.statedBytes);
  }

  /** Called after a read that did not end the response. Returns whether the body's reader has room for more. */
  endOfRead(): boolean {
    if (this.isOver || this.head === undefined || this.options.bufferUpToBytes !== undefined) return true;
    return (this.stream ?? this.newStream()).readableLength < STREAM_BUFFER_BYTES;
  }

  receiveEnd(trailers: string[]): void {
    if (this.isOver) return;
    this.isOver = true;
    this.trailers = trailers;
    const needsStream = trailers.length > 0 && this.options.bufferUpToBytes === undefined;
    if (this.stream !== undefined || needsStream) (this.stream ?? this.newStream()).push(null);
    else this.resolveWith(this.chunks.take());
  }

  receiveUpgrade({ status, headers }: Http1ResponseHead, socket: Duplex): void {
    this.isOver = true;
    this.options.resolve({ ...httpReply(status, headers), body: socket });
  }

  private newStream(): Readable {
    const stream = new Readable({ highWaterMark: STREAM_BUFFER_BYTES, read: () => this.owner?.resume?.() });
    // Whoever reads the body learns of a failure from the stream, however late they look.
    stream.on("error", () => undefined);
    if (this.chunks.size > 0) stream.push(this.chunks.take());
    this.stream = stream;
    this.resolveWith(stream);
    return stream;
  }

  private resolveWith(body: Buffer | Readable): void {
    const { status = 0, headers = [] } = this.head ?? {};
    this.options.resolve({ kind: "http", status, headers, body, trailers: () => this.trailers });
  }
}
