import type { Headers } from "../../../core/call.ts";
import { emptyRecord } from "../../../core/header-lines.ts";
import type { HeaderList } from "../hpack/decoder.ts";
import { Violation } from "../violation.ts";

/** The rules for a request's fields (RFC 9113, section 8). With them, a request means the same in HTTP/1.1. */

const TOKEN: RegExp = /^[\w!#$%&'*+.^`|~-]+$/;
const SCHEME: RegExp = /^[a-z][a-z0-9+.-]*$/i;
const AUTHORITY: RegExp = /^[\w!$%&'()*+,.:;=[\]~-]+$/;
const PATH: RegExp = /^\/[\x21-\x7e\x80-\xff]*$/;
const LENGTH: RegExp = /^\d{1,15}$/;
const COLON = 0x3a;
const PSEUDO_HEADERS: ReadonlySet<string> = new Set([":method", ":scheme", ":authority", ":path"]);
const NEVER_REPEATED: ReadonlySet<string> = new Set([...PSEUDO_HEADERS, "host", "content-length"]);
const OF_ONE_CONNECTION: readonly string[] = [
  "connection",
  "keep-alive",
  "proxy-connection",
  "transfer-encoding",
  "upgrade",
];
/** Of these, Node's HTTP/1.1 parser shows only the first, and a request must read the same in both versions. */
const FIRST_ONLY: ReadonlySet<string> = new Set(
  `age authorization content-type etag expires from if-modified-since if-unmodified-since last-modified location
  max-forwards proxy-authorization referer retry-after server user-agent`.split(/\s+/),
);

const UNFIT_CHARACTER = "a character that a header may not have";
/** A larger head is not kept for the next, as an idle connection would hold it. */
const MAX_KEPT_BYTES = 8192;

type Fields = Record<string, string | undefined>;

export interface RequestHead {
  readonly verb: string;
  readonly url: string;
  readonly host: string;
  /** With the pseudo-headers, as are `list.lines`. */
  readonly headers: Headers;
  readonly list: HeaderList;
  readonly contentLength: number | undefined;
}

export function isOfOneConnection(name: string): boolean {
  return OF_ONE_CONNECTION.includes(name);
}

/**
 * Reads the request heads of one connection. Most have the names of the one before, and nearly all of its values.
 * Their record is then a changed copy of the last, which costs an eighth of building one with a browser's headers.
 */
export class RequestHeadReader {
  private last: HeaderList | undefined = undefined;
  /** The record of `last`, made when it is first of use. */
  private template: Fields | undefined = undefined;

  /** Throws if the request is malformed. Of one that is too large it gives what there is, for the refusal. */
  read(list: HeaderList): RequestHead {
    if (!list.isWellFormed) throw malformed(UNFIT_CHARACTER);
    return checkedHead(list, this.likeLast(list.lines) ?? this.anew(list));
  }

  private anew(list: HeaderList): Fields {
    const record = recordOfFields(list.lines);
    this.last = list.size <= MAX_KEPT_BYTES ? list : undefined;
    this.template = undefined;
    return record;
  }

  private likeLast(lines: readonly string[]): Fields | undefined {
    const earlier = this.last?.lines;
    if (earlier?.length !== lines.length) return undefined;
    for (let index = 0; index < lines.length; index += 2) if (lines[index] !== earlier[index]) return undefined;
    this.template ??= { ...recordOfFields(earlier) };
    const record = { ...this.template };
    for (let index = 0; index < lines.length; index += 2) {
      if (lines[index + 1] === earlier[index + 1]) continue;
      const name = lines[index] ?? "";
      // The value of `te` has a rule, and that of a name which repeats is made of several.
      if (name === "te" || isRepeated(lines, index)) return undefined;
      record[name] = lines[index + 1];
    }
    return record;
  }
}

function isRepeated(lines: readonly string[], at: number): boolean {
  for (let index = 0; index < lines.length; index += 2) if (index !== at && lines[index] === lines[at]) return true;
  return false;
}

function checkedHead(list: HeaderList, headers: Fields): RequestHead {
  const { ":method": verb = "", ":path": url = "", host: hostHeader, "content-length": length } = headers;
  const host = headers[":authority"] ?? hostHeader ?? "";
  const contentLength = length === undefined ? undefined : Number(length);
  if (length !== undefined && !LENGTH.test(length)) throw malformed("a content-length that is not a number");
  if (list.isTooLarge) return { verb, url: url || "/", host, headers, list, contentLength };
  if (!TOKEN.test(verb)) throw malformed("no valid :method");
  if (!AUTHORITY.test(host)) throw malformed("no valid :authority");
  if (hostHeader !== undefined && hostHeader.toLowerCase() !== host.toLowerCase())
    throw malformed("a host that differs from its :authority");
  checkTarget(verb, headers[":scheme"], headers[":path"]);
  return { verb, url: url || "/", host, headers, list, contentLength };
}

/** Throws if a request's trailers are malformed. */
export function checkTrailers(list: HeaderList, ends: boolean): void {
  if (!ends) throw malformed("a second head");
  if (list.isTooLarge) throw malformed("trailers that are too large");
  if (list.lines[0]?.charCodeAt(0) === COLON) throw malformed("a pseudo-header among its trailers");
  if (!list.isWellFormed) throw malformed(UNFIT_CHARACTER);
  recordOfFields(list.lines);
}

export function malformed(flaw: string): Violation {
  return new Violation(`sent a request with ${flaw}`);
}

function checkTarget(verb: string, scheme: string | undefined, path: string | undefined): void {
  if (verb === "CONNECT") {
    if (scheme !== undefined || path !== undefined) throw malformed("a :scheme or a :path beside CONNECT");
  } else if (scheme !== "https" && scheme !== "http" && !SCHEME.test(scheme ?? "")) throw malformed("no valid :scheme");
  else if (!PATH.test(path ?? "") && (path !== "*" || verb !== "OPTIONS")) throw malformed("no valid :path");
}

function recordOfFields(lines: readonly string[]): Fields {
  const record = emptyRecord<string | undefined>();
  let isPastPseudo = false;
  for (let index = 0; index < lines.length; index += 2) {
    const name = lines[index] ?? "";
    const value = lines[index + 1] ?? "";
    if (name.charCodeAt(0) !== COLON) isPastPseudo = true;
    else if (isPastPseudo || !PSEUDO_HEADERS.has(name)) throw malformed("an unknown or misplaced pseudo-header");
    if (isOfOneConnection(name) || (name === "te" && value.toLowerCase() !== "trailers"))
      throw malformed(`the header ${name}, which HTTP/2 forbids`);
    const earlier = record[name];
    record[name] = earlier === undefined ? value : combined(name, earlier, value);
  }
  return record;
}

function combined(name: string, earlier: string, value: string): string {
  if (NEVER_REPEATED.has(name)) throw malformed(`${name} twice`);
  return FIRST_ONLY.has(name) ? earlier : earlier + (name === "cookie" ? "; " : ", ") + value;
}
