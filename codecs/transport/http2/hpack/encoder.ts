import { sizeOfField } from "./table.ts";

/** Tells the peer that we keep no table, which also answers any change to the size that it allows. */
export const NO_TABLE = "\x20";

/**
 * Encoded headers, one byte to a character. Every field is written out and none enters a table, so a
 * block depends on no connection, and its fixed part is made once for all calls.
 */
export class HeaderBlock {
  static readonly EMPTY: HeaderBlock = new HeaderBlock("", 0);
  readonly text: string;
  /** The block's size, as a peer's limit on headers counts it. */
  readonly size: number;

  private constructor(text: string, size: number) {
    this.text = text;
    this.size = size;
  }

  /** Takes lower-case names and values in turn, which must be fit for headers. */
  with(lines: readonly string[]): HeaderBlock {
    let { text, size } = this;
    for (let index = 0; index < lines.length; index += 2) {
      const name = lines[index] ?? "";
      const value = lines[index + 1] ?? "";
      text += `\0${lengthOf(name)}${name}${lengthOf(value)}${value}`;
      size += sizeOfField(name, value);
    }
    return new HeaderBlock(text, size);
  }

  concat(next: HeaderBlock): HeaderBlock {
    return new HeaderBlock(this.text + next.text, this.size + next.size);
  }
}

function lengthOf({ length }: string): string {
  if (length < 0x7f) return String.fromCharCode(length);
  const bytes = [0x7f];
  let rest = length - 0x7f;
  for (; rest >= 0x80; rest >>= 7) bytes.push(0x80 | (rest & 0x7f));
  return String.fromCharCode(...bytes, rest);
}
