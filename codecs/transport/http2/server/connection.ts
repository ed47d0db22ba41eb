import type { Socket } from "node:net";
import { NO_BYTES } from "../../../core/payload.ts";
import { TokenBucket } from "../../../util/token-bucket.ts";
import { type HttpPeer, type HttpServerState, type HttpWire, LINGER_MS } from "../../http-wire.ts";
import { RAPID_RESETS } from "../../net/rapid-resets.ts";
import { UnsentCharge } from "../../net/unsent.ts";
import { Connection } from "../connection.ts";
import { FrameType, goAwayFrame, MAX_31_BITS, numberFrame, PREFACE, Setting } from "../frames.ts";
import type { HeaderList } from "../hpack/decoder.ts";
import type { Stream } from "../stream.ts";
import { ErrorCode, Violation } from "../violation.ts";
import { checkTrailers, malformed, RequestHeadReader } from "./request-head.ts";
import { StallWatch } from "./stall-watch.ts";
import { Http2Wire, type WireOwner } from "./wire.ts";

const MAX_STREAMS = 1000;
/** The limit on the headers of all open requests together, which a table lets a caller send for a few bytes each. */
const MAX_OPEN_HEAD_BYTES = 16 * 1024 * 1024;
const WINDOW_GROWTH_BYTES = 8 * 1024 * 1024;
/** With this much unsent, the connection is not read. Heads and control frames are under no flow control. */
const PAUSE_AT_BYTES = 1024 * 1024;
/** How long the caller has to answer the PING that follows a first GOAWAY, and to close after our last byte. */
const GRACE_MS = 1000;
/** After more than this, our last byte may still wait in the kernel for a slow link, so the caller has longer. */
const LINGERS_FROM_BYTES = 64 * 1024;

export interface Http2Handlers {
  serve(wire: HttpWire): void;
  /** Takes what has ended a stream or a connection: a `Violation` by the caller, or else a defect of ours. */
  onFault(thrown: unknown, peer: HttpPeer): void;
}

/**
 * The server's side of an HTTP/2 connection. It is `open`; then `warned`, when a GOAWAY has told the caller to open no
 * more streams; then `draining`, when a second has named the last one that is served; and it closes when that has ended.
 */
export class ServerConnection extends Connection<Http2Wire> implements WireOwner {
  readonly peer: HttpPeer;
  private readonly handlers: Http2Handlers;
  private readonly idleMs: number;
  private readonly unsent: UnsentCharge;
  private readonly heads: RequestHeadReader = new RequestHeadReader();
  private readonly resets: TokenBucket = new TokenBucket(RAPID_RESETS);
  /** The streams that we have reset lately, whose frames may still be on their way. */
  private resetIds: Set<number> | undefined = undefined;
  private stalls: StallWatch | undefined = undefined;
  private state: "open" | "warned" | "draining" = "open";
  private prefaceBytes: number = 0;
  /** The last stream that the caller has opened, and the last that is served. */
  private lastId: number = 0;
  private lastServedId: number = 0;
  private openHeadBytes: number = 0;
  private idleSince: number | undefined = performance.now();
  private graceTimer: NodeJS.Timeout | undefined = undefined;

  constructor(socket: Socket, peer: HttpPeer, { options }: HttpServerState, handlers: Http2Handlers) {
    super(socket, { maxHeaderBytes: options.maxHeaderBytes, windowGrowthBytes: WINDOW_GROWTH_BYTES });
    this.peer = peer;
    this.handlers = handlers;
    this.idleMs = options.idleMs;
    this.unsent = new UnsentCharge(socket, this.writeBuffer, peer.memory, true);
    const timer = setInterval(() => this.checkIdle(), options.idleMs / 4).unref();
    socket
      .on("data", (chunk: Buffer) => this.read(chunk))
      .on("error", () => socket.destroy())
      .on("end", () => this.end())
      .on("close", () => {
        clearInterval(timer);
        clearTimeout(this.graceTimer);
        this.stop();
      });
    this.greet([
      [Setting.MaxStreams, MAX_STREAMS],
      [Setting.MaxHeaderBytes, options.maxHeaderBytes],
    ]);
  }

  /** Closes the connection without losing a request, not even one that is on its way. */
  drain(): void {
    if (this.state !== "open" || this.isOver) return;
    this.state = "warned";
    this.writeBuffer.add(goAwayFrame({ lastId: MAX_31_BITS, code: ErrorCode.NoError, text: "" }));
    this.ping();
    this.after(GRACE_MS, () => this.refuseMore(""));
  }

