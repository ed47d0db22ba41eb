import type { IncomingHttpHeaders } from "node:http";
import { badRequest } from "../error.ts";
import { type Metadata, NO_METADATA } from "../metadata.ts";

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
  /^(?::|connection$|keep-alive$|proxy-|te$|trailer$|transfer-encoding$|upgrade$|content-|host$|expect$|trpc-(?!dyeing-key$|env$))/;
const BASE64: RegExp = /^[A-Za-z0-9+/]*={0,2}$/;
const HEADER_NAME: RegExp = /^[!#$%&'*+.^_`|~0-9a-z-]+$/;
const PRINTABLE: RegExp = /^[\x20-\x7e]*$/;

export class HeaderFilter {
  private readonly allowed: RegExp;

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
    return this.allowed.test(name) && !NEVER_FORWARDED.test(name);
  }
}

export function metadataOfHeaders(headers: IncomingHttpHeaders, filter: HeaderFilter): Metadata {
  const transInfo = headers["trpc-trans-info"];
  let metadata = transInfo === undefined ? undefined : parseTransInfo(String(transInfo));
  for (const name in headers) {
    if (!filter.allows(name) || isNamedByConnection(name, headers)) continue;
    const value = String(headers[name]);
    if (name.endsWith("-bin") && !BASE64.test(value)) throw badRequest(`the header ${name} must be base64`);
    metadata ??= new Map();
    metadata.set(name, Buffer.from(value, name.endsWith("-bin") ? "base64" : "latin1"));
  }
  return metadata ?? NO_METADATA;
}

/** All of it goes into trpc-trans-info; what the filter allows and a header can hold is also a header of its own. */
export function addMetadataHeaders(lines: string[], metadata: Metadata, filter: HeaderFilter): void {
  if (metadata.size === 0) return;
  lines.push("trpc-trans-info", formatTransInfo(metadata));
  for (const [key, bytes] of metadata) {
    const name = key.toLowerCase();
    if (!HEADER_NAME.test(name) || !filter.allows(name)) continue;
    const value = bytes.toString(name.endsWith("-bin") ? "base64" : "latin1");
    if (PRINTABLE.test(value)) lines.push(name, value);
  }
}

function formatTransInfo(metadata: Metadata): string {
  const members = [...metadata].map(([key, value]) => `${JSON.stringify(key)}:"${value.toString("base64")}"`);
  return `{${members.join()}}`.replace(
    /[^\x20-\x7e]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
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

function isNamedByConnection(name: string, { connection = "" }: IncomingHttpHeaders): boolean {
  return connection.length >= name.length && connection.split(",").some((token) => token.trim().toLowerCase() === name);
}
