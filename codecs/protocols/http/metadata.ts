import type { Headers } from "../../core/call.ts";
import { badRequest } from "../../core/error.ts";
import { endsWithHop, keptApart, valueIn, without } from "../../core/header-lines.ts";
import { type Metadata, NO_METADATA, valuesOf, withValues } from "../../core/metadata.ts";
import { EVERY_HEADER, type HeaderFilter, isMetadataName } from "./header-filter.ts";
import { isAboutProxies } from "./proxy-headers.ts";

/** How metadata is carried in HTTP headers. */

export const TRANS_INFO = "trpc-trans-info";
export const REQUEST_ID = "x-request-id";
const BASE64: RegExp = /^[A-Za-z0-9+/]*={0,2}$/;
const PRINTABLE: RegExp = /^[\x20-\x7e]*$/;
const SET_COOKIE: RegExp = /^set-cookie2?$/i;

/** The values that came as plain headers of an HTTP backend's response. They go on as headers or not at all. */
const plainValues: WeakSet<Buffer> = new WeakSet();

/** A cookie may go only into a header of this very name, since that is the one place that browsers hide from scripts. */
export function isSetCookie(key: string): boolean {
  return SET_COOKIE.test(key);
}

/** `lines` are needed if `headers` come from Node, which joins the values of a name that repeats. */
export function metadataOfHeaders(
  headers: Headers,
  filter: HeaderFilter,
  fromTrustedProxy: boolean = false,
  lines?: readonly string[],
): Metadata {
  let metadata: Map<string, Buffer> | undefined;
  let apart: Headers | undefined;
  for (const name in headers) {
    if (!filter.allows(name) || endsWithHop(name, headers.connection?.toString())) continue;
    if (!fromTrustedProxy && isAboutProxies(name)) continue;
    const value = headers[name] ?? "";
    metadata ??= new Map();
    if (typeof value === "string" && !value.includes(",")) metadata.set(name, decode(name, value));
    else {
      apart ??= lines === undefined ? headers : keptApart(headers, lines);
      const values = textsOf(name, apart[name] ?? "").map((text) => decode(name, text));
      metadata = withValues(metadata, name, values);
    }
  }
  const transInfo = headers[TRANS_INFO];
  if (transInfo === undefined) return metadata ?? NO_METADATA;
  metadata ??= new Map();
  for (const [key, value] of parseTransInfo(String(transInfo))) {
    // A bridge before us also sent it as headers, whose name has lost its case, but which keep its values apart.
    const name = key.toLowerCase();
    const values = metadata.get(name)?.equals(value) ? valuesOf(metadata, name) : [value];
    metadata.delete(name);
    if (fromTrustedProxy || !isAboutProxies(name)) metadata = withValues(metadata, key, values, value);
  }
  return metadata;
}

/** As `metadataOfHeaders`, for the response of an HTTP backend. */
export function metadataOfResponse(headers: Headers, filter: HeaderFilter): Metadata {
  const metadata = metadataOfHeaders(headers, filter);
  const packed = metadata.size === 0 ? NO_METADATA : readableTransInfo(headers[TRANS_INFO]);
  for (const key of metadata.keys())
    if (!packed.has(key)) for (const value of valuesOf(metadata, key)) plainValues.add(value);
  return metadata;
}

function isPlainHeader(metadata: Metadata, key: string): boolean {
  return valuesOf(metadata, key).every((value) => plainValues.has(value));
}

/** The values in a header's lines. Base64 has no commas, so gRPC lets one line hold several binary values. */
export function textsOf(name: string, values: string | readonly string[]): string[] {
  const texts = [values].flat();
  return name.endsWith("-bin") ? texts.flatMap((text) => text.split(/, ?/)) : texts;
}

function decode(name: string, text: string): Buffer {
  if (!name.endsWith("-bin")) return Buffer.from(text, "latin1");
  if (!BASE64.test(text)) throw badRequest(`the header ${name} must be base64`);
  return Buffer.from(text, "base64");
}

/** Names and values in turn, with a line for each value, whether or not a header could hold it. */
export function linesOfMetadata(metadata: Metadata): string[] {
  const lines: string[] = [];
  for (const key of metadata.keys())
    for (const value of valuesOf(metadata, key))
      lines.push(key, value.toString(key.endsWith("-bin") ? "base64" : "latin1"));
  return lines;
}

/** All metadata but cookies and an HTTP backend's headers goes into trpc-trans-info. What the filter allows is also a header, if a header can hold it. */
export function addMetadataHeaders(lines: string[], metadata: Metadata, filter: HeaderFilter): void {
  if (metadata.size === 0) return;
  const isPacked = (key: string): boolean =>
    !isPlainHeader(metadata, key) || (filter.allows(key) && !addHeaders([], key, metadata, filter, ""));
  addTransInfo(
    lines,
    [...metadata].filter(([key]) => isPacked(key)),
    "",
  );
  for (const key of metadata.keys()) addHeaders(lines, key, metadata, filter, "");
}

