import { Flag, FRAME_HEAD_BYTES, FrameType, MAX_PAYLOAD_BYTES, PRIORITY_BYTES, read31Bits } from "./frames.ts";
import { ErrorCode, malformedFrame, Violation } from "./violation.ts";

export interface FrameSink {
  onFrame(type: number, flags: number, streamId: number, payload: Buffer): void;
}

/**
 * Cuts a byte stream into frames, and checks their lengths and stream ids. A DATA frame that spans chunks is handed
 * on as several, so that a large body is not copied. Any other is put together first.
 */
export class FrameReader {
  private readonly sink: FrameSink;
  /** Takes a head, or else a payload, that spans chunks. */
  private partial: Buffer | undefined = undefined;
  private filled: number = 0;
  /** The bytes of the current frame's payload that the sink has not been given. 0 between frames. */
  private left: number = 0;
  private type: number = 0;
  private flags: number = 0;
  private streamId: number = 0;

  constructor(sink: FrameSink) {
    this.sink = sink;
  }

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      const available = chunk.length - at;
      const { left } = this;
      if (this.partial !== undefined) at += this.fill(this.partial, chunk, at);
      else if (left === 0 && available >= FRAME_HEAD_BYTES) {
        this.readHead(chunk, at);
        at += FRAME_HEAD_BYTES;
      } else if (
        left > 0 &&
        (available >= left || (this.type === FrameType.Data && (this.flags & Flag.Padded) === 0))
      ) {
        const size = Math.min(left, available);
        this.deliver(chunk.subarray(at, at + size));
        at += size;
      } else this.partial = Buffer.allocUnsafe(left === 0 ? FRAME_HEAD_BYTES : left);
    }
  }

  private fill(partial: Buffer, chunk: Buffer, at: number): number {
    const copied = chunk.copy(partial, this.filled, at);
    this.filled += copied;
    if (this.filled < partial.length) return copied;
    this.partial = undefined;
    this.filled = 0;
    if (this.left === 0) this.readHead(partial, 0);
    else this.deliver(partial);
    return copied;
  }

  private readHead(bytes: Buffer, at: number): void {
    const lengthAndType = bytes.readInt32BE(at);
    const length = lengthAndType >>> 8;
    this.type = lengthAndType & 0xff;
    this.flags = bytes[at + 4] ?? 0;
    this.streamId = read31Bits(bytes, at + 5);
    this.left = length;
    if (length > MAX_PAYLOAD_BYTES)
      throw new Violation(
        `sent what is not HTTP/2, or a frame of over ${MAX_PAYLOAD_BYTES} bytes`,
        ErrorCode.FrameSizeError,
      );
    if (!mayHaveLength(this.type, this.flags, length)) throw malformedFrame(ErrorCode.FrameSizeError);
    if (!mayBeOnStream(this.type, this.streamId)) throw malformedFrame();
    if (length === 0) this.deliver(bytes.subarray(0, 0));
  }

  private deliver(payload: Buffer): void {
    this.left -= payload.length;
    this.sink.onFrame(this.type, this.left === 0 ? this.flags : 0, this.streamId, payload);
  }
}

function mayHaveLength(type: number, flags: number, length: number): boolean {
  switch (type) {
    case FrameType.Priority:
      return length === PRIORITY_BYTES;
    case FrameType.Reset:
    case FrameType.WindowUpdate:
      return length === 4;
    case FrameType.Settings:
      return flags & Flag.Ack ? length === 0 : length % 6 === 0;
    case FrameType.Ping:
      return length === 8;
    case FrameType.GoAway:
      return length >= 8;
    default:
      return true;
  }
}

function mayBeOnStream(type: number, streamId: number): boolean {
  if (type === FrameType.Settings || type === FrameType.Ping || type === FrameType.GoAway) return streamId === 0;
  return streamId !== 0 || type === FrameType.WindowUpdate || type > FrameType.Continuation;
}
