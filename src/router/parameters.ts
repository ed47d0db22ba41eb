import type { Routable } from "../../codecs/core/index.ts";
import { Char, JsonScanner } from "../../codecs/formats/index.ts";
import { opensWith } from "../../codecs/protocols/index.ts";
import { formDecode } from "../../codecs/util/index.ts";
import type { ParameterLookup } from "../api/extension.ts";

export type Source = "parameter" | "json";

/** The values that rules and `hash_key` look at. Nothing is parsed until it is asked for. */
export class Parameters {
  private readonly request: Routable;
  private readonly body: Buffer | undefined;
  private readonly lookup: ParameterLookup | undefined;

  constructor(request: Routable, body: Buffer | undefined, lookup?: ParameterLookup) {
    this.lookup = lookup;
    this.request = request;
    this.body = body;
  }

  /** Whether the request's body has been read for them. */
  get hasBody(): boolean {
    return this.body !== undefined;
  }

  get hasJsonBody(): boolean {
    return this.body !== undefined && opensWith(this.body, "{");
  }

  /** A missing one is the empty string. */
  get(source: Source, name: string): string {
    if (source === "json") return this.body === undefined ? "" : jsonValue(this.body, name.split("."));
    const found = this.lookup?.(name, this.request);
    if (found !== undefined) return String(found);
    return (
      pairValue(this.request.query, name) ||
      (this.body !== undefined && hasForm(this.request) ? pairValue(this.body.toString("latin1"), name) : "") ||
      headerOrCookie(this.request, name)
    );
  }
}

/** Asked last, since a call that plugins have edited makes its headers anew each time that they are read. */
function headerOrCookie({ headers }: Pick<Routable, "headers">, name: string): string {
  const lower = name.toLowerCase();
  const header = Object.hasOwn(headers, lower) ? headers[lower] : "";
  return utf8(typeof header === "object" ? header[0] : header) || cookieValue(String(headers.cookie ?? ""), name);
}

export function hasForm({ headers }: Pick<Routable, "headers">): boolean {
  return /^application\/x-www-form-urlencoded/i.test(String(headers["content-type"]));
}

function utf8(headerText: string = ""): string {
  return /[\x80-\xff]/.test(headerText) ? Buffer.from(headerText, "latin1").toString() : headerText;
}

export function pairValue(pairs: string, name: string): string {
  const decode = (text: string): string => (/[%+\x80-\xff]/.test(text) ? formDecode(text).toString() : text);
  // Not split, since a form may have millions of them.
  for (let start = 0, end = 0; end >= 0; start = end + 1) {
    end = pairs.indexOf("&", start);
    if (end === start) continue;
    const pair = end < 0 ? pairs.slice(start) : pairs.slice(start, end);
    const equals = pair.includes("=") ? pair.indexOf("=") : pair.length;
    if (decode(pair.slice(0, equals)) === name) return decode(pair.slice(equals + 1));
  }
  return "";
}

export function cookieValue(cookies: string, name: string): string {
  for (const cookie of cookies.split(";")) {
    const equals = cookie.indexOf("=");
    // Some clients escape the space after the semicolon.
    if (equals > 0 && cookie.slice(0, equals).trim().replace(/^%20/, "") === name) {
      return utf8(
        cookie
          .slice(equals + 1)
          .trim()
          .replace(/^"(.*)"$/, "$1"),
      );
    }
  }
  return "";
}

/** A string's content, or any other value's own text, so that large integers stay exact. */
export function jsonValue(body: Buffer, path: readonly string[]): string {
  try {
    const json = new JsonScanner(body);
    if (!path.every((step) => enter(json, step)) || json.peek() === Char.N) return "";
    if (json.peek() === Char.Quote) return json.string();
    const start = json.position;
    json.skipValue(0);
    return body.toString("utf8", start, json.position);
  } catch {
    return "";
  }
}

function enter(json: JsonScanner, step: string): boolean {
  const isObject = json.peek() === Char.OpenBrace;
  let more = isObject ? json.openObject() : json.openArray();
  for (let index = 0; more; more = json.more(isObject ? Char.CloseBrace : Char.CloseBracket)) {
    if ((isObject ? json.key() : String(index++)) === step) return true;
    json.skipValue(0);
  }
  return false;
}
