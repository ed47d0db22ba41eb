import { type Duplex, Readable } from "node:stream";
import type { Dispatcher } from "undici";
import type { HttpReply } from "../call.ts";
import { type BridgeError, backendFailure, messageOf, replyTooLarge } from "../error.ts";
import type { AbortListener } from "../lifetime.ts";
import { reclaim } from "../net/reclaim.ts";
import { NO_BYTES } from "../payload.ts";
import { Code } from "../status.ts";
import { endsWithHop, valueIn, without } from "./header-lines.ts";

export interface Dispatch {
  readonly address: string;
  /** If set, the body is held whole, up to this size. */
  readonly holdUpToBytes: number | undefined;
  inform(status: number, headers: string[]): void;
  resolve(reply: HttpReply): void;
  reject(error: BridgeError): void;
}

/**
 * Takes one response from undici. One that arrives in a single read becomes a Buffer, so the usual
 * small reply needs no stream. It uses undici's raw callbacks, since only those keep the headers as sent.
 */
export class ResponseHandler implements Dispatcher.DispatchHandler, AbortListener {
  private readonly dispatch: Dispatch;
  private cancel: ((reason: Error) => void) | undefined = undefined;
  private resume: (() => void) | undefined = undefined;
  private reason: BridgeError | undefined = undefined;
  private status: number = 0;
  private headers: string[] = [];
  private trailers: string[] = [];
  private chunks: Buffer[] = [];
  private size: number = 0;
  private complete: boolean = false;
  private stream: Readable | undefined = undefined;

  constructor(dispatch: Dispatch) {
    this.dispatch = dispatch;
  }

  abort(reason: BridgeError): void {
    if (this.complete) return;
    this.fail(reason);
    this.cancel?.(reason);
  }

  onConnect(cancel: (reason?: Error) => void): void {
    this.cancel = cancel;
    if (this.reason !== undefined) cancel(this.reason);
  }

  onUpgrade(status: number, raw: Buffer[] | string[] | null, socket: Duplex): void {
    this.complete = true;
    this.dispatch.resolve({ kind: "http", status, headers: textOf(raw ?? []), body: socket, trailers: () => [] });
  }

  onHeaders(status: number, raw: Buffer[] | string[], resume: () => void): boolean {
    const lines = textOf(raw);
    const connection = valueIn(lines, "connection");
    const length = valueIn(lines, "content-length");
    const headers = without(lines, (name) => name === "content-length" || endsWithHop(name, connection));
    // Last, since Node refuses a Content-Disposition that is not ASCII once it has seen a length.
    if (length !== undefined) headers.push("Content-Length", length);
    if (status < 200) {
      this.dispatch.inform(status, headers);
      return true;
    }
    this.status = status;
    this.headers = headers;
    this.resume = resume;
    // A 304 may state the length of the body that it leaves out, which undici takes for a broken response.
    if (status === 304) this.onComplete(null);
    // By the next microtask, undici has parsed all that it has read.
    else if (this.dispatch.holdUpToBytes === undefined) void SETTLED.then(() => this.startStream());
    return true;
  }

  onData(chunk: Buffer): boolean {
    if (this.stream !== undefined) {
      reclaim(chunk.length);
      return this.stream.push(chunk);
    }
    this.chunks.push(chunk);
    this.size += chunk.length;
    const { holdUpToBytes } = this.dispatch;
    if (holdUpToBytes !== undefined && this.size > holdUpToBytes) this.abort(replyTooLarge(holdUpToBytes));
    return holdUpToBytes !== undefined || this.size < STREAM_BUFFER_BYTES;
  }

  onComplete(trailers: Buffer[] | string[] | null): void {
    this.complete = true;
    if (trailers !== null && trailers.length > 0) this.trailers = textOf(trailers);
    const needsStream = this.trailers.length > 0 && this.dispatch.holdUpToBytes === undefined;
    if (this.stream === undefined && !needsStream)
      this.resolveWith(this.chunks.length > 1 ? Buffer.concat(this.chunks) : (this.chunks[0] ?? NO_BYTES));
    else (this.stream ?? this.newStream()).push(null);
  }

  onError(error: Error): void {
    if (this.complete) return;
    const started = this.cancel !== undefined;
    this.fail(
      backendFailure(
        started ? Code.NetworkFailed : Code.ConnectFailed,
        this.dispatch.address,
        messageOf(error),
        !started,
      ),
    );
  }

  private fail(error: BridgeError): void {
    if (this.reason !== undefined) return;
    this.reason = error;
    if (this.stream === undefined) this.dispatch.reject(error);
    else this.stream.destroy(error);
  }

  private startStream(): void {
    if (!this.complete && this.reason === undefined) this.newStream();
  }

  private newStream(): Readable {
    // Once this response is complete, its connection may be carrying the next.
    const stream = new Readable({ highWaterMark: STREAM_BUFFER_BYTES, read: () => this.complete || this.resume?.() });
    // Whoever reads it learns of a failure from the stream, however late they look.
    stream.on("error", () => undefined);
    for (const chunk of this.chunks.splice(0)) stream.push(chunk);
    this.stream = stream;
    this.resolveWith(stream);
    return stream;
  }

  private resolveWith(body: Buffer | Readable): void {
    this.dispatch.resolve({
      kind: "http",
      status: this.status,
      headers: this.headers,
      body,
      trailers: () => this.trailers,
    });
  }
}

const SETTLED: Promise<void> = Promise.resolve();
const STREAM_BUFFER_BYTES = 128 * 1024;

function textOf(raw: readonly (Buffer | string)[]): string[] {
  return raw.map((each) => each.toString("latin1"));
}
