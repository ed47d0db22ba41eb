import type { Socket } from "node:net";
import type { Handler, Peer } from "../../core/call.ts";
import { BridgeError, badRequest, callerLeft, messageOf } from "../../core/error.ts";
import { Charge } from "../../core/memory/charge.ts";
import type { Context, ListenOptions } from "../../core/protocol.ts";
import { SHED, shedder } from "../../core/shedding.ts";
import { Code } from "../../core/status.ts";
import { BLOCK_BYTES } from "../../transport/net/backlog.ts";
import { peerOf } from "../../transport/net/listen.ts";
import { RAPID_RESETS } from "../../transport/net/rapid-resets.ts";
import { type ChunkReader, ReadAhead } from "../../transport/net/read-ahead.ts";
import { UnsentCharge } from "../../transport/net/unsent.ts";
import { WriteBuffer } from "../../transport/net/write-buffer.ts";
import { join } from "../../util/slab.ts";
import { TokenBucket } from "../../util/token-bucket.ts";
import { refusedRequest } from "./call.ts";
import { FrameSplitter, FrameType, frameTypeOf, Offset } from "./frame.ts";
import { type Requester, Responder, SHUTTING_DOWN } from "./responder.ts";
import { StreamCall, type StreamSession } from "./stream-call.ts";
import { decodeInit, encodeInitResponse } from "./stream-frames.ts";
import { type FrameContent, timeoutOf } from "./unary.ts";

/** With this many unary calls open, or with replies unread, the connection is not read. */
const MAX_OPEN_CALLS = 4096;
const MAX_OPEN_STREAMS = 10_000;
/** tRPC cannot tell a caller to go elsewhere, so calls that were on their way when a drain began are still taken. */
const DRAIN_SERVES_MS = 500;
/** Closing while the caller still sends would reset the connection, and lose the last replies. */
const LINGER_MS = 1000;

/** One caller's connection to a tRPC listener. */
export class CallerConnection implements Requester, StreamSession, ChunkReader {
  readonly writeBuffer: WriteBuffer;
  readonly peer: Peer;
  readonly options: ListenOptions;
  private readonly socket: Socket;
  private readonly handler: Handler;
  private readonly context: Context;
  private readonly splitter: FrameSplitter;
  private readonly readAhead: ReadAhead;
  private readonly arriving: Charge;
  private readonly unary: Responder;
  private readonly unsent: UnsentCharge;
  private readonly streams: Map<number, StreamCall> = new Map();
  private crowdedStreams: number = 0;
  private readonly resets: TokenBucket = new TokenBucket(RAPID_RESETS);
  private drainTimer: NodeJS.Timeout | undefined = undefined;
  private refusal: BridgeError | undefined = undefined;
  /** When the frame that is still unfinished began to come. */
  private frameBeganAt: number | undefined = undefined;

