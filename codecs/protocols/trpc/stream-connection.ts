import type { Socket } from "node:net";
import type { MessageStream, StreamReply } from "../../core/call.ts";
import { BridgeError, backendFailure, messageOf, replyTooLarge, unsupported } from "../../core/error.ts";
import type { Format } from "../../core/format.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import { type Metadata, NO_METADATA, withoutEchoes } from "../../core/metadata.ts";
import { message } from "../../core/payload.ts";
import type { ConnectOptions, Context, Outbound } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import { formatAddress } from "../../transport/net/address.ts";
import { dial } from "../../transport/net/dial.ts";
import { readPastFailedWrites } from "../../transport/net/node-internals.ts";
import { WriteBuffer } from "../../transport/net/write-buffer.ts";
import { Channel, WINDOW_BYTES } from "./channel.ts";
import { FrameSplitter, FrameType, frameTypeOf, isCutShort, Offset, PREFIX_BYTES } from "./frame.ts";
import { errorOfStreamOutcome, SUCCESS } from "./status.ts";
import { decodeClose, decodeFeedback, decodeInit, encodeClose, encodeInitRequest } from "./stream-frames.ts";
import { compressorOf } from "./unary.ts";

/** Go reserves the ids below. */
const FIRST_STREAM_ID = 100;
/** A server answers INIT before its handler runs, so a long wait means a dead connection. */
const INIT_TIMEOUT_MS = 10_000;
const LINGER_MS = 1000;

interface OpenStream {
  readonly id: number;
  readonly channel: Channel;
  readonly lifetime: Lifetime;
  readonly sent: Metadata;
  readonly requests: MessageStream;
  readonly resolve: (reply: StreamReply) => void;
  readonly reject: (error: BridgeError) => void;
  /** Known once the server has answered INIT. */
  replyFormat: { readonly serializer: Format["serializer"]; readonly compression: number } | undefined;
  halfClosed: boolean;
  trailers: Metadata;
}

/**
 * A connection that carries one stream at a time. Go and Java let a handler run on after a RESET, so
 * only closing the connection cancels for sure; and a stalled stream then holds up no other.
 */
export class StreamConnection {
  private readonly socket: Socket;
  private readonly writeBuffer: WriteBuffer;
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private readonly onIdle: (connection: StreamConnection, reusable: boolean) => void;
  private connected: boolean = false;
  private nextId: number = FIRST_STREAM_ID;
  private stream: OpenStream | undefined = undefined;

  constructor(options: ConnectOptions, context: Context, onIdle: StreamConnection["onIdle"]) {
    this.options = options;
    this.context = context;
    this.onIdle = onIdle;
    this.socket = dial(options.address, options.tls, undefined, () => {
      this.connected = true;
      this.writeBuffer.release();
    });
    readPastFailedWrites(this.socket);
    this.writeBuffer = new WriteBuffer(this.socket, true);
    const splitter = new FrameSplitter(
      options.maxReplyBytes,
      (frame, refusal) => this.receive(frame, refusal),
      () => this.stream?.lifetime.memory,
    );
    this.socket.on("data", (chunk: Buffer) => {
      try {
        splitter.push(chunk);
      } catch (thrown) {
        this.broke(Code.FrameUnreadable, messageOf(thrown));
      }
    });
    this.socket.on("error", (error) =>
      this.broke(this.connected ? Code.NetworkFailed : Code.ConnectFailed, messageOf(error)),
    );
    this.socket.on("end", () => this.broke(Code.NetworkFailed, "the backend closed the connection"));
    this.socket.on("timeout", () =>
      this.broke(Code.NetworkFailed, `the backend did not answer INIT in ${INIT_TIMEOUT_MS} ms`),
    );
  }

  open(lifetime: Lifetime, outbound: Outbound, requests: MessageStream): Promise<StreamReply> {
    return new Promise((resolve, reject) => {
      const id = this.nextId++;
      const channel = new Channel(id, this.writeBuffer, lifetime, (crowded) =>
        crowded ? this.socket.pause() : this.socket.resume(),
      );
      const sent = outbound.envelope.metadata;
      const stream: OpenStream = {
        id,
        channel,
        lifetime,
        sent,
        requests,
        resolve,
        reject,
        replyFormat: undefined,
        halfClosed: false,
        trailers: NO_METADATA,
      };
      this.stream = stream;
      this.socket.setTimeout(INIT_TIMEOUT_MS);
      // The implementations disagree on compressed streams, so none is asked for.
      this.writeBuffer.add(
        encodeInitRequest(id, outbound, {
          window: WINDOW_BYTES,
          contentType: requests.serializer.trpcId,
          contentEncoding: 0,
        }),
      );
      lifetime.onAbort({ abort: (reason) => this.reset(stream, reason) });
    });
  }

