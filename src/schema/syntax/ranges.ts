import { ProblemFound } from "../../files/problems.ts";
import type { TokenCursor } from "./cursor.ts";

/** A range of numbers that includes both of its ends. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

export const FIELD_NUMBERS: Range = { start: 1, end: 536_870_911 };
export const ENUM_NUMBERS: Range = { start: -(2 ** 31), end: 2 ** 31 - 1 };

/** Parses a list such as `2, 9 to 11, 40 to max`. */
export function parseRanges(cursor: TokenCursor, allowed: Range): Range[] {
  const number = (): number => cursor.integer("a number", allowed.start, ENUM_NUMBERS.end);
  const ranges: Range[] = [];
  do {
    const at = cursor.peek();
    const start = number();
    const end = !cursor.take("to") ? start : cursor.take("max") ? allowed.end : number();
    if (end < start) throw new ProblemFound(at, "this range ends before it starts");
    ranges.push({ start, end });
  } while (cursor.take(","));
  return ranges;
}

/** Parses what follows the keyword `reserved`. Adds names to `names`, and returns ranges. */
export function parseReserved(cursor: TokenCursor, allowed: Range, names: string[]): Range[] {
  const isName = (): boolean => cursor.peek().kind === "name";
  const ranges = isName() || cursor.peek().kind === "string" ? [] : parseRanges(cursor, allowed);
  if (ranges.length === 0) {
    do names.push(isName() ? cursor.name("a name") : cursor.bytes("a name").toString());
    while (cursor.take(","));
  }
  cursor.expect(";");
  return ranges;
}
