import type { WriteBuffer } from "../net/write-buffer.ts";
import {
  checkPriority,
  Flag,
  FRAME_HEAD_BYTES,
  FrameType,
  MAX_PAYLOAD_BYTES,
  PRIORITY_BYTES,
  startFrame,
  unpadded,
} from "./frames.ts";
import { HeaderDecoder, type HeaderList } from "./hpack/decoder.ts";
import { ErrorCode, malformedFrame, Violation } from "./violation.ts";

/**
 * A header block that is over the limit by up to this much is still read, to keep the table in step, so that no other
 * call fails with it.
 */
const EXCESS_BYTES = 256 * 1024;
/** Each frame of a block counts as at least this large, or tiny ones could come by the thousand. */
const LEAST_FRAME_BYTES = 2048;

/** Up to this size, a loop costs less than a call into Node. Blocks of fields that are in the table are shorter. */
const SHORT_BLOCK_BYTES = 12;

/** Sends an encoded header block, as many frames as it takes. `block` has one byte to a character. */
export function sendHeaderBlock(writeBuffer: WriteBuffer, streamId: number, block: string, ends: boolean): void {
  let at = 0;
  do {
    const piece = block.slice(at, at + MAX_PAYLOAD_BYTES);
    const isFirst = at === 0;
    at += piece.length;
    const flags = (at === block.length ? Flag.EndHeaders : 0) | (isFirst && ends ? Flag.EndStream : 0);
    const type = isFirst ? FrameType.Headers : FrameType.Continuation;
    const frame = startFrame(type, flags, streamId, piece.length, piece.length);
    if (piece.length > SHORT_BLOCK_BYTES) frame.write(piece, FRAME_HEAD_BYTES, "latin1");
    else for (let index = 0; index < piece.length; index++) frame[FRAME_HEAD_BYTES + index] = piece.charCodeAt(index);
    writeBuffer.add(frame);
  } while (at < block.length);
}

/** Joins a HEADERS frame and its CONTINUATION frames, and decodes them. */
export class HeaderReader {
  /** True between a HEADERS frame and its last CONTINUATION, when every frame must come to this reader. */
  isInBlock: boolean = false;
  /** Whether the last block ends its stream. */
  endsStream: boolean = false;
  private readonly decoder: HeaderDecoder;
  private readonly maxBytes: number;
  private readonly pieces: Buffer[] = [];
  private size: number = 0;
  private streamId: number = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
    this.decoder = new HeaderDecoder(maxBytes);
  }

  /** Gives the headers once the block is whole. */
  push(type: number, flags: number, streamId: number, payload: Buffer): HeaderList | undefined {
    const isExpected = this.isInBlock
      ? type === FrameType.Continuation && streamId === this.streamId
      : type === FrameType.Headers;
    if (!isExpected) throw malformedFrame();
    const piece = this.isInBlock ? payload : this.begin(flags, streamId, payload);
    this.size += Math.max(piece.length, LEAST_FRAME_BYTES);
    if (this.size > this.maxBytes + EXCESS_BYTES)
      throw new Violation(`sent headers over the limit of ${this.maxBytes} bytes`, ErrorCode.EnhanceYourCalm);
    this.isInBlock = (flags & Flag.EndHeaders) === 0;
    if (!this.isInBlock && this.pieces.length === 0) return this.decoder.decode(piece);
    this.pieces.push(piece);
    return this.isInBlock ? undefined : this.decoder.decode(Buffer.concat(this.pieces.splice(0)));
  }

  private begin(flags: number, streamId: number, payload: Buffer): Buffer {
    this.streamId = streamId;
    this.endsStream = (flags & Flag.EndStream) !== 0;
    this.size = 0;
    const content = unpadded(payload, flags);
    if ((flags & Flag.Priority) === 0) return content;
    checkPriority(content, streamId);
    return content.subarray(PRIORITY_BYTES);
  }
}