/** As tRPC-Go: trpc-trans-info has the request's own entries too, and only an HTTP backend's headers are headers. */
export function addTransInfoOf(lines: string[], metadata: Metadata, sent: Headers[string]): void {
  if (metadata.size === 0 && sent === undefined) return;
  const packed = new Map(readableTransInfo(sent));
  for (const [key, value] of metadata) {
    if (!isPlainHeader(metadata, key)) packed.set(key, value);
    else if (valueIn(lines, key) === undefined) addHeaders(lines, key, metadata, EVERY_HEADER, "");
  }
  addTransInfo(lines, [...packed], "");
}

function readableTransInfo(header: Headers[string]): Metadata {
  try {
    return header === undefined ? NO_METADATA : parseTransInfo(String(header));
  } catch {
    return NO_METADATA;
  }
}

/** Adds the headers that the filter allows and that `lines` lack, and no trpc-trans-info. */
export function addMissingHeaders(lines: string[], metadata: Metadata, filter: HeaderFilter): void {
  for (const key of metadata.keys())
    if (valueIn(lines, key.toLowerCase()) === undefined) addHeaders(lines, key, metadata, filter, "");
}

/** Only what the filter allows is written: as a header, or in trpc-trans-info if a header cannot hold it. */
export function addListedMetadata(lines: string[], metadata: Metadata, filter: HeaderFilter): void {
  if (metadata.size === 0) return;
  const unfit = [...metadata].filter(
    ([key]) => filter.allows(key.toLowerCase()) && !addHeaders(lines, key, metadata, filter, ""),
  );
  addTransInfo(lines, unfit, "");
}

/** Writes metadata for protocols in which it is headers. Only what a header cannot hold as it is goes into trpc-trans-info. */
export function addRpcMetadata(lines: string[], metadata: Metadata, prefix: string = ""): string[] {
  if (metadata.size === 0) return lines;
  const unfit: [string, Buffer][] = [];
  for (const entry of metadata) {
    const [key] = entry;
    if (!addHeaders(lines, key, metadata, EVERY_HEADER, prefix) || key !== key.toLowerCase()) unfit.push(entry);
  }
  addTransInfo(lines, unfit, prefix);
  return lines;
}

function addTransInfo(lines: string[], entries: readonly [string, Buffer][], prefix: string): void {
  if (entries.length === 0) return;
  const readable = entries.filter(([key]) => !isSetCookie(key));
  if (readable.length > 0) lines.push(prefix + TRANS_INFO, formatTransInfo(readable));
}

/** Adds a line for each value of the key, or none if a header cannot hold them all. */
function addHeaders(lines: string[], key: string, metadata: Metadata, filter: HeaderFilter, prefix: string): boolean {
  const name = key.toLowerCase();
  if (!isMetadataName(name) || !filter.allows(name)) return false;
  const { length } = lines;
  for (const bytes of valuesOf(metadata, key)) {
    // gRPC and Connect leave the padding out; plain callers expect it.
    const value = name.endsWith("-bin")
      ? bytes.toString("base64").replace(/=+$/, filter === EVERY_HEADER ? "" : "$&")
      : bytes.toString("latin1");
    if (!PRINTABLE.test(value) || value.trim() !== value) {
      lines.length = length;
      return false;
    }
    lines.push(prefix + name, value);
  }
  return true;
}

function formatTransInfo(entries: readonly [string, Buffer][]): string {
  const members = entries.map(([key, value]) => `${JSON.stringify(key)}:"${value.toString("base64")}"`);
  return `{${members.join()}}`.replace(
    /[^\x20-\x7e]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** The header's value without some entries; undefined if none is left, or it cannot be read. */
export function transInfoWithout(header: string, drops: (key: string) => boolean): string | undefined {
  try {
    const entries = [...parseTransInfo(header)];
    const kept = entries.filter(([key]) => !drops(key));
    if (kept.length === entries.length) return header;
    return kept.length === 0 ? undefined : formatTransInfo(kept);
  } catch {
    return undefined;
  }
}

/** Header lines without some entries of their trpc-trans-info, or without the header if it cannot be read. */
export function withoutTransInfoKeys(lines: string[], drops: (key: string) => boolean): string[] {
  const header = valueIn(lines, TRANS_INFO);
  const rest = header && transInfoWithout(header, drops);
  if (rest === header) return lines;
  const others = without(lines, (name) => name === TRANS_INFO);
  return rest ? [...others, TRANS_INFO, rest] : others;
}

function parseTransInfo(header: string): Map<string, Buffer> {
  const entries = jsonEntries(Buffer.from(header, "latin1").toString());
  if (!entries?.every((entry): entry is [string, string] => typeof entry[1] === "string")) {
    throw badRequest('the header trpc-trans-info must be a JSON object of base64 strings, such as {"key":"dmFsdWU="}');
  }
  // As in Go, a value that is not padded base64 is taken as it stands.
  return new Map(
    entries.map(([key, text]) => [
      key,
      Buffer.from(text, text.length % 4 === 0 && BASE64.test(text) ? "base64" : "utf8"),
    ]),
  );
}

function jsonEntries(text: string): [string, unknown][] | undefined {
  try {
    const parsed: unknown = JSON.parse(text);
    return parsed instanceof Object && !Array.isArray(parsed) ? Object.entries(parsed) : undefined;
  } catch {
    return undefined;
  }
}
