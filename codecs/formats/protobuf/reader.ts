import { MAX_DEPTH, viewOf, Wire } from "./wire.ts";

/** A cursor over protobuf bytes. No read passes `end`, which narrows as messages nest. */
export class WireReader {
  readonly bytes: Buffer;
  readonly size: number;
  position: number;
  end: number;
  /** The upper half of what `varint64` read last. */
  high: number = 0;
  private knownView: DataView | undefined = undefined;

  constructor(bytes: Buffer, start: number = 0, end: number = bytes.length) {
    this.bytes = bytes;
    this.size = bytes.length;
    this.position = start;
    this.end = end;
  }

  /** Made on first use, since making it costs more than reading a tRPC head does. */
  get view(): DataView {
    this.knownView ??= viewOf(this.bytes);
    return this.knownView;
  }

  /** The low 32 bits of a varint, signed. */
  varint(): number {
    const byte = this.nextByte();
    if (byte >= 0x80) return this.varint64();
    this.position++;
    return byte;
  }

  /** At the end it gives a byte that sends the caller on to its careful path. */
  private nextByte(): number {
    return this.position < this.end ? (this.bytes[this.position] ?? 0xff) : 0xff;
  }

  /** Returns the low half and leaves the upper in `high`, both signed. */
  varint64(): number {
    let low = 0;
    let high = 0;
    for (let shift = 0; shift < 70; shift += 7) {
      const byte = this.bytes[this.advance(1)] ?? 0;
      const bits = byte & 0x7f;
      if (shift < 32) low |= bits << shift;
      if (shift === 28) high = bits >> 4;
      else if (shift > 28) high |= bits << (shift - 32);
      if (byte < 0x80) {
        this.high = high;
        return low;
      }
    }
    throw malformed("a varint is longer than 10 bytes");
  }

  tag(): number {
    const byte = this.nextByte();
    if (byte < 8 || byte >= 0x80) return this.longTag();
    this.position++;
    return byte;
  }

  private longTag(): number {
    const start = this.position;
    const tag = this.varint();
    const length = this.position - start;
    if (tag >>> 3 === 0 || length > 5 || (length > 1 && this.high !== 0)) throw malformed("a field number is invalid");
    return tag;
  }

  /** Reads the next tag only if it is this one. */
  takeTag(tag: number): boolean {
    const start = this.position;
    if (start < this.end && this.tag() === tag) return true;
    this.position = start;
    return false;
  }

  /** Reads a length prefix, and returns where the value ends. */
  valueEnd(): number {
    const byte = this.nextByte();
    return byte < 0x80 && byte < this.end - this.position ? ++this.position + byte : this.longValueEnd();
  }

  private longValueEnd(): number {
    const start = this.position;
    const length = this.varint();
    const overflowed = this.position - start > 4 && this.high !== 0;
    if (length < 0 || overflowed || length > this.end - this.position) throw truncated();
    return this.position + length;
  }

  /** A length-prefixed value, sharing the input's memory. */
  slice(): Buffer {
    const end = this.valueEnd();
    return this.bytes.subarray(this.advance(end - this.position), end);
  }

  string(): string {
    const end = this.valueEnd();
    return this.bytes.toString("utf8", this.advance(end - this.position), end);
  }

  /** Moves past `count` bytes, and returns where they start. */
  advance(count: number): number {
    const { position } = this;
    if (count > this.end - position) throw truncated();
    this.position = position + count;
    return position;
  }

  /** Moves past the value of a record whose tag has been read. */
  skip(tag: number, depth: number = 0): void {
    switch (tag & 7) {
      case Wire.Varint:
        this.varint();
        break;
      case Wire.Fixed64:
        this.advance(8);
        break;
      case Wire.Bytes:
        this.position = this.valueEnd();
        break;
      case Wire.StartGroup:
        this.skipGroup(tag, depth);
        break;
      case Wire.Fixed32:
        this.advance(4);
        break;
      default:
        throw malformed(`field ${tag >>> 3} has the unexpected wire type ${tag & 7}`);
    }
  }

  /** Moves past a group and its end tag, and returns where its content ends. */
  skipGroup(startTag: number, depth: number = 0): number {
    if (depth >= MAX_DEPTH) throw malformed(`groups nest more than ${MAX_DEPTH} deep`);
    for (;;) {
      const contentEnd = this.position;
      const tag = this.tag();
      if (tag === startTag + 1) return contentEnd;
      this.skip(tag, depth + 1);
    }
  }
}

function truncated(): Error {
  return malformed("it ends in the middle of a field");
}

function malformed(cause: string): Error {
  return new Error(`invalid protobuf: ${cause}`);
}