  release(stream: Stream<Http2Wire>): void {
    this.streams.delete(stream);
    this.openHeadBytes -= stream.listener.headBytes;
    if (!stream.hasReceivedEnd) this.expectLateFrames(stream.id);
    stream.listener.onClose();
    if (this.streams.size > 0) return;
    this.idleSince = performance.now();
    if (this.state === "draining") this.end();
  }

  protected streamOf(id: number): Stream<Http2Wire> | undefined {
    if (id % 2 === 0 || id > this.lastId) throw new Violation(`uses the stream ${id}, which it has not opened`);
    return this.streams.get(id);
  }

  protected receiveHeaders(id: number, headers: HeaderList, ends: boolean): void {
    if (id > this.lastId && id % 2 === 1) return void this.open(id, headers, ends);
    const stream = this.streamOf(id);
    if (stream === undefined) {
      if (!this.mayBeLate(id)) throw closedStream(id);
      this.countOverhead();
    } else if (this.accepts(stream, 0, ends, headers)) stream.listener.receiveHeaders(headers);
  }

  protected receiveData(id: number, content: Buffer, size: number, ends: boolean): void {
    const stream = this.streamOf(id);
    if (stream === undefined && !this.mayBeLate(id)) this.refuse(id, closedStream(id));
    stream?.countReceived(size, ends);
    if (stream === undefined || !this.accepts(stream, content.length, ends, undefined)) return;
    stream.listener.receiveData(content, ends);
    stream.updateWindow();
  }

  protected receiveReset(stream: Stream<Http2Wire>): void {
    stream.hasReceivedEnd = true;
    stream.close();
    stream.listener.receiveReset();
    if (stream.listener.hasStarted) this.countOverhead();
    else this.countReset();
  }

  /** A caller that has said goodbye closes the connection itself, or else it will be idle. */
  protected receiveGoAway(): void {}

  protected failStream(stream: Stream<Http2Wire>, violation: Violation): void {
    this.handlers.onFault(violation, this.peer);
    stream.reset(violation.code);
    stream.listener.receiveReset();
    this.countReset();
  }

  protected override onPingAnswer(): void {
    if (this.state === "warned") this.refuseMore("");
  }

  protected override awaitRoom(): void {
    super.awaitRoom();
    this.unsent.update();
  }

  protected onRoom(): void {
    if (!this.socket.isPaused()) return;
    if (this.writeBuffer.backlog > PAUSE_AT_BYTES) this.awaitRoom();
    else this.socket.resume();
  }

  private read(chunk: Buffer): void {
    // A caller that still grants window is still reading.
    if (this.isOver) return void this.graceTimer?.refresh();
    try {
      this.reader.push(this.prefaceBytes < PREFACE.length ? this.afterPreface(chunk) : chunk);
    } catch (thrown) {
      this.abort(thrown);
    }
    if (this.writeBuffer.backlog <= PAUSE_AT_BYTES || this.isOver) return;
    this.socket.pause();
    this.awaitRoom();
  }

  private afterPreface(chunk: Buffer): Buffer {
    const expected = PREFACE.subarray(this.prefaceBytes, this.prefaceBytes + chunk.length);
    if (!expected.equals(chunk.subarray(0, expected.length))) throw new Violation("sent what is not HTTP/2");
    this.prefaceBytes += expected.length;
    return chunk.subarray(expected.length);
  }

  private open(id: number, headers: HeaderList, ends: boolean): void {
    this.lastId = id;
    if (this.state === "draining") return void this.countOverhead();
    const isFull = this.streams.size >= MAX_STREAMS;
    if (isFull && this.areSettingsAcknowledged) throw new Violation(`opens more than ${MAX_STREAMS} streams`);
    if (isFull || (this.openHeadBytes + headers.size > MAX_OPEN_HEAD_BYTES && this.streams.size > 0))
      return void this.refuse(id, new Violation("has too many requests open", ErrorCode.RefusedStream));
    let wire: Http2Wire;
    try {
      wire = new Http2Wire(this, id, this.initialWindow, this.heads.read(headers), !ends);
      if (ends) checkLength(wire, 0, ends);
    } catch (thrown) {
      if (!(thrown instanceof Violation)) throw thrown;
      return void this.refuse(id, thrown);
    }
    this.lastServedId = id;
    this.openHeadBytes += wire.headBytes;
    this.idleSince = undefined;
    this.streams.add(wire.stream);
    wire.stream.hasReceivedEnd = ends;
    if (ends) wire.receiveData(NO_BYTES, true);
    this.handlers.serve(wire);
  }

