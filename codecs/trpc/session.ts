import type { Socket } from "node:net";
import type { Call, Handler, UnaryReply } from "../call.ts";
import { BridgeError, badRequest, callerLeft, messageOf, requestTooLarge } from "../error.ts";
import { IdTable } from "../id-table.ts";
import { Lifetime } from "../lifetime.ts";
import { NO_METADATA } from "../metadata.ts";
import type { Context, ListenOptions } from "../protocol.ts";
import { Code } from "../status.ts";
import { FrameSplitter, FrameType, frameTypeOf, isCutShort, totalLengthOf } from "./frame.ts";
import { Outbox } from "./outbox.ts";
import { outcomeOfError, SUCCESS } from "./status.ts";
import { decodeContent, decodeRequestHead, encodeResponseStart, metadataOf, type RequestHead } from "./unary.ts";

/** With this many calls open, or with replies unread, the connection is not read. */
const MAX_OPEN_CALLS = 4096;
/** Longer than any tRPC client keeps an idle connection, so that it is never we who close first. */
const IDLE_MS = 240_000;

/** One caller's connection to a tRPC listener. */
export class Session {
  private readonly socket: Socket;
  private readonly outbox: Outbox;
  private readonly options: ListenOptions;
  private readonly handler: Handler;
  private readonly context: Context;
  private readonly open: IdTable<{ id: number; call: Call }> = new IdTable();
  private callCount: number = 0;
  private draining: boolean = false;

  constructor(socket: Socket, options: ListenOptions, handler: Handler, context: Context) {
    this.socket = socket;
    this.outbox = new Outbox(socket, false);
    this.options = options;
    this.handler = handler;
    this.context = context;
    const splitter = new FrameSplitter(options.maxRequestBytes, (frame) => this.receive(frame));
    socket.on("data", (chunk: Buffer) => {
      try {
        splitter.push(chunk);
      } catch (thrown) {
        context.log.debug(
          { peer: socket.remoteAddress, cause: messageOf(thrown) },
          "closed a connection that is not tRPC",
        );
        socket.destroy();
      }
      this.regulate();
    });
    socket.on("drain", () => this.regulate());
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      for (const { call } of this.open.values()) if (!call.envelope.oneWay) call.lifetime.abort(callerLeft());
    });
    socket.setTimeout(IDLE_MS, () => {
      if (this.open.size === 0) socket.destroy();
    });
  }

  /** Closes once no call is open. */
  drain(): void {
    this.draining = true;
    this.regulate();
  }

  cut(): void {
    this.socket.destroy();
  }

  private regulate(): void {
    const { socket } = this;
    if (this.draining && this.open.size === 0) {
      this.outbox.flush();
      socket.destroySoon();
    } else if (this.open.size >= MAX_OPEN_CALLS || socket.writableNeedDrain) socket.pause();
    else if (socket.isPaused()) socket.resume();
  }

  private receive(frame: Buffer): void {
    if (frameTypeOf(frame) !== FrameType.Unary) throw new Error("streams are not served");
    let head: RequestHead | undefined;
    try {
      head = decodeRequestHead(frame);
      void this.serve(frame, head, this.callOf(frame, head));
    } catch (thrown) {
      const error =
        thrown instanceof BridgeError ? thrown : badRequest(`cannot read the request: ${messageOf(thrown)}`);
      if (!head?.oneWay) this.refuse(frame, head?.id ?? 0, error);
    }
  }

  private callOf(frame: Buffer, head: RequestHead): Call {
    if (isCutShort(frame)) {
      throw requestTooLarge(
        `the request's ${totalLengthOf(frame)} bytes are over the limit of ${this.options.maxRequestBytes}`,
      );
    }
    const { payload, attachment } = decodeContent(frame, head, this.context.formats);
    const { caller, callee, flags, oneWay } = head;
    const lifetime = new Lifetime();
    lifetime.limit(head.timeoutMs, Code.ServerBudgetSpent);
    const envelope = { caller, callee, flags, oneWay, metadata: metadataOf(head), attachment };
    return { path: head.func, envelope, payload, accepts: payload, lifetime };
  }

  private async serve(frame: Buffer, { id, oneWay }: RequestHead, call: Call): Promise<void> {
    const entry = { id: this.callCount++, call };
    this.open.add(entry);
    try {
      const reply = await this.handler(call);
      if (!oneWay) this.answer(frame, id, reply);
    } catch (thrown) {
      if (!oneWay) this.refuse(frame, id, BridgeError.from(thrown));
    }
    call.lifetime.finish();
    this.open.delete(entry);
    this.regulate();
  }

  private answer(request: Buffer, id: number, reply: UnaryReply): void {
    this.outbox.add(encodeResponseStart(request, id, SUCCESS, reply.metadata, reply));
    this.outbox.add(reply.payload.bytes);
    this.outbox.add(reply.attachment);
  }

  private refuse(request: Buffer, id: number, error: BridgeError): void {
    const outcome = outcomeOfError(error, this.options.production);
    try {
      this.outbox.add(encodeResponseStart(request, id, outcome, error.metadata, undefined));
    } catch {
      // The metadata does not fit in a head, and the code matters more.
      this.outbox.add(encodeResponseStart(request, id, outcome, NO_METADATA, undefined));
    }
  }
}
