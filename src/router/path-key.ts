import { isUtf8 } from "node:buffer";
import { cleanPath } from "../../codecs/protocols/index.ts";
import { percentDecode } from "../../codecs/util/index.ts";

/** One escaped character, but not `%2F` or `%25`: decoded, those would be a separator and a new escape. */
const ESCAPED: RegExp = /%(?!2F|25)[0-7][0-9A-F]|%[C-F][0-9A-F](?:%[89AB][0-9A-F]){1,3}/g;

/** What a cleaned path is matched by. Backends decode paths, so `/%40admin` must meet the route for `/@admin`. */
export function keyOf(path: string): string {
  return path.includes("%") ? path.replace(ESCAPED, decode) : path;
}

/** For a pattern as written, with or without escapes. */
export function keyOfPattern(pattern: string): string {
  // Copied, since V8 compares a slice of the file's text far more slowly than a string of its own.
  return Buffer.from(pattern.startsWith("/") ? keyOf(cleanPath(pattern)) : pattern).toString();
}

/** What is left of a path after the first `length` characters of its key. */
export function pathAfter(path: string, length: number): string {
  let offset = length;
  for (const { 0: escaped, index } of path.matchAll(ESCAPED)) {
    if (index >= offset) break;
    offset += escaped.length - decode(escaped).length;
  }
  return path.slice(offset);
}

function decode(escaped: string): string {
  const bytes = percentDecode(escaped);
  return isUtf8(bytes) ? bytes.toString() : escaped;
}