  close(): void {
    const { socket } = this;
    this.onIdle(this, false);
    if (!this.connected || socket.writableEnded) socket.destroy();
    else {
      // A TCP reset in the middle of its write can make tRPC-Go's tnet lose the next connection that it accepts.
      const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
      socket
        .removeAllListeners("data")
        .on("close", () => clearTimeout(timer))
        .end()
        .resume()
        .unref();
    }
  }

  private receive(frame: Buffer, refusal: BridgeError | undefined): void {
    const { stream } = this;
    const type = frameTypeOf(frame);
    // Go answers a late frame of a finished stream with a RESET of its own.
    if (stream === undefined || type === FrameType.Unary || frame.readUInt32BE(Offset.Id) !== stream.id) return;
    if (refusal !== undefined) stream.lifetime.abort(refusal);
    else if (isCutShort(frame)) this.reset(stream, replyTooLarge(this.options.maxReplyBytes));
    else if (type === FrameType.Init) this.accepted(stream, frame);
    else if (type === FrameType.Feedback) stream.channel.addCredit(decodeFeedback(frame));
    else if (type === FrameType.Close) {
      const close = decodeClose(frame);
      stream.trailers = withoutEchoes(close.metadata, stream.sent);
      const error = errorOfStreamOutcome(close, close.isReset, stream.trailers);
      if (error === undefined && stream.replyFormat === undefined)
        throw new Error("the backend sent CLOSE before INIT");
      this.finish(stream, error, stream.halfClosed);
    } else if (stream.replyFormat === undefined) throw new Error("the backend sent DATA before INIT");
    else {
      const bytes = frame.subarray(PREFIX_BYTES);
      const { serializer, compression } = stream.replyFormat;
      stream.channel.receive(message(bytes, serializer, compressorOf(compression, bytes, this.context.formats)));
    }
  }

  private accepted(stream: OpenStream, frame: Buffer): void {
    if (stream.replyFormat !== undefined) throw new Error("the backend sent INIT twice");
    this.socket.setTimeout(0);
    const init = decodeInit(frame);
    const error = errorOfStreamOutcome(init, false, NO_METADATA);
    if (error !== undefined) {
      this.finish(stream, error, true);
      return;
    }
    // Go gives each frame for a unary method to its handler, and sends it back. Our own CLOSE would pass for success.
    if (init.func !== "") {
      this.finish(stream, unsupported(`${init.func} is a unary method, and this call asks for a stream`), false);
      return;
    }
    // C++ says 0 whatever it was asked for.
    const serializer =
      init.contentType === 0 ? stream.requests.serializer : this.context.formats.serializerById(init.contentType);
    stream.replyFormat = { serializer, compression: init.contentEncoding };
    stream.channel.open(init.window, true);
    resolveStream(stream);
    this.sendRequests(stream).catch(
      (thrown: unknown) => stream.channel.ended || stream.lifetime.abort(BridgeError.from(thrown)),
    );
  }

  private async sendRequests(stream: OpenStream): Promise<void> {
    const { channel } = stream;
    for await (const { bytes } of stream.requests.messages) {
      await channel.send(bytes);
      if (channel.ended) return;
    }
    if (channel.ended) return;
    stream.halfClosed = true;
    this.writeBuffer.add(encodeClose(stream.id, { ...SUCCESS, isReset: false, metadata: NO_METADATA }));
  }

  private reset(stream: OpenStream, reason: BridgeError): void {
    if (this.stream !== stream) return;
    const outcome = { ret: Code.Cancelled, funcRet: 0, errorMessage: reason.message };
    this.writeBuffer.add(encodeClose(stream.id, { ...outcome, isReset: true, metadata: NO_METADATA }));
    this.writeBuffer.flush();
    this.finish(stream, reason, false);
  }

  private broke(code: number, cause: string): void {
    if (this.stream === undefined) this.close();
    else
      this.finish(
        this.stream,
        backendFailure(code, formatAddress(this.options.address), cause, !this.connected),
        false,
      );
  }

  private finish(stream: OpenStream, error: BridgeError | undefined, reusable: boolean): void {
    this.stream = undefined;
    stream.channel.end();
    stream.channel.incoming.close(error);
    if (error === undefined) resolveStream(stream);
    else stream.reject(error);
    if (reusable) {
      this.socket.setTimeout(this.options.idleMs);
      this.onIdle(this, true);
    } else this.close();
  }
}

function resolveStream(stream: OpenStream): void {
  stream.resolve({
    kind: "stream",
    metadata: NO_METADATA,
    messages: stream.channel.incoming,
    trailers: () => stream.trailers,
  });
}
