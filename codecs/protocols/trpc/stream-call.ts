import type { Call, Handler, MessageStream, Peer } from "../../core/call.ts";
import { BridgeError, callerLeft, requestTooLarge } from "../../core/error.ts";
import { firstMessage } from "../../core/first-message.ts";
import type { Format } from "../../core/format.ts";
import { type Metadata, merged } from "../../core/metadata.ts";
import { type Message, message, NO_BYTES } from "../../core/payload.ts";
import type { ListenOptions } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import type { WriteBuffer } from "../../transport/net/write-buffer.ts";
import { TrpcCall } from "./call.ts";
import { Channel, WINDOW_BYTES } from "./channel.ts";
import { FrameType, frameTypeOf, isCutShort, PREFIX_BYTES } from "./frame.ts";
import { metadataOfError, SUCCESS, streamOutcomeOfError } from "./status.ts";
import {
  decodeClose,
  decodeFeedback,
  encodeClose,
  encodeInitResponse,
  type Init,
  type Terms,
} from "./stream-frames.ts";
import type { ReturnCodes } from "./unary.ts";

const USUAL_INIT_BYTES = 2048;

export interface StreamSession {
  readonly writeBuffer: WriteBuffer;
  readonly peer: Peer;
  readonly options: ListenOptions;
  onCrowding(crowded: boolean): void;
}

/** A stream that a tRPC caller has opened. */
export class StreamCall extends TrpcCall {
  readonly mode: Call["mode"] = "stream";
  private readonly id: number;
  private readonly session: StreamSession;
  private readonly channel: Channel;
  private readonly terms: Terms;
  private readonly initBytes: number;
  /** Whether its INIT has had its answer. */
  answered: boolean = false;

  constructor(id: number, init: Init, format: Format, session: StreamSession, initBytes: number) {
    const { caller, callee, flags, metadata, contentType, contentEncoding } = init;
    super(init.func, { caller, callee, flags, oneWay: false, metadata, attachment: NO_BYTES }, format, session.peer);
    this.id = id;
    this.initBytes = initBytes;
    this.session = session;
    this.terms = { window: init.window === 0 ? 0 : WINDOW_BYTES, contentType, contentEncoding };
    // A caller with a window must always be read, for its FEEDBACK. What it sends past ours is bounded by the memory budget.
    this.channel = new Channel(
      id,
      session.writeBuffer,
      this.lifetime,
      (crowded) => init.window === 0 && session.onCrowding(crowded),
    );
    this.channel.open(init.window, init.window !== 0);
  }

  message(): Promise<Message> {
    this.answerInit(SUCCESS);
    return firstMessage(this.channel.incoming);
  }

  messages(): MessageStream {
    return { serializer: this.accepts.serializer, messages: this.pulled() };
  }

  receive(frame: Buffer): void {
    const { channel, lifetime } = this;
    const type = frameTypeOf(frame);
    if (type === FrameType.Data) lifetime.requestBytes += frame.length - PREFIX_BYTES;
    if (isCutShort(frame))
      lifetime.abort(requestTooLarge(`a message is over the limit of ${this.session.options.maxRequestBytes} bytes`));
    else if (type === FrameType.Data)
      channel.receive(message(frame.subarray(PREFIX_BYTES), this.accepts.serializer, this.accepts.compressor));
    else if (type === FrameType.Feedback) channel.addCredit(decodeFeedback(frame));
    else if (type === FrameType.Close) {
      const { isReset, ret, funcRet } = decodeClose(frame);
      if (isReset || ret !== 0 || funcRet !== 0) {
        channel.end();
        lifetime.abort(callerLeft());
      } else channel.incoming.close();
    }
  }

  async serve(handler: Handler): Promise<void> {
    try {
      const replying = handler(this);
      // The metadata is kept as a part of the frame that it came in.
      if (this.initBytes > USUAL_INIT_BYTES) this.lifetime.memory.add(this.initBytes, false);
      const reply = await replying;
      if (reply.kind === "http") throw new Error("a tRPC caller cannot take an HTTP response");
      this.answerInit(SUCCESS);
      for await (const each of reply.kind === "unary" ? [reply.payload] : reply.messages)
        await this.channel.send(await this.encoded(each));
      this.close(SUCCESS, merged(reply.metadata, reply.kind === "unary" ? reply.trailers : reply.trailers()));
      this.lifetime.finish();
    } catch (thrown) {
      const error = this.lifetime.failureFor(thrown);
      this.close(streamOutcomeOfError(error, this.session.options.production), metadataOfError(error));
      this.lifetime.abort(error);
    }
  }

  /** INIT is answered when the first message is wanted, so that a refusal by the backend can still be its answer. */
  private async *pulled(): AsyncGenerator<Message> {
    this.answerInit(SUCCESS);
    yield* this.channel.incoming;
  }

  /** A stream has one format, fixed at INIT, where the gateway leaves short messages uncompressed. */
  private encoded({ bytes, serializer, compressor }: Message): Buffer | Promise<Buffer> {
    const wanted = this.accepts;
    if (serializer.trpcId !== wanted.serializer.trpcId) {
      throw new BridgeError(
        Code.ReplyUnwritable,
        `the reply is ${serializer.name}, and needs a schema to be converted`,
        { fault: "gateway" },
      );
    }
    return compressor !== undefined || wanted.compressor === undefined || bytes.length === 0
      ? bytes
      : wanted.compressor.compress(bytes);
  }

  private answerInit(outcome: ReturnCodes): void {
    if (!this.answered) this.session.writeBuffer.add(encodeInitResponse(this.id, outcome, this.terms));
    this.answered = true;
  }

  private close(outcome: ReturnCodes, metadata: Metadata): void {
    // INIT can carry only a framework code, and no metadata.
    const fitsInit = !this.answered && outcome.funcRet === 0 && metadata.size === 0;
    this.answerInit(fitsInit ? outcome : SUCCESS);
    if (!fitsInit && !this.channel.ended)
      this.session.writeBuffer.add(encodeClose(this.id, { ...outcome, isReset: false, metadata }));
    this.channel.end();
    this.channel.incoming.close(callerLeft());
  }
}
