import { z } from "zod";
import type { Fields } from "../../../../codecs/core/index.ts";
import { isSetCookie } from "../../../../codecs/protocols/index.ts";
import type { Answer, Hooks, Plugin, PluginCall, PluginReply, PluginSetup } from "../../../api/plugin.ts";
import { flag, text, wordsOf } from "../../../config/fields.ts";
import { define } from "./define.ts";
import { hasHttpBackend } from "./edit/spelling.ts";
import { texts, wholeNumber } from "./props.ts";

const REFUSAL: Answer = { status: 403, error: { code: 10000, message: "cors: this origin is not allowed" } };
const ALLOWED = "cors.origin";
const DEFAULT_METHODS = "GET, HEAD, PUT, POST, DELETE, PATCH";
/** What a client library sends of its own accord, and so is allowed to a preflight that asks for one of the marks. */
const RPC_MARKS: RegExp = /\b(?:x-grpc-web|connect-protocol-version)\b/i;
const RPC_HEADERS: RegExp = /^(?:content-(?:type|encoding)|x-grpc-web|x-user-agent|(?:grpc|connect)-[\w-]+)$/i;
const BARE_HOST: RegExp = /^(?:[a-z\d_-]+(?:\.[a-z\d_-]+)*|\[[a-f\d:.]+\])(?::\d+)?$/;

interface CorsProps {
  readonly allow_origins: string[];
  readonly allow_methods: string[];
  readonly allow_headers: string[];
  readonly allow_credentials: boolean;
  readonly expose_headers: string[];
  readonly max_age: number;
}

export const cors: Plugin = define({
  name: "cors",
  props: z.object({
    allow_origins: wordsOf(text).default([]),
    allow_methods: texts,
    allow_headers: texts,
    allow_credentials: flag.default(false),
    expose_headers: texts,
    max_age: wholeNumber.default(0),
  }),
  create: (props, setup) => new Cors(props, setup),
});

class Cors implements Hooks {
  private readonly props: CorsProps;
  /** Undefined if all origins are allowed. */
  private readonly origins: RegExp | undefined;
  /** The value of Access-Control-Expose-Headers, by the list that a protocol declares. */
  private readonly exposed: WeakMap<readonly string[], string> = new WeakMap();

  constructor(props: CorsProps, setup: PluginSetup) {
    const { allow_origins: listed } = props;
    if (props.allow_credentials && listed.length === 0)
      setup.fail("allow_credentials needs a list of allow_origins", "allow_credentials");
    const patterns = listed.map((item, index) => patternOf(item, index, setup));
    this.props = props;
    this.origins = listed.length === 0 ? undefined : new RegExp(`^(?:${patterns.join("|")})$`);
  }

  allowsOrigin(origin: string): boolean {
    return this.origins?.test(origin) !== false;
  }

  before(call: PluginCall): Answer | undefined {
    const origin = call.headers.get("origin");
    // No page speaks the other protocols, whose metadata may well have a key of that name.
    if (!origin || call.capabilities?.exposedHeaders === undefined) return undefined;
    if (!this.allowsOrigin(origin)) return isSameOrigin(origin, call) ? undefined : REFUSAL;
    const allowed = this.origins === undefined ? "*" : origin;
    call.allowOrigin();
    // A later plugin may take the header away.
    call.state.set(ALLOWED, allowed);
    return call.verb === "OPTIONS" ? this.preflight(allowed, call) : undefined;
  }

  after(call: PluginCall, reply: PluginReply): void {
    const declared = call.capabilities?.exposedHeaders;
    if (declared === undefined) return;
    const { headers } = reply;
    const allowed = call.state.get(ALLOWED);
    if (typeof allowed !== "string") {
      // Or a cache would hand this reply, which no other origin may read, to one that is allowed.
      if (call.verb === "GET") varyByOrigin(headers);
      return;
    }
    headers.set("access-control-expose-headers", this.exposedIn(reply, call, this.withOwn(declared)));
    varyByOrigin(headers);
    headers.set("access-control-allow-origin", allowed);
    headers.set("timing-allow-origin", allowed);
    if (this.props.allow_credentials) headers.set("access-control-allow-credentials", "true");
  }

