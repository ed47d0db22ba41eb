import { z } from "zod";
import { messageOf } from "../../../../codecs/core/index.ts";
import { HeaderEdits, isHeaderName } from "../../../../codecs/protocols/index.ts";
import { type Eventually, percentEncode } from "../../../../codecs/util/index.ts";
import type { Answer, Hooks, Plugin, PluginCall } from "../../../api/plugin.ts";
import { milliseconds, text, wordsOf } from "../../../config/fields.ts";
import { CredentialHeader, checkIdentityHeader } from "./credentials.ts";
import { digestOf } from "./digest.ts";
import { HttpService, type ServiceReply, serviceUrlOf } from "./http-service.ts";
import { VerdictCache } from "./verdict-cache.ts";

const props = z
  .object({
    url: text,
    timeout: milliseconds,
    request_headers: wordsOf(text),
    upstream_headers: wordsOf(text),
    cache: milliseconds,
  })
  .partial();

const DEFAULT_TIMEOUT_MS = 2000;
/** The hook's own time limit comes this much after the service's, so that no answer is 503. */
const HOOK_SLACK_MS = 1000;
/** The cleaned path, and its two other spellings at most. */
const MAX_QUESTIONS = 3;
const MAX_BODY_BYTES: number = 64 * 1024;
const MAX_CACHED_CHARACTERS = 4096;
const REDIRECTS: readonly number[] = [301, 302, 303, 307, 308];
/** The gateway writes these itself, or they frame its request. A caller's must never stand in for them. */
const RESERVED: RegExp =
  /^(?:x-forwarded-(?:method|uri|host|proto|for)|x-rpc-method|host|connection|keep-alive|upgrade|expect|content-length|transfer-encoding)$/;

/** What the service says of a call that may go on. */
interface Approval {
  readonly consumer: string | undefined;
  /** The values of each of `upstream_headers`. */
  readonly headers: readonly (readonly [name: string, values: readonly string[]])[];
}

export const extAuth: Plugin<z.output<typeof props>> = {
  name: "ext_auth",
  props,
  guards: true,
  identifies: true,
  create(given, setup): Hooks {
    const { request_headers: asked = ["authorization", "cookie"], upstream_headers: passed = [] } = given;
    if (!given.url)
      return setup.fail("the plugin needs the URL of a service, such as url: http://127.0.0.1:9000/check", "url");
    const url = serviceUrlOf(given.url, "url", setup);
    for (const [index, name] of asked.entries()) {
      if (!isHeaderName(name) || name.includes("*") || RESERVED.test(name.toLowerCase().replaceAll("_", "-")))
        setup.fail(`"${name}" is no header of the caller's that can be passed on; remove it`, "request_headers", index);
    }
    for (const [index, name] of passed.entries()) {
      if (name.includes("*")) setup.fail("patterns are not supported; list each header", "upstream_headers", index);
      checkIdentityHeader(name, setup, "upstream_headers", index);
    }
    const sources = asked.map((name) => new CredentialHeader(name));
    const timeoutMs = given.timeout || DEFAULT_TIMEOUT_MS;
    const service = setup.keep(
      `${url} ${timeoutMs}`,
      () => new HttpService(url, { timeoutMs, maxBodyBytes: MAX_BODY_BYTES }),
      (kept) => kept.close(),
    );
    const cache = given.cache ? new VerdictCache<Approval>(given.cache) : undefined;
    /** Asks about each path in turn. All must be approved, and the last approval speaks for the call. */
    const ask = (call: PluginCall, path: string, others: readonly string[]): Eventually<Answer | undefined> => {
      const question = questionOf(call, path, sources);
      // The key is all that the service is told, so a verdict serves only calls that it could not tell apart.
      const key = cache === undefined ? "" : digestOf(JSON.stringify(question));
      const goOn = (approval: Approval): Eventually<Answer | undefined> =>
        others[0] === undefined ? approve(call, approval) : ask(call, others[0], others.slice(1));
      const judge = (reply: ServiceReply): Eventually<Answer | undefined> => {
        const headers = headersOf(reply);
        if (reply.status < 200 || reply.status > 299) return refusalOf(reply, headers, call);
        const approval: Approval = {
          consumer: headers.get("x-consumer") || undefined,
          headers: passed.map((name) => [name, headers.getAll(name)]),
        };
        if (cache !== undefined && mayKeep(approval, headers)) cache.set(key, approval);
        return goOn(approval);
      };
      const known = cache?.get(key);
      if (known !== undefined) return goOn(known);
      return service()
        .get(question)
        .then(judge, (thrown: unknown) => unavailable(messageOf(thrown)));
    };
    return {
      timeoutMs: MAX_QUESTIONS * timeoutMs + HOOK_SLACK_MS,
      before: (call) => ask(call, call.routedPath ?? call.originalPath, call.otherSpellings ?? []),
    };
  },
};

