import { NO_BYTES } from "../../../../../codecs/core/index.ts";
import { isArray, isObject, type MemberSpan, membersOf, spanOf } from "./json-members.ts";
import type { JsonPath, PathStep } from "./json-path.ts";
import type { Spelling } from "./spelling.ts";

/** A place further than this past an array's end is not reached by padding it with nulls. */
const MAX_PADDING = 1000;
const MARK_BYTES: readonly number[] = [0xef, 0xbb, 0xbf, 0xfe, 0xff];
const EMPTY_OBJECT: Buffer = Buffer.from("{}");
const EMPTY_ARRAY: Buffer = Buffer.from("[]");

export function isJsonType(mediaType: string): boolean {
  return /^application\/(?:[\w.-]+\+)?json$/.test(mediaType);
}

/** Whether a reader that ignores labels could take a body for a JSON object or array, in any of JSON's encodings. */
export function looksLikeJson(body: Buffer): boolean {
  const [first, second] = significantCharacters(body);
  return first === "{" || (first === "[" && second !== undefined && '{["]'.includes(second));
}

/** Leaves out white space, byte-order marks, and the zeros of UTF-16. */
function* significantCharacters(body: Buffer): Generator<string> {
  for (const byte of body) if (byte > 0x20 && !MARK_BYTES.includes(byte)) yield String.fromCharCode(byte);
}

export function jsonString(text: string): Buffer {
  return Buffer.from(JSON.stringify(text));
}

/** A string's content, nothing for null, and any other value as it is written. */
export function textOf(value: Buffer = NO_BYTES): string {
  const written = value.toString();
  if (!written.startsWith('"')) return written === "null" ? "" : written;
  try {
    return JSON.parse(written);
  } catch {
    return written.slice(1, -1);
  }
}

/**
 * JSON that is edited as text. Values come and go as their own bytes, so numbers stay exact, no name is
 * special, and what is not touched stays as it was. An edit meets every member of its name, if that repeats.
 */
export class JsonText {
  private readonly source: Buffer;
  private readonly span: readonly [start: number, end: number];
  private readonly spelling: Spelling;
  private value: Buffer;

  /** An empty source is an object to come. Throws for any other that is not JSON. */
  constructor(source: Buffer, spelling: Spelling) {
    this.source = source;
    this.span = source.length === 0 ? [0, 0] : spanOf(source);
    this.spelling = spelling;
    this.value = source.subarray(...this.span);
  }

  /** The source itself, if nothing has changed. */
  get bytes(): Buffer {
    const { source, span, value } = this;
    if (value.equals(source.subarray(...span))) return source;
    return Buffer.concat([source.subarray(0, span[0]), value, source.subarray(span[1])]);
  }

  get(path: JsonPath): Buffer | undefined {
    return this.value.length === 0 ? undefined : this.found(this.value, path);
  }

  /** Makes what is missing on the way, and replaces a scalar that stands in it. Throws for a name in an array. */
  set(path: JsonPath, value: Buffer): void {
    this.value = this.written(this.value, path, value);
  }

  remove(path: JsonPath): void {
    this.value = this.without(this.value, path) ?? NO_BYTES;
  }

  rename(from: JsonPath, to: JsonPath): void {
    const value = this.get(from);
    if (value !== undefined) this.value = this.written(this.without(this.value, from) ?? NO_BYTES, to, value);
  }

  keepOnly(paths: readonly JsonPath[]): void {
    if (this.value.length === 0) return;
    let kept: Buffer = NO_BYTES;
    for (const path of paths) {
      const value = this.get(path);
      if (value !== undefined) kept = this.written(kept, path, value);
    }
    this.value = kept.length === 0 ? EMPTY_OBJECT : kept;
  }

  private found(value: Buffer, [step, ...rest]: JsonPath): Buffer | undefined {
    if (step === undefined) return value;
    if (step.index === "each" && isArray(value)) return this.gathered(value, rest);
    const matches = this.matcherOf(step);
    for (const member of membersOf(value)) if (matches(member)) return this.found(valueIn(member, value), rest);
    return undefined;
  }

  /** As in gjson: what the rest of the path finds in each element, or with no rest their number. */
  private gathered(array: Buffer, rest: JsonPath): Buffer {
    const values: string[] = [];
    for (const member of membersOf(array)) {
      const value = this.found(valueIn(member, array), rest);
      if (value !== undefined) values.push(value.toString("latin1"));
    }
    return Buffer.from(rest.length === 0 ? String(values.length) : `[${values.join()}]`, "latin1");
  }

  private without(value: Buffer, [step, ...rest]: JsonPath): Buffer | undefined {
    return step && rewritten(value, this.matcherOf(step), (inner) => this.without(inner, rest));
  }

  private written(old: Buffer, [step, ...rest]: JsonPath, value: Buffer): Buffer {
    if (step === undefined) return value;
    const startsArray = typeof step.index === "number" && step.index <= MAX_PADDING;
    const container = isObject(old) || isArray(old) ? old : startsArray ? EMPTY_ARRAY : EMPTY_OBJECT;
    const matches = this.matcherOf(step);
    let count = 0;
    let end = 1;
    const isMatch = (member: MemberSpan): boolean => {
      count++;
      end = member.end;
      return matches(member);
    };
    let isPresent = false;
    // Repeats are dropped, or a caller could have one value written a million times.
    const edited = rewritten(container, isMatch, (inner) => {
      if (isPresent) return undefined;
      isPresent = true;
      return this.written(inner, rest, value);
    });
    if (isPresent) return edited;
    const head = isObject(container) ? `${JSON.stringify(step.name)}:` : "null,".repeat(paddingFor(step, count));
    const added = [Buffer.from(count === 0 ? head : `,${head}`), this.written(NO_BYTES, rest, value)];
    return Buffer.concat([container.subarray(0, end), ...added, container.subarray(end)]);
  }

  private matcherOf({ name, index }: PathStep): (member: MemberSpan) => boolean {
    const wanted = this.spelling(name);
    return ({ key }) => (typeof key === "string" ? this.spelling(key) === wanted : key === index || index === "each");
  }
}

function valueIn({ valueStart, end }: MemberSpan, container: Buffer): Buffer {
  return container.subarray(valueStart, end);
}

function paddingFor({ name, index }: PathStep, length: number): number {
  if (index === "append") return 0;
  if (typeof index === "number" && index - length <= MAX_PADDING) return index - length;
  throw new Error(`cannot set "${name}" in an array of ${length}`);
}

/** Gives each member that matches a new value, or drops it with its comma. */
function rewritten(
  container: Buffer,
  matches: (member: MemberSpan) => boolean,
  change: (value: Buffer) => Buffer | undefined,
): Buffer {
  const pieces: Buffer[] = [];
  let copied = 0;
  const splice = (from: number, to: number, bytes: Buffer = NO_BYTES): void => {
    if (from > copied) pieces.push(container.subarray(copied, from));
    if (bytes.length > 0) pieces.push(bytes);
    copied = to;
  };
  let hasKept = false;
  for (const member of membersOf(container)) {
    const { lead, start, valueStart, end } = member;
    // All the members before this one are gone, so its comma goes too.
    if (!hasKept && lead > 1) splice(lead, start);
    const old = matches(member) ? valueIn(member, container) : undefined;
    const value = old && change(old);
    if (old !== undefined && value === undefined) splice(hasKept ? lead : start, end);
    else hasKept = true;
    if (value !== undefined && value !== old) splice(valueStart, end, value);
  }
  return copied === 0 ? container : Buffer.concat([...pieces, container.subarray(copied)]);
}
