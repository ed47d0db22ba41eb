import { HEADER_VALUE } from "../../../core/header-lines.ts";
import { memo } from "../../../util/memo.ts";

/** One header. It is checked when it is read, so that one which a table keeps is checked once for all its uses. */
export interface HeaderField {
  readonly name: string;
  readonly value: string;
  readonly size: number;
  readonly isWellFormed: boolean;
}

const NAME: RegExp = /^:?[a-z0-9_!#$%&'*+.^`|~-]+$/;
const isName: (text: string) => boolean = memo((text) => NAME.test(text));

/** Whether HTTP/2 allows the field, and an HTTP/1.1 peer would read it as the same one. */
export function isWellFormed(name: string, value: string): boolean {
  if (!isName(name) || !HEADER_VALUE.test(value)) return false;
  return value === "" || (value.charCodeAt(0) > 0x20 && value.charCodeAt(value.length - 1) > 0x20);
}

export function fieldOf(name: string, value: string): HeaderField {
  return { name, value, size: sizeOfField(name, value), isWellFormed: isWellFormed(name, value) };
}

/** A field's size as the protocol counts it, in tables and in its limits on headers. */
export function sizeOfField(name: string, value: string): number {
  return name.length + value.length + 32;
}

/** The same for names and values in turn. */
export function sizeOfLines(lines: readonly string[]): number {
  let size = 0;
  for (let index = 0; index < lines.length; index += 2) size += sizeOfField(lines[index] ?? "", lines[index + 1] ?? "");
  return size;
}
