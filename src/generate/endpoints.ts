import type { DescService } from "@bufbuild/protobuf";
import type { JsonOptions, Routable } from "../../codecs/core/index.ts";
import { cleanPath, PLAIN_HTTP } from "../../codecs/protocols/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import { jsonOptionsOf } from "../config/json-options.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { methodOf, restRuleOf } from "../router/method-routes.ts";
import type { Route, Target } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import { rewrittenPath } from "../router/target.ts";
import type { Method } from "../schema/methods.ts";
import type { RestRule } from "../schema/rest-rules.ts";

/** What a gateway routes. */
export interface Routing {
  readonly router: Router;
  readonly clients: ReadonlyMap<string, ClientPlan>;
}

/** One way in which an HTTP caller reaches a method. */
export interface Endpoint {
  /** As it is sent; for a REST rule, its template. */
  readonly path: string;
  /** Those that lead here, and not to a route that comes first. */
  readonly verbs: readonly string[];
  readonly method: Method;
  readonly rest: RestRule | undefined;
  readonly json: JsonOptions;
  readonly route: Route;
}

const USUAL_VERBS: readonly string[] = ["POST", "GET", "PUT", "PATCH", "DELETE"];
/** Stands for a wildcard, and is no route's literal. */
const ANY_TEXT = "0-any";

/**
 * Each route suggests the paths by which it might reach a method, and the router itself says whether it does.
 * So a route that is hidden by another is left out, and prefixes and rewrites come out as callers meet them.
 */
export function endpointsOf({ router, clients }: Routing, listener: ListenerPlan | undefined): Endpoint[] {
  return router.routes.flatMap((route) => {
    const target = route.targets.reduce((heaviest, each) => (each.weight > heaviest.weight ? each : heaviest));
    const client = clients.get(target.service);
    // What a plain HTTP backend sends is passed through, whatever its schema says.
    if (client?.schema === undefined || client.back.relaysTo === "web") return [];
    const { schema } = client;
    return suggestedPaths(route, target, schema.methodsByName).flatMap((path): Endpoint[] => {
      const request = requestFor(route, path, listener);
      const rewritten = rewrittenPath(route, target, request, methodOf(route, schema, path) !== undefined);
      const method = methodOf(route, schema, rewritten);
      if (method === undefined) return [];
      const rest = restRuleOf(route, method);
      const verbs = (route.verbs.length > 0 ? route.verbs : USUAL_VERBS).filter(
        (verb) => (rest !== undefined || USUAL_VERBS.includes(verb)) && wins(route, router, { ...request, verb }),
      );
      const json = jsonOptionsOf(rest ? "rest" : "trpc", [listener?.entry, client.entry, route.entry]);
      return verbs.length === 0 ? [] : [{ path: rest?.path ?? path, verbs, method, rest, json, route }];
    });
  });
}

function suggestedPaths({ matcher, entry }: Route, target: Target, methods: ReadonlyMap<string, Method>): string[] {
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
function requestFor({ matcher, hosts }: Route, path: string, listener: ListenerPlan | undefined): Routable {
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
function wins(route: Route, router: Router, request: Routable): boolean {
  const candidates = router.find(request)?.candidates(request.host, request.verb) ?? [];
  return route.rule ? candidates.includes(route) : candidates.find(({ rule }) => rule === undefined) === route;
}

/** Whether only some requests for its path reach it. */
export function isConditional({ route: { hosts, rule, matcher } }: Endpoint): boolean {
  const asked = matcher.kind === "match" ? matcher.attributes : undefined;
  return rule !== undefined || [hosts, asked?.hosts, asked?.headers, asked?.serverNames].some((list) => list?.length);
}

/** Those that every caller reaches come first. */
export function plainFirst(endpoints: readonly Endpoint[]): Endpoint[] {
  return endpoints.toSorted((left, right) => Number(isConditional(left)) - Number(isConditional(right)));
}

/** Two clients may each have loaded a service of one name; it is taken once. */
export function byService<Item extends { readonly method: Method }>(items: readonly Item[]): Map<DescService, Item[]> {
  const groups = new Map<string, [DescService, Item[]]>();
  for (const item of items) {
    const { service, descriptor } = item.method;
    if (groups.get(service)?.[1].push(item) === undefined) groups.set(service, [descriptor.parent, [item]]);
  }
  return new Map(groups.values());
}