  /** An RPC's metadata is meant for its caller. The headers of an HTTP backend need not be. */
  private exposedIn(reply: PluginReply, call: PluginCall, fixed: string): string {
    if (call.capabilities?.plainHttp || hasHttpBackend(call))
      return reply.status !== 200 && reply.headers.get("retry-after") !== undefined ? `${fixed}, retry-after` : fixed;
    // Browsers take the star for a name if the request has credentials.
    if (!this.props.allow_credentials) return "*";
    const names = reply.headers.names().filter((name) => /^[\w.-]+$/.test(name) && !isSetCookie(name));
    const prefix = call.capabilities?.trailerPrefix;
    return [fixed, ...names, ...(prefix === undefined ? [] : names.map((name) => prefix + name))].join(", ");
  }

  private withOwn(declared: readonly string[]): string {
    let names = this.exposed.get(declared);
    if (names === undefined) {
      names = [...new Set([...declared, ...this.props.expose_headers.map((name) => name.toLowerCase())])].join(", ");
      this.exposed.set(declared, names);
    }
    return names;
  }

  private preflight(allowed: string, call: PluginCall): Answer {
    const { allow_methods: methods, allow_credentials, max_age } = this.props;
    const names = this.allowedHeaders(call.headers.get("access-control-request-headers") ?? "");
    return {
      headers: {
        "access-control-allow-origin": allowed,
        "timing-allow-origin": allowed,
        vary: "Origin, Access-Control-Request-Method, Access-Control-Request-Headers",
        "access-control-allow-methods": methods.join(", ") || DEFAULT_METHODS,
        ...(allow_credentials && { "access-control-allow-credentials": "true" }),
        ...(names !== "" && { "access-control-allow-headers": names }),
        ...(max_age > 0 && { "access-control-max-age": String(max_age) }),
      },
    };
  }

  private allowedHeaders(asked: string): string {
    const { allow_headers: listed } = this.props;
    if (listed.length === 0) return asked;
    const names = RPC_MARKS.test(asked) ? asked.split(",").map((name) => name.trim()) : [];
    return [...new Set([...listed, ...names.filter((name) => RPC_HEADERS.test(name))])].join(", ");
  }
}

/** An origin matches itself. A bare host matches its subdomains too, under any scheme. */
function patternOf(item: string, index: number, setup: PluginSetup): string {
  const literal = (source: string): string => source.replace(/\W/g, "\\$&");
  const url = item.includes("://") && !item.includes("*") && URL.canParse(item) ? new URL(item) : undefined;
  if (url !== undefined && url.pathname.length <= 1) return literal(`${url.protocol}//${url.host}`);
  if (!BARE_HOST.test(item)) {
    const fix = item === "*" ? "leave the list out to allow all" : "write https://shop.example, or shop.example";
    setup.warn(`"${item}" matches no origin; ${fix}`, "allow_origins", index);
  }
  return item === "" ? "(?!)" : `[a-z][a-z\\d+.-]*://(?:[\\w-]+\\.)*${literal(item)}`;
}

/** Browsers name the origin in a page's own POSTs too. Behind a proxy that changes the Host, only they can tell. */
function isSameOrigin(origin: string, { host, headers }: PluginCall): boolean {
  return origin === `http://${host}` || origin === `https://${host}` || headers.get("sec-fetch-site") === "same-origin";
}

function varyByOrigin(headers: Fields): void {
  const vary = headers.get("vary");
  if (!vary) headers.set("vary", "Origin");
  else if (!/(?:^|,)\s*(?:origin|\*)\s*(?:,|$)/i.test(vary)) headers.set("vary", `${vary}, Origin`);
}
