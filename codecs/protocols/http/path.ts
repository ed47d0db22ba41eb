import { badRequest } from "../../core/error.ts";
import { percentEncode, percentEncodeHighBytes } from "../../util/percent.ts";

/** Matches a path that needs no cleaning, as nearly all do. */
const CLEAN: RegExp = /^(?:\/(?![/.])[\w!$&'()*+,.:;=@~-]*)+$/;
const UNRESERVED: RegExp = /[\w.~-]/;

/**
 * The one spelling of a path, by which it is both routed and forwarded: no dot segments or doubled
 * slashes, no needless escapes, and everything unsafe escaped. `%2F` stays, and is no separator.
 */
export function cleanPath(path: string): string {
  if (path.length < 1024 && CLEAN.test(path)) return path;
  const escaped = withUsualEscapes(path);
  const segments: string[] = [];
  for (const segment of escaped.split("/")) {
    if (segment === "..") segments.pop();
    else if (segment !== "" && segment !== ".") segments.push(segment);
  }
  const endsInSlash = segments.length > 0 && /\/\.{0,2}$/.test(escaped);
  return `/${segments.join("/")}${endsInSlash ? "/" : ""}`;
}

/** The first half of `cleanPath`, which leaves slashes and dot segments as they are. */
export function withUsualEscapes(path: string): string {
  return path.replace(/%([0-9a-f]{2})|[^\w!$&'()*+,./:;=@~-]/giu, (text, hex: string | undefined) => {
    if (hex === undefined) return percentEncode(Buffer.from(text));
    const char = String.fromCharCode(Number.parseInt(hex, 16));
    return UNRESERVED.test(char) ? char : text.toUpperCase();
  });
}

/** The path of a request line as its caller wrote it. Only what no request line may hold is escaped. */
export function pathAsSent(url: string): string {
  const [, path] = /^(?:https?:\/\/[^/?#]*)?([^?#]*)/i.exec(url) ?? [];
  return (path || "/").replace(/[^\x21-\x7e]+/g, (bytes) => percentEncode(Buffer.from(bytes, "latin1")));
}

/** The path for an HTTP or a gRPC backend. A tRPC caller's bare name was not routed as a path, so it must not become one. */
export function backendPath(path: string): string {
  if (!path.startsWith("/")) throw badRequest("a method with no leading slash needs a route that rewrites it");
  return cleanPath(path);
}

export interface RequestTarget {
  readonly path: string;
  readonly query: string;
  /** The host of a target in the absolute form, which wins over the Host header. */
  readonly host: string | undefined;
}

/** Takes the text of a request line, in which each character is one byte. Bytes above 127 come out escaped. */
export function parseTarget(url: string): RequestTarget {
  const mark = url.indexOf("?");
  const query = mark < 0 ? "" : percentEncodeHighBytes(url.slice(mark + 1));
  const beforeQuery = mark < 0 ? url : url.slice(0, mark);
  if (beforeQuery.length < 1024 && CLEAN.test(beforeQuery)) return { path: beforeQuery, query, host: undefined };
  const [, host, path = ""] = /^(?:https?:\/\/([^/]*))?([^#]*)/i.exec(beforeQuery) ?? [];
  return { path: cleanPath(percentEncodeHighBytes(path)), query, host };
}
