import { viewOf } from "../protobuf/wire.ts";

export const enum Char {
  /** What `peek` gives when the input is used up. */
  End = -1,
  Tab = 0x09,
  LineFeed = 0x0a,
  Return = 0x0d,
  Space = 0x20,
  Quote = 0x22,
  Plus = 0x2b,
  Comma = 0x2c,
  Minus = 0x2d,
  Dot = 0x2e,
  Zero = 0x30,
  Nine = 0x39,
  Colon = 0x3a,
  Equals = 0x3d,
  OpenBracket = 0x5b,
  Backslash = 0x5c,
  CloseBracket = 0x5d,
  E = 0x65,
  F = 0x66,
  N = 0x6e,
  T = 0x74,
  U = 0x75,
  OpenBrace = 0x7b,
  CloseBrace = 0x7d,
}

export function isDigit(char: number): boolean {
  return char >= Char.Zero && char <= Char.Nine;
}

/** How many of a little-endian word's four bytes come before a quote, a backslash or a control character. */
function plainBytesIn(word: number): number {
  // Subtracting sets the top bit of a byte that was below the amount; the XOR turns a match into 0.
  const control = word - 0x20202020;
  const quote = (word ^ 0x22222222) - 0x01010101;
  const backslash = (word ^ 0x5c5c5c5c) - 0x01010101;
  const found = (control | quote | backslash) & ~word & (0x80808080 | 0);
  return found === 0 ? 4 : (32 - Math.clz32(~found & (found - 1))) >> 3;
}

export function isPlainByte(byte: number): boolean {
  return byte >= Char.Space && byte !== Char.Quote && byte !== Char.Backslash;
}

/**
 * Copies text up to `end` or the first byte that JSON treats specially, and returns where it stopped.
 * A byte at `position` goes to `position + shift`. It may write three bytes more than it copies.
 */
export function copyPlain(
  source: DataView,
  size: number,
  start: number,
  end: number,
  target: DataView,
  shift: number,
): number {
  let position = start;
  for (; position < end && position + 4 <= size; position += 4) {
    const word = source.getInt32(position, true);
    target.setInt32(position + shift, word, true);
    const plain = plainBytesIn(word);
    if (plain < 4) return Math.min(position + plain, end);
  }
  for (; position < end && isPlainByte(source.getUint8(position)); position++) {
    target.setUint8(position + shift, source.getUint8(position));
  }
  return Math.min(position, end);
}

/** Fixed text, packed to be compared and copied a word at a time. */
export class Literal {
  readonly length: number;
  /** The first 16 bytes, padded with zeros. Fields load faster than elements, and most keys fit. */
  private readonly word0: number;
  private readonly word1: number;
  private readonly word2: number;
  private readonly word3: number;
  /** The last four bytes, which may overlap those above. */
  private readonly lastWord: number;
  private readonly padded: DataView;

  constructor(text: string) {
    this.length = Buffer.byteLength(text);
    const bytes = Buffer.alloc(this.length + 16);
    bytes.write(text);
    this.padded = viewOf(bytes);
    this.word0 = bytes.readInt32LE(0);
    this.word1 = bytes.readInt32LE(4);
    this.word2 = bytes.readInt32LE(8);
    this.word3 = bytes.readInt32LE(12);
    this.lastWord = bytes.readInt32LE(Math.max(0, this.length - 4));
  }

  /** Whether the view has this text at `position`. The text needs at least four bytes, and the view room for all. */
  isAt(view: DataView, position: number): boolean {
    const lastOffset = this.length - 4;
    if (view.getInt32(position, true) !== this.word0 || view.getInt32(position + lastOffset, true) !== this.lastWord)
      return false;
    if (lastOffset > 4 && view.getInt32(position + 4, true) !== this.word1) return false;
    for (let offset = 8; offset < lastOffset; offset += 4) {
      if (view.getInt32(position + offset, true) !== this.padded.getInt32(offset, true)) return false;
    }
    return true;
  }

  fills(view: DataView, start: number, end: number): boolean {
    if (end - start !== this.length) return false;
    for (let offset = 0; offset < this.length; offset++)
      if (view.getUint8(start + offset) !== this.padded.getUint8(offset)) return false;
    return true;
  }

  /** Writes up to eight bytes past the text. */
  copyTo(view: DataView, position: number): void {
    view.setInt32(position, this.word0, true);
    view.setInt32(position + 4, this.word1, true);
    if (this.length <= 8) return;
    view.setInt32(position + 8, this.word2, true);
    view.setInt32(position + 12, this.word3, true);
    for (let offset = 16; offset < this.length; offset += 4)
      view.setInt32(position + offset, this.padded.getInt32(offset, true), true);
  }
}
