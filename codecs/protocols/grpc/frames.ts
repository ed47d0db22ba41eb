import { SizeLimitExceeded } from "../../core/error.ts";
import type { Format } from "../../core/format.ts";
import type { Charge } from "../../core/memory/charge.ts";
import { type Message, message } from "../../core/payload.ts";
import { BufferList } from "../../util/buffer-list.ts";
import { allocate } from "../../util/slab.ts";

/** The framing that gRPC, gRPC-Web and Connect's streams share: a byte of flags, a length, and the bytes. */

export const FRAME_PREFIX_BYTES = 5;
const COMPRESSED = 0x01;

export interface Frame {
  readonly flags: number;
  readonly bytes: Buffer;
}

export function encodeFrame(flags: number, bytes: Buffer): Buffer {
  const frame = allocate(FRAME_PREFIX_BYTES + bytes.length);
  frame[0] = flags;
  frame.writeUInt32BE(bytes.length, 1);
  frame.set(bytes, FRAME_PREFIX_BYTES);
  return frame;
}

export function encodeMessage({ bytes, compressor }: Message): Buffer {
  return encodeFrame(compressor === undefined ? 0 : COMPRESSED, bytes);
}

export function decodeMessage({ flags, bytes }: Frame, format: Format): Message {
  if (flags > COMPRESSED) throw new Error(`a message has the unknown flags ${flags}`);
  if (flags === COMPRESSED && format.compressor === undefined)
    throw new Error("a message is compressed, but no known encoding is named");
  return message(bytes, format.serializer, flags === COMPRESSED ? format.compressor : undefined);
}

/** Cuts a byte stream into frames, copying only those that span chunks. */
export class FrameDecoder {
  private readonly maxBytes: number;
  private readonly pieces: BufferList;
  private needed: number = FRAME_PREFIX_BYTES;

  /** `memory` is charged for a frame while it arrives. If it has no room, `push` throws. */
  constructor(maxBytes: number, memory?: Charge) {
    this.pieces = new BufferList(memory);
    this.maxBytes = maxBytes;
  }

  /** Throws `SizeLimitExceeded` as soon as a frame's length is known. What follows the first `most` frames is kept uncut. */
  push(chunk: Buffer, most: number = Number.POSITIVE_INFINITY): Frame[] {
    const frames: Frame[] = [];
    let bytes = chunk;
    if (this.pieces.size > 0) {
      const lacking = this.needed - this.pieces.size;
      // A frame whose length is known is completed by itself, so that it is never copied again for what follows it.
      const isSized = this.needed > FRAME_PREFIX_BYTES;
      this.pieces.add(isSized && chunk.length > lacking ? chunk.subarray(0, lacking) : chunk, this.needed);
      if (chunk.length < lacking) return frames;
      bytes = this.pieces.take();
      if (isSized) {
        frames.push({ flags: bytes[0] ?? 0, bytes: bytes.subarray(FRAME_PREFIX_BYTES) });
        bytes = chunk.subarray(lacking);
      }
    }
    let start = 0;
    for (
      this.needed = FRAME_PREFIX_BYTES;
      bytes.length - start >= FRAME_PREFIX_BYTES && frames.length < most;
      this.needed = FRAME_PREFIX_BYTES
    ) {
      const length = bytes.readUInt32BE(start + 1);
      if (length > this.maxBytes) throw new SizeLimitExceeded(this.maxBytes);
      this.needed += length;
      if (bytes.length - start < this.needed) break;
      frames.push({ flags: bytes[start] ?? 0, bytes: bytes.subarray(start + FRAME_PREFIX_BYTES, start + this.needed) });
      start += this.needed;
    }
    if (start < bytes.length) this.pieces.add(bytes.subarray(start));
    return frames;
  }

  finish(): void {
    if (this.pieces.size > 0) throw new Error("the body ends in the middle of a message");
  }
}
