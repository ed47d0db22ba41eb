import { isUtf8 } from "node:buffer";
import { MAX_DEPTH, viewOf } from "../protobuf/wire.ts";
import { ByteWriter } from "../protobuf/writer.ts";
import { Char, copyPlain, isDigit, isPlainByte, type Literal } from "./characters.ts";
import { mismatch, quote, shorten } from "./field-error.ts";

/** A double holds every integer of this many digits exactly. */
const EXACT_DIGITS = 15;
const POWERS_OF_TEN: readonly number[] = Array.from({ length: EXACT_DIGITS + 1 }, (_, power) => Number(`1e${power}`));
const SIMPLE_ESCAPES: ReadonlyMap<number, number> = new Map(
  [...'"\\/bfnrt'].map((letter, index) => [letter.charCodeAt(0), '"\\/\b\f\n\r\t'.charCodeAt(index)]),
);
const ONE_BYTE_LENGTH = 0x7f;
const BOM = 0xefbbbf;

const textScratch: ByteWriter = new ByteWriter();

/** A cursor over JSON text, strict to RFC 8259 but for a leading byte-order mark. */
export class JsonScanner {
  readonly bytes: Buffer;
  position: number;
  /** Whether what `number` read last was plain digits, and so exact. */
  wasSmallInteger: boolean = false;
  private readonly view: DataView;
  private readonly end: number;
  /** One native check of the whole input spares one per string. */
  private readonly allUtf8: boolean;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
    this.view = viewOf(bytes);
    this.end = bytes.length;
    this.allUtf8 = isUtf8(bytes);
    this.position = bytes.length >= 3 && bytes.readUIntBE(0, 3) === BOM ? 3 : 0;
  }

  /** Skips white space and returns the next character without taking it. */
  peek(): number {
    const char = this.charAt(this.position);
    return char > Char.Space ? char : this.skipSpace();
  }

  take(char: number): boolean {
    if (this.peek() !== char) return false;
    this.position++;
    return true;
  }

  /** Takes the text if it stands here exactly. */
  takeLiteral(literal: Literal): boolean {
    const { position } = this;
    if (position + literal.length > this.end || !literal.isAt(this.view, position)) return false;
    this.position = position + literal.length;
    return true;
  }

  /** Takes `null`, `true` or `false`, whose first letter has been peeked. */
  word(word: string): void {
    for (let index = 1; index < word.length; index++) {
      if (this.charAt(this.position + index) !== word.charCodeAt(index)) throw this.syntaxError("a value");
    }
    this.position += word.length;
  }

  /** Enters an object, and says whether it has a member. */
  openObject(): boolean {
    if (!this.take(Char.OpenBrace)) throw this.unexpected("an object");
    return !this.take(Char.CloseBrace);
  }

  /** Enters an array, and says whether it has an element. */
  openArray(): boolean {
    if (!this.take(Char.OpenBracket)) throw this.unexpected("an array");
    return !this.take(Char.CloseBracket);
  }

  /** After a member or element: whether another follows, or else takes the closing character. */
  more(closer: number): boolean {
    const char = this.peek();
    if (char !== Char.Comma && char !== closer) throw this.syntaxError(`"," or "${String.fromCharCode(closer)}"`);
    this.position++;
    return char === Char.Comma;
  }

  /** Reads a member's name and its colon. */
  key(): string {
    if (this.peek() !== Char.Quote) throw this.syntaxError("a name in double quotes");
    const name = this.string();
    this.colon();
    return name;
  }

  colon(): void {
    if (!this.take(Char.Colon)) throw this.syntaxError('":"');
  }

  /** Reads an earlier name again. */
  keyAt(start: number): string {
    const { position } = this;
    this.position = start;
    const name = this.key();
    this.position = position;
    return name;
  }

  finish(): void {
    if (this.peek() !== Char.End) throw this.syntaxError("the end of the text");
  }

  string(expected: string = "a string"): string {
    if (this.peek() !== Char.Quote) throw this.unexpected(expected);
    const start = this.position + 1;
    let end = start;
    while (isPlainByte(this.charAt(end))) end++;
    if (this.charAt(end) === Char.Quote && this.allUtf8) {
      this.position = end + 1;
      return this.bytes.toString("utf8", start, end);
    }
    textScratch.reset();
    this.copyString(textScratch);
    return textScratch.bytes.toString("utf8", 0, textScratch.length);
  }

  /**
   * The common case in one step: writes a string that stands right here, is short and has no escapes,
   * with its length. Returns that length, or -1 with nothing taken.
   */
  copyShortString(out: ByteWriter): number {
    const { view, end } = this;
    const start = this.position + 1;
    if (start >= end || view.getUint8(start - 1) !== Char.Quote || !this.allUtf8) return -1;
    out.reserve(ONE_BYTE_LENGTH);
    const { view: target, length } = out;
    const stop = copyPlain(view, end, start, Math.min(end - 1, start + ONE_BYTE_LENGTH), target, length + 1 - start);
    if (view.getUint8(stop) !== Char.Quote) return -1;
    target.setUint8(length, stop - start);
    out.length = length + 1 + stop - start;
    this.position = stop + 1;
    return stop - start;
  }

  /** Appends the content of the string whose quote has been peeked, unescaped, as UTF-8. */
  copyString(out: ByteWriter): void {
    const { view, end } = this;
    const start = this.position + 1;
    let position = start;
    for (;;) {
      // The string's length is not known yet, so room is taken a stretch at a time.
      const stretchEnd = Math.min(end, position + 1024);
      out.reserve(stretchEnd - position);
      const shift = out.length - position;
      position = copyPlain(view, end, position, stretchEnd, out.view, shift);
      out.length = position + shift;
      const char = this.charAt(position);
      if (char === Char.Quote) break;
      if (!isPlainByte(char)) position = this.copyEscape(position, out);
    }
    this.position = position + 1;
    if (!this.allUtf8 && !isUtf8(this.bytes.subarray(start, position))) throw mismatch("UTF-8 text", "invalid UTF-8");
  }

  /** Reads the number whose first character has been peeked, correctly rounded. */
  number(): number {
    const start = this.position;
    const negative = this.charAt(start) === Char.Minus;
    const digitsStart = negative ? start + 1 : start;
    let position = digitsStart;
    let mantissa = 0;
    let decimals = 0;
    let char = this.charAt(position);
    for (; isDigit(char); char = this.charAt(++position)) mantissa = mantissa * 10 + (char - Char.Zero);
    const wholeDigits = position - digitsStart;
    if (wholeDigits === 0 || (wholeDigits > 1 && this.charAt(digitsStart) === Char.Zero))
      throw this.syntaxError("a number");
    if (char === Char.Dot) {
      for (char = this.charAt(++position); isDigit(char); char = this.charAt(++position)) {
        mantissa = mantissa * 10 + (char - Char.Zero);
        decimals++;
      }
      if (decimals === 0) throw this.syntaxError("a number");
    }
    const hasExponent = (char | 0x20) === Char.E;
    this.position = hasExponent ? this.exponentEnd(position + 1) : position;
    const exact = !hasExponent && wholeDigits + decimals <= EXACT_DIGITS;
    this.wasSmallInteger = exact && decimals === 0;
    if (!exact) return Number(this.textFrom(start));
    // Both operands are exact, so the one rounding of the division is the right one.
    const magnitude = decimals === 0 ? mantissa : mantissa / (POWERS_OF_TEN[decimals] ?? 1);
    return negative ? -magnitude : magnitude;
  }

  /** The ASCII text read since `start`. */
  textFrom(start: number): string {
    return this.bytes.toString("latin1", start, this.position);
  }

  /** Moves past any value, checking its syntax. */
  skipValue(depth: number): void {
    const char = this.peek();
    if (char === Char.OpenBrace || char === Char.OpenBracket) this.skipContainer(char, deeper(depth));
    else if (char === Char.Quote) this.string();
    else if (char === Char.T) this.word("true");
    else if (char === Char.F) this.word("false");
    else if (char === Char.N) this.word("null");
    else if (char === Char.Minus || isDigit(char)) this.number();
    else throw this.syntaxError("a value");
  }

  /** The error for the value at `start`, which is not what its field takes. */
  unexpected(expected: string, start: number = this.position): Error {
    this.position = start;
    const char = this.peek();
    if (char === Char.OpenBrace) return mismatch(expected, "an object");
    if (char === Char.OpenBracket) return mismatch(expected, "an array");
    if (char === Char.Quote) return mismatch(expected, quote(this.string()));
    const valueStart = this.position;
    this.skipValue(0);
    return mismatch(expected, shorten(this.textFrom(valueStart)));
  }

  private charAt(position: number): number {
    return position < this.end ? this.view.getUint8(position) : Char.End;
  }

  private skipSpace(): number {
    for (; ; this.position++) {
      const char = this.charAt(this.position);
      if (char !== Char.Space && char !== Char.LineFeed && char !== Char.Return && char !== Char.Tab) return char;
    }
  }

  private skipContainer(opener: number, depth: number): void {
    const isObject = opener === Char.OpenBrace;
    if (!(isObject ? this.openObject() : this.openArray())) return;
    do {
      if (isObject) this.key();
      this.skipValue(depth);
    } while (this.more(isObject ? Char.CloseBrace : Char.CloseBracket));
  }

  private exponentEnd(start: number): number {
    const sign = this.charAt(start);
    let position = sign === Char.Plus || sign === Char.Minus ? start + 1 : start;
    if (!isDigit(this.charAt(position))) throw this.syntaxError("a number");
    while (isDigit(this.charAt(position))) position++;
    return position;
  }

  /** Returns the position after the escape. */
  private copyEscape(position: number, out: ByteWriter): number {
    this.position = position;
    if (this.charAt(position) !== Char.Backslash) throw this.syntaxError("a closing quote");
    const simple = SIMPLE_ESCAPES.get(this.charAt(position + 1));
    if (simple !== undefined) {
      out.byte(simple);
      return position + 2;
    }
    const unit = this.codeUnitAt(position);
    if (unit < 0) throw this.syntaxError("a valid escape");
    if (unit < 0xd800 || unit > 0xdfff) {
      writeCodePoint(out, unit);
      return position + 6;
    }
    const second = unit < 0xdc00 ? this.codeUnitAt(position + 6) : -1;
    if (second < 0xdc00 || second > 0xdfff)
      throw mismatch("Unicode text", `the lone surrogate \\u${unit.toString(16)}`);
    writeCodePoint(out, 0x10000 + ((unit - 0xd800) << 10) + (second - 0xdc00));
    return position + 12;
  }

  /** The value of a `\uXXXX` escape, or -1. */
  private codeUnitAt(position: number): number {
    if (this.charAt(position) !== Char.Backslash || this.charAt(position + 1) !== Char.U) return -1;
    let unit = 0;
    for (let index = position + 2; index < position + 6; index++) {
      const char = this.charAt(index);
      const letter = (char | 0x20) - 0x61;
      if (isDigit(char)) unit = unit * 16 + char - Char.Zero;
      else if (letter >= 0 && letter < 6) unit = unit * 16 + letter + 10;
      else return -1;
    }
    return unit;
  }

  private syntaxError(expected: string): Error {
    const { position } = this;
    const got =
      position >= this.end ? "the end of the text" : quote(this.bytes.toString("utf8", position, position + 12));
    return new Error(`invalid JSON at byte ${position}: expected ${expected}, got ${got}`);
  }
}

export function deeper(depth: number): number {
  if (depth >= MAX_DEPTH) throw new Error(`nested more than ${MAX_DEPTH} levels deep`);
  return depth + 1;
}

function writeCodePoint(out: ByteWriter, point: number): void {
  if (point < 0x80) {
    out.byte(point);
    return;
  }
  const trailing = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  out.byte((0xff80 >> trailing) | (point >> (6 * trailing)));
  for (let shift = 6 * (trailing - 1); shift >= 0; shift -= 6) out.byte(0x80 | ((point >> shift) & 0x3f));
}
