import type { Routable } from "../../codecs/core/index.ts";
import { cleanPath } from "../../codecs/protocols/index.ts";
import { matchAttributes } from "./attributes.ts";
import type { Parameters } from "./parameters.ts";
import { keyOf, pathAfter } from "./path-key.ts";
import type { Route, Target } from "./route.ts";
import { verbOf } from "./router.ts";

/** Targets, and the key that pins a caller to one of them: a route's, or a method's own. */
export interface Weighted extends Pick<Route, "targets"> {
  readonly entry: Pick<Route["entry"], "hash_key" | "hash_key_in">;
}

/** By the hash of the route's `hash_key`, if the request has one, and otherwise at random; either way by weight. */
export function chooseTarget(route: Weighted, parameters: Parameters): Target {
  const { targets } = route;
  if (targets.length === 1) return targets[0];
  const total = targets.reduce((sum, { weight }) => sum + weight, 0);
  const pin = pinOf(route, parameters);
  let point = pin === "" ? Math.floor(Math.random() * total) : fnv1a(pin) % total;
  for (const target of targets) {
    point -= target.weight;
    if (point < 0) return target;
  }
  return targets[0];
}

export function pinOf({ entry }: Weighted, parameters: Parameters): string {
  return entry.hash_key ? parameters.get(entry.hash_key_in ?? "parameter", entry.hash_key) : "";
}

/** A `match` route strips by default, but never the path of an RPC, which is its method's name. */
export function rewrittenPath(route: Route, { rewrite, strip }: Target, request: Routable, isRpc: boolean): string {
  const { path } = request;
  if (rewrite !== "" && !rewrite.endsWith("/")) return rewrite;
  const strips = strip && !(isRpc && route.matcher.kind === "match");
  if (rewrite === "" && (!strips || route.matcher.kind === "exact")) return path;
  // Cleaned again, since cutting `/a` from `/a../b` would leave a way out of the rewrite's folder.
  const rest = cleanPath(`/${pathAfter(path, strips ? matchedLength(route, request) : 0)}`);
  return rewrite.slice(0, -1) + rest;
}

function matchedLength({ matcher }: Route, request: Routable): number {
  const key = keyOf(request.path);
  switch (matcher.kind) {
    case "template": {
      const { segments } = matcher.template;
      const literals = segments.slice(
        0,
        Math.max(
          0,
          segments.findIndex((segment) => segment === "*" || segment === "**"),
        ),
      );
      return `/${literals.join("/")}`.length;
    }
    case "pattern":
      // tRPC-Gateway strips the pattern's own text, if the path happens to start with it.
      return key.startsWith(matcher.pattern.source) ? matcher.pattern.source.length : 0;
    case "match": {
      const match = matchAttributes(matcher.attributes, request, key, verbOf(request));
      return typeof match === "string" ? 0 : match.matchedLength;
    }
    default:
      return matcher.key.length;
  }
}

export function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  return hash >>> 0;
}
