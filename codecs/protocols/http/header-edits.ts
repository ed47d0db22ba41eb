import { isUtf8 } from "node:buffer";
import type { Headers } from "../../core/call.ts";
import type { Fields } from "../../core/fields.ts";
import { joined, keptApart, recordOf, valueIn, without } from "../../core/header-lines.ts";
import { type Metadata, withKeys, withValues } from "../../core/metadata.ts";
import { percentEncode } from "../../util/percent.ts";
import { EVERY_HEADER } from "./header-filter.ts";
import { TRANS_INFO, textsOf, transInfoWithout } from "./metadata.ts";

const NAME: RegExp = /^[\w!#$%&'*+.^`|~-]+$/;
const PLAIN: RegExp = /^[\x20-\x7e]*$/;
const MAX_KNOWN_NAMES = 512;
/** Names that have passed their check, with their lower case. Plugins set the same few in every call. */
const knownNames: Map<string, string> = new Map();

/** Changes laid over headers that stay as they came, so that what nobody touches is never copied. */
export class HeaderEdits implements Fields {
  private readonly source: Headers | readonly string[];
  private readonly sentLines: readonly string[] | undefined;
  /** By lower-case name, the lines that replace it. As in Node, each character of a value is one byte. */
  private changes: Map<string, string[]> | undefined = undefined;

  /** Takes headers by name, or as names and values in turn. `sentLines` tell apart the values that Node has joined. */
  constructor(source: Headers | readonly string[], sentLines?: readonly string[]) {
    this.source = source;
    this.sentLines = sentLines;
  }

  get isEdited(): boolean {
    return this.changes !== undefined;
  }

  /** All the headers, as they now stand. */
  get record(): Headers {
    const { source } = this;
    if (isLines(source)) return recordOf(this.applyToLines(source));
    if (this.changes === undefined) return source;
    if (source[TRANS_INFO] !== undefined) return recordOf(this.applyToLines(linesOf(source)));
    const record = recordOf(this.added);
    for (const name in source) {
      const value = source[name];
      if (value !== undefined && !this.replaces(name)) record[name] = value;
    }
    return record;
  }

  /** All the headers as names and values in turn, with repeated values apart. */
  get lines(): string[] {
    const { source, sentLines } = this;
    return this.applyToLines(isLines(source) ? source : linesOf(sentLines ? keptApart(source, sentLines) : source));
  }

  /** Only the headers that were set. */
  get added(): string[] {
    return this.addTo([]);
  }

  names(): string[] {
    return Object.keys(this.record).filter((name) => !name.startsWith(":"));
  }

  get(name: string): string | undefined {
    const lower = name.toLowerCase();
    const source = this.changes?.get(lower) ?? this.source;
    const value = isLines(source) ? valueIn(source, lower) : own(source, lower);
    return value === undefined ? undefined : textOf(joined(value));
  }

  getAll(name: string): string[] {
    return this.linesOfName(name.toLowerCase()).flatMap((each, index) => (index % 2 === 1 ? [textOf(each)] : []));
  }

  set(name: string, value: string): void {
    this.change(name, [name, bytesOf(value)]);
  }

  append(name: string, value: string): void {
    this.change(name, [...this.linesOfName(name.toLowerCase()), name, bytesOf(value)]);
  }

  delete(name: string): void {
    this.changes ??= new Map();
    this.changes.set(name.toLowerCase(), []);
  }

  applyToLines(lines: readonly string[]): string[] {
    const transInfo = this.changes?.has(TRANS_INFO) === false ? valueIn(lines, TRANS_INFO) : undefined;
    const kept = without(lines, (name) => this.replaces(name) || (transInfo !== undefined && name === TRANS_INFO));
    // What was replaced must not travel on inside trpc-trans-info.
    const rest = transInfo && transInfoWithout(transInfo, (key) => this.replaces(key.toLowerCase()));
    if (rest) kept.push(TRANS_INFO, rest);
    return this.addTo(kept);
  }

  applyToMetadata(metadata: Metadata): Metadata {
    if (this.changes === undefined) return metadata;
    let result = this.withoutReplaced(metadata);
    for (const [name, lines] of this.changes) {
      if (lines.length === 0 || !EVERY_HEADER.allows(name)) continue;
      const [, first = ""] = lines;
      if (lines.length === 2 && !name.endsWith("-bin")) {
        result.set(name, Buffer.from(first, "latin1"));
        continue;
      }
      const coding = name.endsWith("-bin") ? "base64" : "latin1";
      const texts = lines.filter((_, index) => index % 2 === 1);
      const values = (coding === "base64" ? textsOf(name, texts) : texts).map((text) => Buffer.from(text, coding));
      result = withValues(result, name, values);
    }
    return result;
  }

  withoutReplaced(metadata: Metadata): Map<string, Buffer> {
    return withKeys(metadata, (key) => !this.replaces(key.toLowerCase()));
  }

  /** Many servers read `x_user` as `x-user`, and PHP `x.user` too, so neither may get past a plugin that sets the one. */
  replaces(name: string): boolean {
    const { changes } = this;
    if (changes === undefined) return false;
    if (changes.has(name) || (name.includes("_") && changes.has(name.replaceAll("_", "-")))) return true;
    return name.includes(".") && changes.has(name.replace(/[_.]/g, "-"));
  }

  private addTo(lines: string[]): string[] {
    if (this.changes === undefined) return lines;
    for (const change of this.changes.values()) for (const each of change) lines.push(each);
    return lines;
  }

  private change(name: string, lines: string[]): void {
    const lower = knownNames.get(name) ?? checked(name);
    this.changes ??= new Map();
    this.changes.set(lower, lines);
  }

  private linesOfName(name: string): string[] {
    // HTTP/2 splits the one cookie header into lines at will.
    const source = this.changes?.get(name) ?? (name === "cookie" ? undefined : this.sentLines) ?? this.source;
    return isLines(source) ? without(source, (each) => each !== name) : linesOf({ [name]: own(source, name) });
  }
}

export function isHeaderName(name: string): boolean {
  return NAME.test(name);
}

function checked(name: string): string {
  if (!isHeaderName(name)) throw new Error(`${JSON.stringify(name)} is not a header's name`);
  const lower = name.toLowerCase();
  if (knownNames.size < MAX_KNOWN_NAMES && name.length < 100) knownNames.set(name, lower);
  return lower;
}

function isLines(source: Headers | readonly string[]): source is readonly string[] {
  return Array.isArray(source);
}

function own(headers: Headers, name: string): Headers[string] {
  return Object.hasOwn(headers, name) ? headers[name] : undefined;
}

function linesOf(headers: Headers): string[] {
  return Object.entries(headers).flatMap(([name, values = []]) => [values].flat().flatMap((value) => [name, value]));
}

function textOf(value: string): string {
  if (PLAIN.test(value)) return value;
  const bytes = Buffer.from(value, "latin1");
  return isUtf8(bytes) ? bytes.toString() : value;
}

function bytesOf(text: string): string {
  if (PLAIN.test(text)) return text;
  return Buffer.from(text.replace(/\p{Cc}/gu, (char) => percentEncode(Buffer.from(char)))).toString("latin1");
}