/** The headers of the request to the service. Their names are those of Traefik's and Caddy's forward auth. */
function questionOf(call: PluginCall, path: string, sources: readonly CredentialHeader[]): string[] {
  const { query } = call;
  const lines = [
    ...["x-forwarded-method", call.verb],
    ...["x-forwarded-uri", escaped(path) + (query && `?${escaped(query, "latin1")}`)],
    ...["x-forwarded-host", escaped(call.host)],
    ...["x-forwarded-proto", call.secure ? "https" : "http"],
    ...["x-forwarded-for", call.clientAddress],
  ];
  if (call.method !== undefined) lines.push("x-rpc-method", call.method);
  const fromCaller = new HeaderEdits([]);
  for (const source of sources) {
    const value = source.read(call);
    if (value !== undefined) fromCaller.set(source.name, value);
  }
  return [...lines, ...fromCaller.added];
}

/** A tRPC caller's path is any text, and a query's characters are bytes. */
function escaped(part: string, encoding: "utf8" | "latin1" = "utf8"): string {
  return part.replace(/[^\x21-\x7e]+/g, (run) => percentEncode(Buffer.from(run, encoding)));
}

function headersOf({ headers }: ServiceReply): HeaderEdits {
  return new HeaderEdits(
    Object.entries(headers).flatMap(([name, values = []]) => [values].flat().flatMap((value) => [name, value])),
  );
}

function mayKeep(approval: Approval, headers: HeaderEdits): boolean {
  const isForbidden = /\bno-(?:store|cache)\b/i.test(headers.get("cache-control") ?? "");
  return !isForbidden && JSON.stringify(approval).length <= MAX_CACHED_CHARACTERS;
}

/** A named header that the service has not sent is removed, or the caller's own would pass for it. */
function approve(call: PluginCall, { consumer, headers }: Approval): undefined {
  for (const [name, values] of headers) {
    call.headers.delete(name);
    for (const value of values) call.headers.append(name, value);
  }
  if (consumer !== undefined) call.identity = { consumer, claims: call.identity?.claims };
}

function refusalOf({ status, body }: ServiceReply, sent: HeaderEdits, { capabilities }: PluginCall): Answer {
  const isRedirect = REDIRECTS.includes(status) && sent.get("location") !== undefined;
  if (!isRedirect && status !== 401 && status !== 403) return unavailable(`the service answered HTTP ${status}`);
  const isPlain = capabilities?.plainHttp === true;
  const hasBody = isPlain && body !== undefined && body.length > 0 && sent.get("content-encoding") === undefined;
  const headers: Record<string, string> = {};
  for (const name of ["www-authenticate", "location", ...(hasBody ? ["content-type"] : [])]) {
    const value = sent.get(name);
    if (value !== undefined) headers[name] = value;
  }
  const answer: Answer = { status, headers, cookies: sent.getAll("set-cookie"), ...(hasBody && { body }) };
  if (isRedirect && isPlain) return answer;
  // An RPC caller cannot follow a redirect, and finds where to sign in under `location`.
  const message = status === 403 ? "this caller may not make this call" : "the caller must sign in";
  return { ...answer, status: isRedirect ? 401 : status, error: { message } };
}

function unavailable(detail: string): Answer {
  return { status: 503, error: { message: "the authorization service is not available", detail } };
}
