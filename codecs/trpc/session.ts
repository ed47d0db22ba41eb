import type { Socket } from "node:net";
import type { Handler, Peer, Reply } from "../call.ts";
import { BridgeError, badRequest, callerLeft, messageOf, requestTooLarge } from "../error.ts";
import { IdTable } from "../id-table.ts";
import { merged, NO_METADATA } from "../metadata.ts";
import { peerOf } from "../net/listen.ts";
import type { Context, ListenOptions } from "../protocol.ts";
import { Code } from "../status.ts";
import { FrameSplitter, FrameType, frameTypeOf, isCutShort, Offset } from "./frame.ts";
import { Outbox } from "./outbox.ts";
import { metadataOfError, outcomeOfError, SUCCESS } from "./status.ts";
import { StreamCall, type StreamSession } from "./stream-call.ts";
import { decodeInit, encodeInitResponse } from "./stream-frames.ts";
import { decodeContent, decodeRequestHead, encodeResponseStart, type RequestHead } from "./unary.ts";
import { UnaryCall } from "./unary-call.ts";

/** With this many unary calls open, or with replies unread, the connection is not read. */
const MAX_OPEN_CALLS = 4096;
const MAX_OPEN_STREAMS = 10_000;

/** One caller's connection to a tRPC listener. */
export class Session implements StreamSession {
  readonly outbox: Outbox;
  readonly peer: Peer;
  readonly options: ListenOptions;
  private readonly socket: Socket;
  private readonly handler: Handler;
  private readonly context: Context;
  private readonly calls: IdTable<UnaryCall> = new IdTable();
  private readonly streams: Map<number, StreamCall> = new Map();
  private callCount: number = 0;
  private crowdedStreams: number = 0;
  private draining: boolean = false;

  constructor(socket: Socket, options: ListenOptions, handler: Handler, context: Context) {
    this.socket = socket;
    this.outbox = new Outbox(socket, false);
    this.peer = peerOf(socket);
    this.options = options;
    this.handler = handler;
    this.context = context;
    const splitter = new FrameSplitter(options.maxRequestBytes, (frame) => this.receive(frame));
    socket.on("data", (chunk: Buffer) => {
      try {
        splitter.push(chunk);
      } catch (thrown) {
        context.log.debug(
          { peer: this.peer.address, cause: messageOf(thrown) },
          "closed a connection that is not tRPC",
        );
        socket.destroy();
      }
      this.regulate();
    });
    socket.on("drain", () => this.regulate());
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      for (const call of [...this.calls.values(), ...this.streams.values()])
        if (!call.envelope.oneWay) call.lifetime.abort(callerLeft());
    });
    socket.setTimeout(options.idleMs).on("timeout", () => this.isIdle() && socket.destroy());
  }

  /** Closes once no call is open. */
  drain(): void {
    this.draining = true;
    this.regulate();
  }

  onCrowding(crowded: boolean): void {
    this.crowdedStreams += crowded ? 1 : -1;
    this.regulate();
  }

  private isIdle(): boolean {
    return this.calls.size === 0 && this.streams.size === 0;
  }

  private regulate(): void {
    const { socket } = this;
    if (this.draining && this.isIdle()) {
      this.outbox.flush();
      socket.destroySoon();
    } else if (this.calls.size >= MAX_OPEN_CALLS || this.crowdedStreams > 0 || socket.writableNeedDrain) socket.pause();
    else if (socket.isPaused()) socket.resume();
  }

  private receive(frame: Buffer): void {
    const type = frameTypeOf(frame);
    if (type === FrameType.Unary) this.receiveUnary(frame);
    else if (type === FrameType.Init) this.openStream(frame.readUInt32BE(Offset.Id), frame);
    else this.streams.get(frame.readUInt32BE(Offset.Id))?.receive(frame);
  }

  private openStream(id: number, frame: Buffer): void {
    if (this.streams.has(id)) throw new Error(`the stream ${id} is opened twice`);
    const init = decodeInit(frame);
    const { formats } = this.context;
    const compressor = formats.compressorById(init.contentEncoding);
    const refuse = (ret: number, errorMessage: string): void =>
      this.outbox.add(encodeInitResponse(id, { ret, funcRet: 0, errorMessage }, init));
    if (this.streams.size >= MAX_OPEN_STREAMS)
      refuse(Code.Overloaded, `a connection may have ${MAX_OPEN_STREAMS} open streams`);
    else if (compressor === undefined && init.contentEncoding !== 0)
      refuse(Code.BadRequest, `the compression ${init.contentEncoding} is unknown`);
    else {
      const call = new StreamCall(id, init, { serializer: formats.serializerById(init.contentType), compressor }, this);
      this.streams.set(id, call);
      void call.serve(this.handler).then(() => {
        this.streams.delete(id);
        this.regulate();
      });
    }
  }

  private receiveUnary(frame: Buffer): void {
    let head: RequestHead | undefined;
    try {
      head = decodeRequestHead(frame);
      if (isCutShort(frame))
        throw requestTooLarge(`the request is over the limit of ${this.options.maxRequestBytes} bytes`);
      void this.serve(
        frame,
        head,
        new UnaryCall(this.callCount++, head, decodeContent(frame, head, this.context.formats), this.peer),
      );
    } catch (thrown) {
      const error =
        thrown instanceof BridgeError ? thrown : badRequest(`cannot read the request: ${messageOf(thrown)}`);
      if (!head?.oneWay) this.refuse(frame, head?.id ?? 0, error);
    }
  }

  private async serve(frame: Buffer, { id, oneWay, timeoutMs }: RequestHead, call: UnaryCall): Promise<void> {
    this.calls.add(call);
    if (!this.options.ignoreCallerTimeout) call.lifetime.limit(timeoutMs, Code.ServerBudgetSpent);
    try {
      const reply = await this.handler(call);
      if (!oneWay) this.answer(frame, id, reply);
    } catch (thrown) {
      if (!oneWay) this.refuse(frame, id, BridgeError.from(thrown));
    }
    call.lifetime.finish();
    this.calls.delete(call);
    this.regulate();
  }

  private answer(request: Buffer, id: number, reply: Reply): void {
    if (reply.kind !== "unary") throw new Error("a unary call takes one message");
    this.outbox.add(encodeResponseStart(request, id, SUCCESS, merged(reply.metadata, reply.trailers), reply));
    this.outbox.add(reply.payload.bytes);
    this.outbox.add(reply.attachment);
  }

  private refuse(request: Buffer, id: number, error: BridgeError): void {
    const outcome = outcomeOfError(error, this.options.production);
    try {
      this.outbox.add(encodeResponseStart(request, id, outcome, metadataOfError(error), undefined));
    } catch {
      // The metadata does not fit in a head, and the code matters more.
      this.outbox.add(encodeResponseStart(request, id, outcome, NO_METADATA, undefined));
    }
  }
}