  /** Checks a piece of a request, or its trailers, before anyone sees them. Resets the stream if they are malformed. */
  private accepts(stream: Stream<Http2Wire>, bytes: number, ends: boolean, trailers: HeaderList | undefined): boolean {
    try {
      if (stream.hasReceivedEnd) throw closedStream(stream.id);
      if (trailers !== undefined) checkTrailers(trailers, ends);
      checkLength(stream.listener, bytes, ends);
    } catch (thrown) {
      if (!(thrown instanceof Violation)) throw thrown;
      this.failStream(stream, thrown);
      return false;
    }
    if (ends) stream.receivedEnd();
    return true;
  }

  /** Resets a stream that is not open. */
  private refuse(id: number, violation: Violation): void {
    this.handlers.onFault(violation, this.peer);
    this.writeBuffer.add(numberFrame(FrameType.Reset, 0, id, violation.code));
    this.expectLateFrames(id);
    this.countReset();
  }

  private expectLateFrames(id: number): void {
    this.resetIds ??= new Set();
    const [oldest = 0] = this.resetIds.add(id);
    if (this.resetIds.size > MAX_STREAMS) this.resetIds.delete(oldest);
  }

  private mayBeLate(id: number): boolean {
    return (this.state === "draining" && id > this.lastServedId) || this.resetIds?.has(id) === true;
  }

  /** Past the limit the connection takes no new call. Those that are open go on, as they may be other users'. */
  private countReset(): void {
    if (this.resets.take()) return;
    this.countOverhead();
    if (this.state === "draining") return;
    const violation = new Violation("has streams reset too fast", ErrorCode.EnhanceYourCalm);
    this.handlers.onFault(violation, this.peer);
    this.refuseMore(`the caller ${violation.message}`);
  }

  /** The GOAWAY names no error, since Node's client and grpc-js would then drop the calls that are open. */
  private refuseMore(text: string): void {
    if (this.state === "draining" || this.isOver) return;
    this.state = "draining";
    this.writeBuffer.add(goAwayFrame({ lastId: this.lastServedId, code: ErrorCode.NoError, text }));
    if (this.streams.size === 0) this.end();
  }

  private abort(thrown: unknown): void {
    const isViolation = thrown instanceof Violation;
    const [code, text] = isViolation ? [thrown.code, `the caller ${thrown.message}`] : [ErrorCode.InternalError, ""];
    this.handlers.onFault(thrown, this.peer);
    this.writeBuffer.add(goAwayFrame({ lastId: this.lastServedId, code, text }));
    this.end(GRACE_MS);
    this.socket.pause();
    this.after(GRACE_MS, () => this.socket.destroy());
  }

  /** Closing outright while the caller still sends would reset the connection, and lose our last frames. */
  private end(waitMs: number = this.socket.bytesWritten > LINGERS_FROM_BYTES ? LINGER_MS : GRACE_MS): void {
    if (this.isOver) return;
    this.stop();
    this.writeBuffer.flush();
    this.socket.resume().end(() => this.after(waitMs, () => this.socket.destroy()));
  }

  private stop(): void {
    this.isOver = true;
    this.loseStreams("the connection is closed");
    this.idleSince = performance.now();
  }

  private after(ms: number, then: () => void): void {
    clearTimeout(this.graceTimer);
    if (!this.socket.destroyed) this.graceTimer = setTimeout(then, ms).unref();
  }

  private checkIdle(): void {
    const { socket, idleSince } = this;
    const now = performance.now();
    if (idleSince === undefined) {
      this.stalls ??= new StallWatch(this.idleMs);
      const taken = socket.bytesWritten - socket.writableLength;
      for (const stream of this.stalls.findStalled(this.streams.values(), taken, now)) stream.listener.cut();
    } else if (now - idleSince < this.idleMs) return;
    else if (this.isOver) socket.destroy();
    else this.drain();
  }
}

function checkLength(wire: Http2Wire, bytes: number, ends: boolean): void {
  if (wire.bytesToCome === undefined) return;
  wire.bytesToCome -= bytes;
  if (wire.bytesToCome < 0 || (ends && wire.bytesToCome > 0))
    throw malformed("a body that is not of its stated length");
}

function closedStream(id: number): Violation {
  return new Violation(`uses the stream ${id}, which is closed`, ErrorCode.StreamClosed);
}
