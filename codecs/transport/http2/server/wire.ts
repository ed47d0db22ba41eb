import type { Readable, Writable } from "node:stream";
import type { Headers } from "../../../core/call.ts";
import { valueIn } from "../../../core/header-lines.ts";
import { Charge } from "../../../core/memory/charge.ts";
import { NO_BYTES } from "../../../core/payload.ts";
import { type HttpPeer, type HttpWire, LINGER_MS, mayHaveBody } from "../../http-wire.ts";
import type { BodySink } from "../../net/node-internals.ts";
import type { HeaderList } from "../hpack/decoder.ts";
import type { HeaderEncoder } from "../hpack/encoder.ts";
import { Stream, type StreamListener, type StreamOwner } from "../stream.ts";
import { ErrorCode } from "../violation.ts";
import { createOutput } from "./output.ts";
import { RequestBody } from "./request-body.ts";
import type { RequestHead } from "./request-head.ts";
import { addResponseFields, currentDate, responseHead } from "./response-head.ts";

const NO_LINES: readonly string[] = [];

export interface WireOwner extends StreamOwner {
  readonly peer: HttpPeer;
  readonly encoder: HeaderEncoder;
}

/** One request and its response. It makes Node streams only if someone asks for them, which a unary call does not. */
export class Http2Wire implements HttpWire, StreamListener {
  readonly verb: string;
  readonly url: string;
  readonly host: string;
  readonly headers: Headers;
  readonly rawHeaders: readonly string[];
  readonly peer: HttpPeer;
  readonly hasBody: boolean;
  readonly isHttp2: boolean = true;
  readonly isHeadTooLarge: boolean;
  readonly stream: Stream<Http2Wire>;
  /** The size of the request's headers. */
  readonly headBytes: number;
  /** What is left of the length that the request has stated. */
  bytesToCome: number | undefined;
  rawTrailers: readonly string[] = NO_LINES;
  hasStarted: boolean = false;
  /** The whole response has been handed over, though it may still wait for the caller. */
  hasEnded: boolean = false;
  private readonly owner: WireOwner;
  private readonly requestBody: RequestBody;
  private writable: Writable | undefined = undefined;
  private trailers: readonly string[] = NO_LINES;
  private dropsBody: boolean = false;
  private leaveListener: (() => void) | undefined = undefined;
  private lingerTimer: NodeJS.Timeout | undefined = undefined;

  constructor(owner: WireOwner, id: number, sendWindow: number, head: RequestHead, hasBody: boolean) {
    this.verb = head.verb;
    this.url = head.url;
    this.host = head.host;
    this.headers = head.headers;
    this.rawHeaders = head.list.lines;
    this.peer = owner.peer;
    this.hasBody = hasBody;
    this.isHeadTooLarge = head.list.isTooLarge;
    this.headBytes = head.list.size;
    this.bytesToCome = head.contentLength;
    this.owner = owner;
    this.stream = new Stream(id, this, owner, sendWindow);
    this.requestBody = new RequestBody(this.stream);
  }

  get version(): string {
    return "HTTP/2.0";
  }

  get body(): Readable {
    return this.requestBody.asReadable();
  }

  get output(): Writable {
    this.writable ??= createOutput(
      this.stream,
      () => this.dropsBody,
      () => this.sendLast(NO_BYTES),
    );
    return this.writable;
  }

  divertBody(sink: BodySink): boolean {
    return this.requestBody.divert(sink);
  }

  chargeTo(memory: Charge): void {
    this.requestBody.memory = memory;
  }

  onLeave(listener: () => void): void {
    this.leaveListener = listener;
  }

  inform(status: number, headers: string[]): void {
    if (!this.hasStarted) this.stream.writeHeaders(responseHead(status, headers, this.owner.encoder), false);
  }

  respond(status: number, headers: string[], body: Buffer): void {
    const head = responseHead(status, headers, this.owner.encoder);
    if (valueIn(headers, "date") === undefined) head.push("date", currentDate());
    const isHeadOnly = body.length === 0 || !mayHaveBody(this.verb, status);
    this.markStarted();
    this.hasEnded = true;
    this.stream.writeHeaders(head, isHeadOnly);
    if (!isHeadOnly) this.stream.write(body, true);
    this.chargeUnsent(body.length);
    this.linger();
  }

  start(status: number, headers: string[]): void {
    const head = responseHead(status, headers, this.owner.encoder);
    this.markStarted();
    this.dropsBody = !mayHaveBody(this.verb, status);
    this.stream.writeHeaders(head, false);
  }

  end(trailers?: string[], lastChunk: Buffer = NO_BYTES): void {
    if (this.hasEnded) return;
    if (!this.hasStarted) this.start(200, []);
    if (trailers !== undefined && !this.dropsBody) this.trailers = addResponseFields([], trailers, this.owner.encoder);
    this.hasEnded = true;
    if (this.writable === undefined) this.sendLast(this.dropsBody ? NO_BYTES : lastChunk);
    else this.writable.end(lastChunk);
    this.chargeUnsent(this.writable?.writableLength ?? lastChunk.length);
    this.linger();
  }

  cut(code: number = ErrorCode.InternalError): void {
    this.stream.reset(code);
    // Whoever cuts has a cause of their own to report first.
    setImmediate(() => this.leave());
  }

  receiveHeaders({ lines }: HeaderList): void {
    if (this.headers.trailer !== undefined) this.rawTrailers = lines;
    this.requestBody.push(NO_BYTES, true);
  }

  receiveData(bytes: Buffer, ends: boolean): void {
    this.requestBody.push(bytes, ends);
  }

  receiveReset(): void {
    this.leave();
  }

  receiveLoss(): void {
    this.leave();
  }

  /** Called once, when the stream has closed: the response has gone to the socket, or never will. */
  onClose(): void {
    if (this.lingerTimer !== undefined) clearInterval(this.lingerTimer);
    this.stream.unsentCharge?.close();
    this.requestBody.close();
  }

  /** The call ends here, so what the caller has left no room for becomes the connection's. */
  private chargeUnsent(bytes: number): void {
    const { stream } = this;
    if (stream.hasSentEnd || stream.isClosed || bytes === 0) return;
    stream.unsentCharge = new Charge({ abort: () => this.cut(ErrorCode.EnhanceYourCalm) }, this.peer.memory, true);
    stream.unsentCharge.carry(bytes);
    stream.unsentCharge.awaitPeer();
  }

  private leave(): void {
    if (!this.hasEnded) this.leaveListener?.();
    this.writable?.destroy();
  }

  private markStarted(): void {
    if (this.hasStarted) throw new Error("the response has begun already");
    this.hasStarted = true;
  }

  private sendLast(chunk: Buffer): void {
    const { stream, trailers } = this;
    if (trailers.length === 0) stream.write(chunk, true);
    else if (stream.write(chunk, false)) stream.writeHeaders(trailers, true);
    else stream.whenSent(() => stream.writeHeaders(trailers, true));
  }

  /** A caller that is still sending is told to stop, once it has had the whole response for a while. */
  private linger(): void {
    const { stream } = this;
    if (stream.isClosed || stream.hasReceivedEnd) return;
    this.requestBody.discard();
    this.lingerTimer = setInterval(() => stream.hasSentEnd && stream.reset(ErrorCode.NoError), LINGER_MS).unref();
  }
}
