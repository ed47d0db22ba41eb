import { Char, JsonScanner } from "../../../../../codecs/formats/index.ts";

/** A member of an object, or an element of an array, by its offsets. */
export interface MemberSpan {
  /** A member's name, or an element's index. */
  readonly key: string | number;
  /** The end of the one before, or of the opening bracket. */
  readonly lead: number;
  readonly start: number;
  readonly valueStart: number;
  readonly end: number;
}

/** A scanner that does not look into values that are strings: they are only ever copied, lone surrogates and all. */
class Skimmer extends JsonScanner {
  override skipValue(depth: number): void {
    if (this.peek() !== Char.Quote) {
      super.skipValue(depth);
      return;
    }
    const { bytes } = this;
    let at = this.position + 1;
    while (at < bytes.length && bytes[at] !== Char.Quote) at += bytes[at] === Char.Backslash ? 2 : 1;
    if (at >= bytes.length) throw new Error(`invalid JSON at byte ${this.position}: the string has no end`);
    this.position = at + 1;
  }
}

/** Where the one value of a text starts and ends. Throws if it is not JSON, or is nested too deeply. */
export function spanOf(text: Buffer): [start: number, end: number] {
  const scanner = new Skimmer(text);
  scanner.peek();
  const start = scanner.position;
  scanner.skipValue(0);
  const end = scanner.position;
  scanner.finish();
  return [start, end];
}

export function isObject(value: Buffer): boolean {
  return value[0] === Char.OpenBrace;
}

export function isArray(value: Buffer): boolean {
  return value[0] === Char.OpenBracket;
}

/** Lists the members of an object or the elements of an array. A scalar has none. */
export function* membersOf(value: Buffer): Generator<MemberSpan> {
  const hasNames = isObject(value);
  if (!hasNames && !isArray(value)) return;
  const scanner = new Skimmer(value);
  let more = hasNames ? scanner.openObject() : scanner.openArray();
  for (let lead = 1, place = 0; more; more = scanner.more(hasNames ? Char.CloseBrace : Char.CloseBracket)) {
    scanner.peek();
    const start = scanner.position;
    const key = hasNames ? scanner.key() : place++;
    scanner.peek();
    const valueStart = scanner.position;
    scanner.skipValue(0);
    yield { key, lead, start, valueStart, end: scanner.position };
    lead = scanner.position;
  }
}
