import type { MessageStream } from "../../core/call.ts";
import type { DialectExchange } from "../../core/dialect.ts";
import { BridgeError, messageOf, requestTooLarge, SizeLimitExceeded } from "../../core/error.ts";
import type { Format, Serializer } from "../../core/format.ts";
import { MESSAGE_OVERHEAD_BYTES } from "../../core/memory/message-queue.ts";
import { reserve } from "../../core/memory/workspace.ts";
import type { Message } from "../../core/payload.ts";
import { Code, type Status } from "../../core/status.ts";
import { mayAccept } from "../http/negotiation.ts";
import { decodeMessage, FRAME_PREFIX_BYTES, FrameDecoder } from "./frames.ts";

/** Reads a body of length-prefixed messages, as in gRPC, gRPC-Web and Connect's streams. */
export abstract class FramedCodec {
  /** Replies are compressed only for a caller that compresses, unless its list of encodings leaves its own out. */
  readonly accepts: Format;
  protected readonly exchange: DialectExchange;
  /** Whether `unwrap` does anything. */
  protected readonly isWrapped: boolean = false;
  private readonly sends: Format;
  private readonly encoding: string;

  constructor(exchange: DialectExchange, serializer: Serializer, encodingHeader: string, acceptHeader: string) {
    this.exchange = exchange;
    this.encoding = exchange.headers[encodingHeader]?.toString() ?? "identity";
    this.sends = { serializer, compressor: exchange.formats.compressorByHttpName(this.encoding) };
    const isReadable = this.sends.compressor === undefined || mayAccept(exchange.headers[acceptHeader], this.encoding);
    this.accepts = isReadable ? this.sends : { serializer, compressor: undefined };
  }

  message(): Promise<Message> {
    this.checkRequest();
    return this.exchange.wholeBody(FRAME_PREFIX_BYTES).then((body) => {
      const messages = this.decode(new FrameDecoder(this.exchange.options.maxRequestBytes), body, true, 2);
      const [sole] = messages;
      if (messages.length === 1 && sole !== undefined) {
        // A body in base64 has been decoded into a copy.
        if (this.isWrapped) reserve(this.exchange.lifetime, sole.bytes.length);
        return sole;
      }
      const count = messages.length === 0 ? "none" : "several";
      throw protocolError("UNIMPLEMENTED", `the method takes one message, and got ${count}`);
    });
  }

  messages(): MessageStream {
    this.checkRequest();
    return { serializer: this.accepts.serializer, messages: this.pulled() };
  }

  /** Decodes a chunk, for a dialect whose body is encoded as a whole. */
  protected unwrap(chunk: Buffer): Buffer {
    return chunk;
  }

  private async *pulled(): AsyncGenerator<Message> {
    const decoder = new FrameDecoder(this.exchange.options.maxRequestBytes, this.exchange.lifetime.memory);
    const { lifetime } = this.exchange;
    for await (const chunk of this.exchange.chunks()) {
      const messages = this.decode(decoder, chunk, false);
      // One read can hold thousands of messages, which wait here while the backend is slow.
      const waitingBytes = messages.length > 1 ? chunk.length + messages.length * MESSAGE_OVERHEAD_BYTES : 0;
      reserve(lifetime, waitingBytes);
      yield* messages;
      lifetime.memory.release(waitingBytes, false);
    }
    yield* this.decode(decoder, Buffer.alloc(0), true);
  }

  private decode(decoder: FrameDecoder, chunk: Buffer, isLast: boolean, most?: number): Message[] {
    try {
      const frames = decoder.push(this.unwrap(chunk), most);
      if (isLast && frames.length !== most) decoder.finish();
      return frames.map((frame) => decodeMessage(frame, this.sends));
    } catch (thrown) {
      if (thrown instanceof BridgeError) throw thrown;
      if (thrown instanceof SizeLimitExceeded)
        throw requestTooLarge(`a message is over the limit of ${this.exchange.options.maxRequestBytes} bytes`);
      throw protocolError("INTERNAL", `cannot read the request: ${messageOf(thrown)}`);
    }
  }

  private checkRequest(): void {
    const { verb } = this.exchange;
    if (verb !== "POST") throw protocolError("UNIMPLEMENTED", `a method is called with POST, not ${verb}`);
    if (this.sends.compressor === undefined && this.encoding !== "identity") {
      throw protocolError("UNIMPLEMENTED", "the request's encoding is not supported; use gzip or deflate");
    }
  }
}

/** gRPC prescribes which status each breach of its protocol gets. */
export function protocolError(status: Status, message: string): BridgeError {
  return new BridgeError(Code.BadRequest, message, { fault: "caller", status });
}
