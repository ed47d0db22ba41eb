import { NO_BYTES } from "../../core/payload.ts";

/** The 16 big-endian bytes that start every frame. */
export const PREFIX_BYTES = 16;
export const MAX_HEAD_BYTES = 0xffff;
const MAGIC = 0x0930;

export const enum Offset {
  Magic = 0,
  /** Two bytes: unary or stream, then the stream frame's type. */
  Type = 2,
  TotalLength = 4,
  HeadLength = 8,
  Id = 10,
  Version = 14,
}

export const enum FrameType {
  Unary = 0x000,
  Init = 0x101,
  Data = 0x102,
  Feedback = 0x103,
  Close = 0x104,
}

export function writePrefix(
  view: DataView,
  type: FrameType,
  totalLength: number,
  headLength: number,
  id: number,
  version: number,
): void {
  view.setUint16(Offset.Magic, MAGIC);
  view.setUint16(Offset.Type, type);
  view.setUint32(Offset.TotalLength, totalLength);
  view.setUint16(Offset.HeadLength, headLength);
  view.setUint32(Offset.Id, id);
  view.setUint16(Offset.Version, version << 8);
}

export function frameTypeOf(frame: Buffer): FrameType {
  return frame[Offset.Type] === 0 ? FrameType.Unary : frame.readUInt16BE(Offset.Type);
}

function totalLengthOf(frame: Buffer): number {
  return frame.readUInt32BE(Offset.TotalLength);
}

export function headEndOf(frame: Buffer): number {
  return PREFIX_BYTES + frame.readUInt16BE(Offset.HeadLength);
}

/** Whether the splitter dropped the frame's body for its size. */
export function isCutShort(frame: Buffer): boolean {
  return frame.length < totalLengthOf(frame);
}

/** Throws unless the datagram is one whole unary frame. A body over the limit is dropped, as by the splitter. */
export function frameOfDatagram(datagram: Buffer, maxBodyBytes: number): Buffer {
  const isWhole =
    datagram.length >= PREFIX_BYTES &&
    datagram.readUInt16BE(Offset.Magic) === MAGIC &&
    totalLengthOf(datagram) === datagram.length &&
    headEndOf(datagram) <= datagram.length;
  if (!isWhole || frameTypeOf(datagram) !== FrameType.Unary) throw new Error("the datagram is not one unary frame");
  const headEnd = headEndOf(datagram);
  return datagram.length - headEnd > maxBodyBytes ? datagram.subarray(0, headEnd) : datagram;
}

/**
 * Cuts a byte stream into frames, however it was split or joined. Of a frame whose body is over the
 * limit it keeps only the prefix and the head, so that its call can be refused and the others go on.
 */
export class FrameSplitter {
  private readonly maxBodyBytes: number;
  private readonly onFrame: (frame: Buffer) => void;
  private partial: Buffer = NO_BYTES;
  private filled: number = 0;
  private toSkip: number = 0;

  constructor(maxBodyBytes: number, onFrame: (frame: Buffer) => void) {
    this.maxBodyBytes = maxBodyBytes;
    this.onFrame = onFrame;
  }

  get isInFrame(): boolean {
    return this.filled > 0 || this.toSkip > 0;
  }

  /** Throws if the bytes are not tRPC, after which the connection is of no more use. */
  push(chunk: Buffer): void {
    let position = 0;
    while (position < chunk.length) {
      const available = chunk.length - position;
      if (this.toSkip > 0) {
        const skipped = Math.min(this.toSkip, available);
        this.toSkip -= skipped;
        position += skipped;
        continue;
      }
      const length = this.filled === 0 ? this.lengthToKeep(chunk, position, available) : Number.POSITIVE_INFINITY;
      if (length > available) position = this.gather(chunk, position);
      else {
        position += length;
        this.deliver(length === chunk.length ? chunk : chunk.subarray(position - length, position));
      }
    }
  }

  /** How much of a frame to keep, as far as the available bytes tell. Until its prefix is whole, that is just the prefix. */
  private lengthToKeep(bytes: Buffer, start: number, available: number): number {
    if (available >= 2 && bytes.readUInt16BE(start) !== MAGIC) {
      throw new Error(
        `expected a tRPC frame, got ${JSON.stringify(bytes.toString("latin1", start, start + Math.min(available, 12)))}`,
      );
    }
    if (available < PREFIX_BYTES) return PREFIX_BYTES;
    const total = bytes.readUInt32BE(start + Offset.TotalLength);
    const headEnd = PREFIX_BYTES + bytes.readUInt16BE(start + Offset.HeadLength);
    if (total < headEnd) throw new Error(`a frame of ${total} bytes cannot hold its head`);
    return total - headEnd > this.maxBodyBytes ? headEnd : total;
  }

  private gather(chunk: Buffer, position: number): number {
    const wanted = this.lengthToKeep(this.partial, 0, this.filled);
    const count = Math.min(wanted - this.filled, chunk.length - position);
    if (this.filled + count > this.partial.length) {
      // Memory follows the bytes that came, not the length that was promised.
      const larger = Buffer.allocUnsafe(Math.min(wanted, (this.filled + count) * 4));
      this.partial.copy(larger, 0, 0, this.filled);
      this.partial = larger;
    }
    this.filled += chunk.copy(this.partial, this.filled, position, position + count);
    if (this.filled === this.lengthToKeep(this.partial, 0, this.filled)) {
      const frame = this.partial;
      this.partial = NO_BYTES;
      this.filled = 0;
      this.deliver(frame);
    }
    return position + count;
  }

  private deliver(frame: Buffer): void {
    this.toSkip = totalLengthOf(frame) - frame.length;
    this.onFrame(frame);
  }
}
