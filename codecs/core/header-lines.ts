import { interned, memo } from "../util/memo.ts";
import type { Headers } from "./call.ts";

/** Headers as a flat list of names and values in turn, which keeps their order, case and repeats. */

const HOP_BY_HOP: ReadonlySet<string> = new Set([
  "connection",
  "keep-alive",
  "proxy-connection",
  "proxy-authenticate",
  "proxy-authorization",
  "te",
  "transfer-encoding",
  "upgrade",
  "http2-settings",
]);

/** What a header's value may hold, in either version of HTTP. */
export const HEADER_VALUE: RegExp = /^[\t\x20-\x7e\x80-\xff]*$/;

export function pairsOf(lines: readonly string[]): [name: string, value: string][] {
  const pairs: [string, string][] = [];
  for (let index = 0; index < lines.length; index += 2) pairs.push([lines[index] ?? "", lines[index + 1] ?? ""]);
  return pairs;
}

/** A header's name in lower case. Looking it up is quicker than making it, and the result compares by address. */
export const lowerCased: (name: string) => string = memo((name) => interned(name.toLowerCase()));

/** Whether a header is one that may hold a credential, by the usual names. */
export function mayHoldSecret(name: string): boolean {
  return name !== ":authority" && /auth|cookie|token|secret|key|session|password|trans-info/i.test(name);
}

/** `drops` is given names in lower case. */
export function without(lines: readonly string[], drops: (name: string) => boolean): string[] {
  const kept: string[] = [];
  for (let index = 0; index < lines.length; index += 2) {
    const name = lines[index] ?? "";
    if (!drops(lowerCased(name))) kept.push(name, lines[index + 1] ?? "");
  }
  return kept;
}

/** The values of a lower-case name, joined by commas. */
export function valueIn(lines: readonly string[], name: string): string | undefined {
  let found: string | undefined;
  for (let index = 0; index < lines.length; index += 2) {
    const each = lines[index];
    if (each?.length === name.length && lowerCased(each) === name) {
      found = found === undefined ? lines[index + 1] : `${found}, ${lines[index + 1]}`;
    }
  }
  return found;
}

export function joined(values: string | readonly string[]): string {
  return typeof values === "string" ? values : values.join(", ");
}

/** The last Connection header and its names, since every other header of its message is held against it. */
let named = { connection: "", names: new Set<string>() };

/** Whether a header ends with its hop: by its nature, or because the Connection header names it. */
export function endsWithHop(name: string, connection: string | undefined): boolean {
  if (HOP_BY_HOP.has(name)) return true;
  if (connection === undefined || connection === "keep-alive" || connection.length < name.length) return false;
  if (connection !== named.connection)
    named = { connection, names: new Set(connection.split(",").map((token) => token.trim().toLowerCase())) };
  return named.names.has(name);
}

/** Trailers without the fields that frame or route a message, which a careless reader would merge into its head. */
export function endToEndTrailers(lines: readonly string[]): string[] {
  return without(lines, (name) => HOP_BY_HOP.has(name) || name === "content-length" || name === "host");
}

/** Objects made from it inherit no `constructor`, yet stay in V8's fast form, as those from `null` do not. */
const NOTHING: object = Object.create(null);

/** A record for any header's name. */
export function emptyRecord<Value>(): Record<string, Value> {
  return Object.create(NOTHING);
}

/** Turns header lines into a record by lower-case name, with a list for a name that repeats. */
export function recordOf(lines: readonly string[]): Record<string, string | string[]> {
  const record = emptyRecord<string | string[]>();
  for (let index = 0; index < lines.length; index += 2) {
    const name = lowerCased(lines[index] ?? "");
    const value = lines[index + 1] ?? "";
    const earlier = record[name];
    if (typeof earlier === "object") earlier.push(value);
    else record[name] = earlier === undefined ? value : [earlier, value];
  }
  return record;
}

/** Node's `headers`, with a list in place of each value that Node has joined from several `lines` by commas. */
export function keptApart(headers: Headers, lines: readonly string[]): Headers {
  const all = recordOf(lines);
  const result = emptyRecord<Headers[string]>();
  for (const name in headers) {
    const values = all[name];
    result[name] = typeof values === "object" && joined(values) === headers[name] ? values : headers[name];
  }
  return result;
}

export function formatHead(statusLine: string, lines: readonly string[]): string {
  return `${statusLine}\r\n${pairsOf(lines)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join("")}\r\n`;
}
