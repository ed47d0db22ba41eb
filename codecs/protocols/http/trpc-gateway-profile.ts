import type { HttpReply, HttpRequest } from "../../core/call.ts";
import type { BridgeError } from "../../core/error.ts";
import { pairsOf, valueIn, without } from "../../core/header-lines.ts";
import { NO_BYTES } from "../../core/payload.ts";
import type { Back } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import type { WholeResponse } from "../../transport/http-wire.ts";
import { formEncode, percentEncodeUnprintable } from "../../util/percent.ts";
import type { Profile, ResponseFacts } from "./profile.ts";
import { codeHeaders, type ErrorStyle, rawMessageHeader } from "./status.ts";

/** All in which a `fasthttp` listener follows tRPC-Gateway, whose users' files and callers rely on it. */
export const TRPC_GATEWAY_PROFILE: Profile = {
  maxRequestBytes: 128 * 2 ** 20,
  maxHeaderBytes: 2 ** 20,
  unaryTimeoutMs: 0,
  replacesTrpcGateway: true,
  lenientSizes: true,
  lenientHeaders: true,
  readsIdleTime: false,
  compressesReplies: false,
  errorsInHeaders: true,
  hidesRestricted: false,
  servesReflection: true,
  refusesUnknownEnums: false,
  ignoresUnknownParameters: false,
  strictPolicy: false,
  guardsBrowsers: false,
  believesCallers: true,
  dropsUnlistedMetadata: false,
  callsByAnyVerb: true,
  prefersUnary: true,
  namesCalls: true,
  errorResponse,
  finishHeaders,
  httpMetadata,
  relayedReply,
  relayedError,
};

const GATEWAY_HEADERS: RegExp = /^(trpc-trans-info|x-upstream-latency|x-proxy-latency|x-router-id)$/;

const STATUS_BY_CODE: ReadonlyMap<number, number> = new Map([
  [Code.BadRequest, 400],
  [Code.InvalidRequest, 400],
  [Code.Unauthenticated, 401],
  [Code.NoService, 404],
  [Code.NoMethod, 404],
  [Code.NoRoute, 404],
  [Code.Timeout, 408],
  [Code.Cancelled, 408],
  [Code.Overloaded, 429],
  [Code.RateLimited, 429],
  [Code.ServerTimeout, 504],
]);

function errorResponse(error: BridgeError, { production }: ErrorStyle): WholeResponse {
  const status = error.options.httpStatus ?? (error.business ? 200 : (STATUS_BY_CODE.get(error.code) ?? 500));
  return { status, headers: errorHeaders(error, production), body: NO_BYTES };
}

function errorHeaders(error: BridgeError, production: boolean): string[] {
  const headers = ["content-length", "0", ...codeHeaders(error), ...(error.options.httpHeaders ?? [])];
  if (production && !error.business) return headers;
  return [...headers, "trpc-error-msg", rawMessageHeader(error.messageFor(production).slice(0, 2048))];
}

function finishHeaders(
  lines: readonly string[],
  { routeId, upstreamMs, totalMs, production }: ResponseFacts,
): string[] {
  const headers = without(lines, (name) => GATEWAY_HEADERS.test(name));
  headers.push("X-Upstream-Latency", String(Math.floor(upstreamMs)));
  headers.push("X-Proxy-Latency", String(Math.floor(Math.max(0, totalMs - upstreamMs))));
  if (!production) headers.push("X-Router-Id", percentEncodeUnprintable(routeId));
  return headers;
}

/** Adds a code and a message to a response other than 200 that has none, as tRPC-Gateway does. */
function relayedReply(reply: HttpReply, { relaysTo }: Back, { production }: ErrorStyle): HttpReply {
  const { status, headers } = reply;
  if (status === 200 || status === 101) return reply;
  if ((valueIn(headers, "trpc-ret") ?? valueIn(headers, "trpc-func-ret")) !== undefined) return reply;
  const isBusiness = relaysTo !== "web";
  if (isBusiness && status < 300) return reply;
  headers.push(...(isBusiness ? ["trpc-func-ret", String(status)] : ["trpc-ret", String(Code.UpstreamStatus)]));
  if ((isBusiness || !production) && valueIn(headers, "trpc-error-msg") === undefined)
    headers.push("trpc-error-msg", `the backend answered HTTP ${status}`);
  return reply;
}

/** tRPC-Gateway answers 500 however a web backend has failed. */
function relayedError(error: BridgeError, { relaysTo }: Back): BridgeError {
  return relaysTo === "web" && error.fault === "backend" ? error.with({ httpStatus: 500 }) : error;
}

/** The request's headers and query as metadata, in the form of Go's `url.Values.Encode`. */
function httpMetadata(request: HttpRequest, host: string, query: string): [string, Buffer][] {
  const pairs = pairsOf([...request.endToEndHeaders(), "host", host])
    .map(([name, value]): [string, string] => [
      name.toLowerCase().replace(/(^|-)[a-z]/g, (start) => start.toUpperCase()),
      value,
    ])
    .sort(([left], [right]) => Number(left > right) - Number(left < right));
  return [
    ["TRPC_GATEWAY_HTTP_HEADER", Buffer.from(pairs.map((pair) => pair.map(formEncode).join("=")).join("&"))],
    ["TRPC_GATEWAY_HTTP_QUERY", Buffer.from(query, "latin1")],
  ];
}
