import type { Routable } from "../../codecs/core/index.ts";
import { cleanPath, PLAIN_HTTP } from "../../codecs/protocols/index.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { Method } from "../schema/methods.ts";
import type { Route, Target } from "./route.ts";
import type { Router } from "./router.ts";

/** Requests that stand for a route's callers. The router itself then says where each leads. */

/** Stands for a wildcard, and is no route's literal. */
const ANY_TEXT = "0-any";

export function suggestedPaths(
  { matcher, entry }: Route,
  target: Target,
  methods: ReadonlyMap<string, Method>,
): string[] {
  if (matcher.kind === "exact") return matcher.key.startsWith("/") ? [cleanPath(matcher.key)] : [];
  if (matcher.kind === "template" && entry.rest !== undefined) {
    const { segments, verb } = matcher.template;
    const filled = segments.map((segment) =>
      segment === "**" ? `${ANY_TEXT}/${ANY_TEXT}` : segment === "*" ? ANY_TEXT : segment,
    );
    return [`${cleanPath(`/${filled.join("/")}`)}${verb && `:${verb}`}`];
  }
  const prefixes = "key" in matcher ? [matcher.key] : matcher.kind === "match" ? matcher.attributes.prefixes : [];
  if (target.rewrite !== "" && !target.rewrite.endsWith("/")) return prefixes.map(cleanPath);
  const added = target.rewrite || "/";
  const tails = [...methods.keys()]
    .filter((name) => name.startsWith(added))
    .map((name) => name.slice(added.length - 1));
  const stripped = target.strip ? prefixes.flatMap((prefix) => tails.map((tail) => prefix + tail)) : [];
  const kept = tails.filter((tail) => prefixes.length === 0 || prefixes.some((prefix) => tail.startsWith(prefix)));
  return [...new Set([...kept, ...stripped].map(cleanPath))];
}

/** A request that has all that the route asks for, but for its rule. */
export function requestFor({ matcher, hosts }: Route, path: string, listener: ListenerPlan | undefined): Routable {
  const asked = matcher.kind === "match" ? matcher.attributes : undefined;
  const [host = ""] = [...hosts, ...(asked?.hosts ?? [])];
  return {
    path,
    host: host.replace("*", ANY_TEXT),
    verb: asked?.verbs[0] ?? "POST",
    query: "",
    capabilities: PLAIN_HTTP,
    headers: Object.fromEntries(asked?.headers.map(([name, [value]]) => [name, value]) ?? []),
    peer: {
      address: "",
      listenerPort: listener?.options.address.port ?? 0,
      secure: true,
      serverName: asked?.serverNames[0]?.replace("*", ANY_TEXT) ?? "",
    },
  };
}

/** A route with a rule wins whenever that holds. */
export function wins(route: Route, router: Router, request: Routable): boolean {
  const candidates = router.find(request)?.candidates(request.host, request.verb) ?? [];
  return route.rule ? candidates.includes(route) : candidates.find(({ rule }) => rule === undefined) === route;
}