  constructor(socket: Socket, options: ListenOptions, handler: Handler, context: Context) {
    this.socket = socket;
    this.writeBuffer = new WriteBuffer(socket, false);
    const memory = context.memory?.open();
    this.peer = { ...peerOf(socket), memory };
    this.unsent = new UnsentCharge(socket, this.writeBuffer, memory, true);
    this.options = options;
    this.handler = handler;
    this.context = context;
    this.unary = new Responder(options, handler, context, () => this.regulate());
    this.arriving = new Charge({ abort: (refusal) => this.dropArriving(refusal) }, memory);
    this.splitter = new FrameSplitter(
      options.maxRequestBytes,
      (frame, refusal) => this.receive(frame, refusal),
      () => this.arriving,
    );
    this.readAhead = new ReadAhead(this, context.memory);
    socket.on("data", (chunk: Buffer) => {
      if (socket.writableEnded) return;
      if (options.shedsLoad || !this.readAhead.isEmpty) this.readAhead.push(chunk);
      else this.take(chunk);
      if (!this.readAhead.isEmpty) this.regulate();
    });
    socket.on("drain", () => this.regulate());
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      this.abortCalls();
      this.regulate();
    });
    socket.setTimeout(options.idleMs).on("timeout", () => this.isIdle() && socket.destroy());
  }

  get isBlocked(): boolean {
    return this.unary.calls.size >= MAX_OPEN_CALLS || this.crowdedStreams > 0 || this.socket.writableNeedDrain;
  }

  get hasLeft(): boolean {
    return !this.socket.writable;
  }

  take(chunk: Buffer): void {
    try {
      this.splitter.push(chunk);
      if (this.splitter.isInFrame) this.checkPace();
    } catch (thrown) {
      this.context.log.debug(
        { peer: this.peer.address, cause: messageOf(thrown) },
        "closed a connection that broke the rules of tRPC",
      );
      this.readAhead.clear();
      this.socket.destroy();
    }
    this.regulate();
  }

  private sheds(timeoutMs: number): boolean {
    const { waitedMs, behindMs } = this.readAhead;
    return behindMs > 0 && shedder.sheds(waitedMs, behindMs, this.options.ignoreCallerTimeout ? 0 : timeoutMs);
  }

  /** Soon refuses new calls, and then closes once none is open. */
  drain(): void {
    this.drainTimer ??= setTimeout(() => {
      this.refusal = SHUTTING_DOWN;
      this.regulate();
    }, DRAIN_SERVES_MS).unref();
  }

  send(start: Buffer, content: FrameContent | undefined): void {
    this.writeBuffer.add(start);
    if (content === undefined) return;
    this.writeBuffer.add(content.payload.bytes);
    this.writeBuffer.add(content.attachment);
  }

  onCrowding(crowded: boolean): void {
    this.crowdedStreams += crowded ? 1 : -1;
    this.regulate();
  }

  /** This runs for another call that needs the memory, so what the frame's head throws must stay here. */
  private dropArriving(refusal: BridgeError): void {
    try {
      this.splitter.dropBody(refusal);
    } catch {
      this.socket.destroy();
    }
  }

  private abortCalls(): void {
    for (const call of [...this.unary.calls.values(), ...this.streams.values()])
      if (!call.envelope.oneWay) call.lifetime.abort(callerLeft());
  }

  private isIdle(): boolean {
    return this.unary.calls.size === 0 && this.streams.size === 0;
  }

  /** Each byte puts off the idle limit, so a frame could otherwise trickle in for good. */
  private checkPace(): void {
    const now = performance.now();
    this.frameBeganAt ??= now;
    if (now - this.frameBeganAt > this.options.idleMs) throw new Error(`a frame took over ${this.options.idleMs} ms`);
  }

  private regulate(): void {
    const { socket } = this;
    this.readAhead.resume();
    if (socket.destroyed && this.readAhead.isEmpty) this.arriving.close();
    if (this.hasLeft) return;
    this.unsent.update();
    if (this.refusal !== undefined && this.isIdle() && this.readAhead.isEmpty) {
      this.writeBuffer.flush();
      socket.resume().end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
    } else if (this.readAhead.isFull) {
      socket.pause();
      this.frameBeganAt = undefined;
    } else if (socket.isPaused()) socket.resume();
  }

  private receive(read: Buffer, refusal: BridgeError | undefined): void {
    const type = frameTypeOf(read);
    const { behindMs, isLending } = this.readAhead;
    this.frameBeganAt = undefined;
    if (type === FrameType.Unary && behindMs > 0 && this.sheds(timeoutOf(read))) {
      this.unary.receive(read, this, SHED);
      return;
    }
    // A frame that is larger than a block has been gathered, and so is a copy already.
    const frame = isLending && read.length <= BLOCK_BYTES ? join([read], read.length) : read;
    if (type === FrameType.Unary) this.unary.receive(frame, this, refusal ?? this.refusal);
    else if (this.hasLeft) return;
    else if (type === FrameType.Init) this.openStream(frame.readUInt32BE(Offset.Id), frame, refusal ?? this.refusal);
    else if (refusal !== undefined) this.streams.get(frame.readUInt32BE(Offset.Id))?.lifetime.memory.shed();
    else {
      const call = this.streams.get(frame.readUInt32BE(Offset.Id));
      call?.receive(frame);
      if (type === FrameType.Close && call?.answered === false && call.lifetime.reason !== undefined) this.countReset();
    }
  }

  private countReset(): void {
    if (!this.resets.take()) throw new Error("the caller resets streams too fast");
  }

  private openStream(id: number, frame: Buffer, refusal: BridgeError | undefined): void {
    if (this.streams.has(id)) throw new Error(`the stream ${id} is opened twice`);
    const init = decodeInit(frame);
    const { formats } = this.context;
    const compressor = formats.compressorById(init.contentEncoding);
    const refuse = (error: BridgeError): void => {
      this.context.onRefusedRequest?.(refusedRequest(init, this.peer), error);
      this.writeBuffer.add(encodeInitResponse(id, { ret: error.code, funcRet: 0, errorMessage: error.message }, init));
    };
    if (refusal !== undefined) refuse(refusal);
    else if (this.sheds(0)) refuse(SHED);
    else if (this.streams.size >= MAX_OPEN_STREAMS)
      refuse(
        new BridgeError(Code.Overloaded, `a connection may have ${MAX_OPEN_STREAMS} open streams`, { fault: "caller" }),
      );
    else if (compressor === undefined && init.contentEncoding !== 0)
      refuse(badRequest(`the compression ${init.contentEncoding} is unknown`));
    else {
      const call = new StreamCall(
        id,
        init,
        { serializer: formats.serializerById(init.contentType), compressor },
        this,
        frame.length,
      );
      this.streams.set(id, call);
      void call.serve(this.handler).then(() => {
        this.streams.delete(id);
        this.regulate();
      });
    }
  }
}
