import type { WireReader } from "../protobuf/reader.ts";
import { ByteWriter } from "../protobuf/writer.ts";
import { Char, copyPlain, type Literal } from "./characters.ts";

const ESCAPES: readonly string[] = Array.from({ length: Char.Backslash + 1 }, (_, char) =>
  JSON.stringify(String.fromCharCode(char)).slice(1, -1),
);
/** Numbers with up to this many decimals, and a magnitude below the limit, are printed without a string. */
const SHORT_DECIMALS = 6;
const SHORT_SCALE = 1e6;
const SHORT_LIMIT = 1e9;
const FLOAT_DIGITS = { alwaysEnough: 9, alwaysKept: 6 } as const;

/** Writes JSON text. Every member and element is followed by a comma, which `close` takes back. */
export class JsonWriter extends ByteWriter {
  literal(literal: Literal): void {
    this.reserve(literal.length);
    literal.copyTo(this.view, this.length);
    this.length += literal.length;
  }

  close(closer: number): void {
    if (this.view.getUint8(this.length - 1) === Char.Comma) this.length--;
    this.byte(closer);
  }

  /** Quotes and escapes the reader's next value, without checking that it is UTF-8. */
  string(reader: WireReader): void {
    const end = reader.valueEnd();
    const source = reader.view;
    let { position } = reader;
    reader.position = end;
    this.byte(Char.Quote);
    for (;;) {
      this.reserve(end - position);
      const shift = this.length - position;
      position = copyPlain(source, reader.size, position, end, this.view, shift);
      this.length = position + shift;
      if (position === end) break;
      this.ascii(ESCAPES[source.getUint8(position++)] ?? "");
    }
    this.view.setUint8(this.length++, Char.Quote);
  }

  text(text: string): void {
    this.utf8(JSON.stringify(text));
  }

  /** Any safe integer. */
  integer(value: number): void {
    if (value < 0) this.byte(Char.Minus);
    const magnitude = Math.abs(value);
    if (magnitude < SHORT_LIMIT) this.digits(magnitude | 0, 1);
    else {
      const rest = magnitude % SHORT_LIMIT;
      this.digits(((magnitude - rest) / SHORT_LIMIT) | 0, 1);
      this.digits(rest | 0, 9);
    }
  }

  /** The shortest decimal that reads back as this double. */
  number(value: number): void {
    const magnitude = Math.abs(value);
    const scaled = Math.round(magnitude * SHORT_SCALE);
    // At most 15 digits, and no two such decimals are the same double.
    if (magnitude < SHORT_LIMIT && scaled / SHORT_SCALE === magnitude) {
      if (value < 0 || Object.is(value, -0)) this.byte(Char.Minus);
      const whole = magnitude | 0;
      const fraction = (scaled - whole * SHORT_SCALE) | 0;
      this.digits(whole, 1);
      if (fraction === 0) return;
      this.byte(Char.Dot);
      this.digits(fraction, SHORT_DECIMALS);
      while (this.view.getUint8(this.length - 1) === Char.Zero) this.length--;
    } else this.ascii(Number.isFinite(value) ? String(value) : `"${value}"`);
  }

  /** The shortest decimal that reads back as this 32-bit float: 0.1, not 0.10000000149. */
  singlePrecision(value: number): void {
    let shortest = value;
    for (let digits: number = FLOAT_DIGITS.alwaysKept; digits <= FLOAT_DIGITS.alwaysEnough && value !== 0; digits++) {
      shortest = Number(value.toPrecision(digits));
      if (Math.fround(shortest) === value) break;
    }
    this.number(shortest);
  }

  /** A number below 10^9, padded with zeros to `atLeast` digits. */
  private digits(value: number, atLeast: number): void {
    let count = 1;
    for (let bound = 10; value >= bound; bound *= 10) count++;
    if (count < atLeast) count = atLeast;
    this.reserve(count);
    const { view, length } = this;
    let rest = value;
    for (let position = length + count - 1; position >= length; position--) {
      const tens = (rest / 10) | 0;
      view.setUint8(position, Char.Zero + rest - tens * 10);
      rest = tens;
    }
    this.length = length + count;
  }
}
