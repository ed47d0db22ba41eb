import { SizeLimitExceeded } from "../../core/error.ts";
import { allocate } from "../../util/slab.ts";
import { viewOf } from "./wire.ts";

const INITIAL_BYTES = 16 * 1024;
/** A larger scratch buffer is let go after use, so that one big message does not pin its memory. */
const RETAINED_BYTES = 256 * 1024;
/** Always free after `reserve`, so that callers may write one scalar or overshoot by a word unchecked. */
const SLACK_BYTES = 64;

/** Builds one output at a time in a reused buffer. */
export class ByteWriter {
  bytes: Buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  view: DataView = viewOf(this.bytes);
  length: number = 0;
  private room: number = INITIAL_BYTES - SLACK_BYTES;
  private maxBytes: number = Number.POSITIVE_INFINITY;

  reset(maxBytes: number = Number.POSITIVE_INFINITY): void {
    this.length = 0;
    this.maxBytes = maxBytes;
    if (this.bytes.length > RETAINED_BYTES) this.adopt(Buffer.allocUnsafeSlow(INITIAL_BYTES));
  }

  /** Returns a copy of the output, and starts anew. */
  finish(): Buffer {
    if (this.length > this.maxBytes) throw new SizeLimitExceeded(this.maxBytes);
    const output = allocate(this.length);
    this.bytes.copy(output, 0, 0, this.length);
    this.reset();
    return output;
  }

  /** Makes room for `count` more bytes, which may replace `bytes` and `view`. */
  reserve(count: number): void {
    if (this.length + count > this.room) this.grow(count);
  }

  byte(value: number): void {
    this.reserve(1);
    this.view.setUint8(this.length++, value);
  }

  append(source: Buffer, start: number = 0, end: number = source.length): void {
    this.reserve(end - start);
    this.bytes.set(end - start === source.length ? source : source.subarray(start, end), this.length);
    this.length += end - start;
  }

  /** Writes short text that is known to be ASCII. */
  ascii(text: string): void {
    this.reserve(text.length);
    const { view, length } = this;
    for (let index = 0; index < text.length; index++) view.setUint8(length + index, text.charCodeAt(index));
    this.length = length + text.length;
  }

  utf8(text: string): void {
    this.reserve(Buffer.byteLength(text));
    this.length += this.bytes.write(text, this.length);
  }

  /** Writes the value's 32 bits as an unsigned varint. */
  varint(value: number): void {
    this.reserve(0);
    if ((value & ~0x7f) === 0) this.view.setUint8(this.length++, value);
    else this.length = this.putVarint(this.length, value);
  }

  varint64(low: number, high: number): void {
    let restLow = low;
    let restHigh = high;
    while (restHigh !== 0) {
      this.byte(restLow | 0x80);
      restLow = (restLow >>> 7) | (restHigh << 25);
      restHigh >>>= 7;
    }
    this.varint(restLow);
  }

  /** Negative values take ten bytes, as protobuf demands. */
  int32(value: number): void {
    if (value < 0) this.varint64(value, -1);
    else this.varint(value);
  }

  fixed32(value: number): void {
    this.reserve(4);
    this.view.setInt32(this.length, value, true);
    this.length += 4;
  }

  float(value: number): void {
    this.reserve(4);
    this.view.setFloat32(this.length, value, true);
    this.length += 4;
  }

  double(value: number): void {
    this.reserve(8);
    this.view.setFloat64(this.length, value, true);
    this.length += 8;
  }

  /** Starts a length-prefixed value. Pass the result to `closeValue`. */
  openValue(): number {
    this.reserve(1);
    return ++this.length;
  }

  /** One byte was kept for the length, which nearly always suffices; otherwise the value moves up. */
  closeValue(start: number): void {
    const size = this.length - start;
    if (size >= 0x80) {
      const extra = ((31 - Math.clz32(size)) / 7) | 0;
      this.reserve(extra);
      this.bytes.copyWithin(start + extra, start, this.length);
      this.length += extra;
    }
    this.putVarint(start - 1, size);
  }

  /** Writes a string's value: its length, then its UTF-8. */
  prefixedText(text: string): void {
    const start = this.openValue();
    this.utf8(text);
    this.closeValue(start);
  }

  private putVarint(at: number, value: number): number {
    const { view } = this;
    let position = at;
    let rest = value;
    while ((rest & ~0x7f) !== 0) {
      view.setUint8(position++, rest | 0x80);
      rest >>>= 7;
    }
    view.setUint8(position, rest);
    return position + 1;
  }

  private grow(count: number): void {
    if (this.length > this.maxBytes + SLACK_BYTES) throw new SizeLimitExceeded(this.maxBytes);
    const doubled = Math.min(this.bytes.length * 2, this.maxBytes + INITIAL_BYTES);
    const larger = Buffer.allocUnsafeSlow(Math.max(doubled, this.length + count + 2 * SLACK_BYTES));
    this.bytes.copy(larger, 0, 0, this.length);
    this.adopt(larger);
  }

  private adopt(bytes: Buffer): void {
    this.bytes = bytes;
    this.view = viewOf(bytes);
    this.room = bytes.length - SLACK_BYTES;
  }
}
