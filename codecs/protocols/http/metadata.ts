import type { Headers } from "../../core/call.ts";
import { badRequest } from "../../core/error.ts";
import { endsWithHop, keptApart } from "../../core/header-lines.ts";
import { type Metadata, NO_METADATA, valuesOf, withValues } from "../../core/metadata.ts";
import { isAboutProxies } from "./forwarded.ts";

/** How metadata is carried in HTTP headers. */

export const DEFAULT_FORWARD_HEADERS: readonly string[] = ["authorization", "x-*", "app-*", "*-bin"];
const ALWAYS_FORWARDED: readonly string[] = [
  "traceparent",
  "tracestate",
  "baggage",
  "b3",
  "x-b3-*",
  "uber-trace-id",
  "grpc-trace-bin",
  "trpc-dyeing-key",
  "trpc-env",
];
/** These describe one connection or one HTTP message, so no allow list can make them metadata. */
const NEVER_FORWARDED: RegExp =
  /^(?::|(?:connection|keep-alive|te|trailer|transfer-encoding|upgrade|http2-settings|host|expect|date|user-agent|accept-encoding)$|proxy-|content-|connect-|grpc-(?!trace-bin$|status-details-bin$)|trpc-(?!dyeing-key$|env$|canary$))/;
const MAX_VERDICTS = 512;
const BASE64: RegExp = /^[A-Za-z0-9+/]*={0,2}$/;
const HEADER_NAME: RegExp = /^[0-9a-z_.-]+$/;
const PRINTABLE: RegExp = /^[\x20-\x7e]*$/;

export class HeaderFilter {
  private readonly allowed: RegExp;
  /** The same few names come in every request. */
  private readonly verdicts: Map<string, boolean> = new Map();

  /** `*` stands for any text. */
  constructor(patterns: readonly string[]) {
    const sources = [...ALWAYS_FORWARDED, ...patterns].map((pattern) =>
      pattern
        .toLowerCase()
        .replace(/[^\w*-]/g, "\\$&")
        .replaceAll("*", ".*"),
    );
    this.allowed = new RegExp(`^(?:${sources.join("|")})$`);
  }

  /** Takes a lower-case name. */
  allows(name: string): boolean {
    let verdict = this.verdicts.get(name);
    if (verdict === undefined) {
      verdict = this.allowed.test(name) && !NEVER_FORWARDED.test(name);
      if (this.verdicts.size < MAX_VERDICTS && name.length < 100) this.verdicts.set(name, verdict);
    }
    return verdict;
  }
}

export const EVERY_HEADER: HeaderFilter = new HeaderFilter(["*"]);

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
    if (name.startsWith(":") || !filter.allows(name) || endsWithHop(name, headers.connection?.toString())) continue;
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
  const transInfo = headers["trpc-trans-info"];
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

/** All of it goes into trpc-trans-info; what the filter allows and a header can hold is also a header of its own. */
export function addMetadataHeaders(lines: string[], metadata: Metadata, filter: HeaderFilter): void {
  if (metadata.size === 0) return;
  lines.push("trpc-trans-info", formatTransInfo(metadata));
  for (const key of metadata.keys()) addHeaders(lines, key, metadata, filter, "");
}

/** For protocols whose metadata is headers. Only what a header cannot hold as it is goes into trpc-trans-info. */
export function addRpcMetadata(lines: string[], metadata: Metadata, prefix: string = ""): string[] {
  if (metadata.size === 0) return lines;
  const unfit = [...metadata].filter(
    ([key]) => !addHeaders(lines, key, metadata, EVERY_HEADER, prefix) || key !== key.toLowerCase(),
  );
  if (unfit.length > 0) lines.push(`${prefix}trpc-trans-info`, formatTransInfo(new Map(unfit)));
  return lines;
}

/** Adds a line for each value of the key, or none if a header cannot hold them all. */
function addHeaders(lines: string[], key: string, metadata: Metadata, filter: HeaderFilter, prefix: string): boolean {
  const name = key.toLowerCase();
  if (!HEADER_NAME.test(name) || !filter.allows(name)) return false;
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

function formatTransInfo(metadata: Metadata): string {
  const members = [...metadata].map(([key, value]) => `${JSON.stringify(key)}:"${value.toString("base64")}"`);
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
    return kept.length === 0 ? undefined : formatTransInfo(new Map(kept));
  } catch {
    return undefined;
  }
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
