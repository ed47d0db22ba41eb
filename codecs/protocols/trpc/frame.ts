import type { BridgeError } from "../../core/error.ts";
import type { Charge } from "../../core/memory/charge.ts";
import { reclaim } from "../../core/memory/reclaim.ts";
import { NO_BYTES } from "../../core/payload.ts";
import { BELIEVED_FROM_BYTES } from "../../util/buffer-list.ts";

/** The 16 big-endian bytes that start every frame. */
export const PREFIX_BYTES = 16;
export const MAX_HEAD_BYTES = 0xffff;
const MAGIC = 0x0930;
/** A smaller frame is never refused while it arrives, so control frames always get through. */
const CHARGED_FROM_BYTES = 16 * 1024;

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

/** Takes a frame. With a `refusal`, there was no memory for its body, and it is cut short. */
type FrameListener = (frame: Buffer, refusal?: BridgeError) => void;

/** Says who is charged for a frame that spans reads. `start` has at least its prefix and head, once those have come. */
type ChargeLookup = (start: Buffer | undefined) => Charge | undefined;

/**
 * Cuts a byte stream into frames, however it was split or joined. Of a frame whose body is over the
 * limit it keeps only the prefix and the head, so that its call can be refused and the others go on.
 * It does the same when there is no memory for the body.
 */
export class FrameSplitter {
  private readonly maxBodyBytes: number;
  private readonly onFrame: FrameListener;
  private readonly chargeFor: ChargeLookup | undefined;
  private charge: Charge | undefined = undefined;
  private chargedBytes: number = 0;
  private refusal: BridgeError | undefined = undefined;
  private partial: Buffer = NO_BYTES;
  private filled: number = 0;
  private toSkip: number = 0;

  constructor(maxBodyBytes: number, onFrame: FrameListener, chargeFor?: ChargeLookup) {
    this.chargeFor = chargeFor;
    this.maxBodyBytes = maxBodyBytes;
    this.onFrame = onFrame;
  }

  get isInFrame(): boolean {
    return this.filled > 0 || this.toSkip > 0;
  }

  /** Throws if the bytes are not tRPC, after which the connection is of no more use. */
  push(chunk: Buffer): void {
    let position = 0;
    if (this.charge?.isClosed) this.dropBody(this.charge.refusal);
    while (position < chunk.length) {
      const available = chunk.length - position;
      if (this.toSkip > 0) {
        const skipped = Math.min(this.toSkip, available);
        this.toSkip -= skipped;
        reclaim(skipped);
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

  /** Gives up the body of the frame that is arriving. */
  dropBody(refusal: BridgeError): void {
    const { partial, filled } = this;
    if (filled < PREFIX_BYTES) return;
    this.releaseCharge();
    this.refusal = refusal;
    if (filled >= headEndOf(partial)) this.deliverGathered(Buffer.from(partial.subarray(0, headEndOf(partial))));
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
    return total - headEnd > this.maxBodyBytes || this.refusal !== undefined ? headEnd : total;
  }

  private gather(chunk: Buffer, position: number): number {
    const wanted = this.lengthToKeep(this.partial, 0, this.filled);
    const count = Math.min(wanted - this.filled, chunk.length - position);
    if (this.filled + count > this.partial.length && !this.grow(this.filled + count, wanted)) return position;
    this.filled += chunk.copy(this.partial, this.filled, position, position + count);
    this.charge?.awaitPeer();
    if (this.filled === this.lengthToKeep(this.partial, 0, this.filled))
      this.deliverGathered(this.partial.subarray(0, this.filled));
    return position + count;
  }

  /** Memory follows the bytes that came, until enough have come for the promised length to be believed. */
  private grow(needed: number, wanted: number): boolean {
    const { partial, filled } = this;
    const hasHead = filled >= PREFIX_BYTES && filled >= headEndOf(partial);
    const size = hasHead && needed >= BELIEVED_FROM_BYTES ? wanted : Math.min(wanted, needed * 4);
    if (size > CHARGED_FROM_BYTES && this.refusal === undefined)
      this.charge ??= this.chargeFor?.(hasHead ? partial : undefined);
    const { charge } = this;
    if (charge !== undefined && !charge.tryAdd(size - this.chargedBytes)) {
      this.dropBody(charge.refusal);
      return false;
    }
    if (charge !== undefined) this.chargedBytes = size;
    this.partial = Buffer.allocUnsafe(size);
    partial.copy(this.partial, 0, 0, filled);
    return true;
  }

  /** Whoever takes the frame is charged for it anew. */
  private deliverGathered(frame: Buffer): void {
    const { refusal } = this;
    this.toSkip = totalLengthOf(frame) - this.filled;
    this.partial = NO_BYTES;
    this.filled = 0;
    this.refusal = undefined;
    this.releaseCharge();
    this.onFrame(frame, refusal);
  }

  private releaseCharge(): void {
    this.charge?.stopWaiting();
    this.charge?.release(this.chargedBytes);
    this.charge = undefined;
    this.chargedBytes = 0;
  }

  private deliver(frame: Buffer): void {
    this.toSkip = totalLengthOf(frame) - frame.length;
    this.onFrame(frame);
  }
}
