import type { DescService } from "@bufbuild/protobuf";
import type { JsonOptions } from "../../codecs/core/index.ts";
import { isMethodHidden, viewOfClient } from "../config/client-view.ts";
import type { ClientPlan } from "../config/clients.ts";
import { jsonOptionsOf } from "../config/json-options.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { policyOf } from "../config/method-policy.ts";
import { methodOf, restRuleOf } from "../router/method-routes.ts";
import { ownerOf } from "../router/method-target.ts";
import type { Route } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import { takesVerb } from "../router/safe-verbs.ts";
import { requestFor, suggestedPaths, wins } from "../router/sample-requests.ts";
import { rewrittenPath } from "../router/target.ts";
import type { Method } from "../schema/methods.ts";
import type { RestRule } from "../schema/rest-rules.ts";

/** What a gateway routes. */
export interface Routing {
  routerFor(listener: ListenerPlan | undefined): Router;
  readonly clients: ReadonlyMap<string, ClientPlan>;
}

/** One way in which an HTTP caller reaches a method. */
export interface Endpoint {
  /** The path as it is sent; for a REST rule, its template. */
  readonly path: string;
  /** The verbs that lead here, and not to a route that comes first. */
  readonly verbs: readonly string[];
  readonly method: Method;
  readonly rest: RestRule | undefined;
  readonly json: JsonOptions;
  readonly route: Route;
}

const USUAL_VERBS: readonly string[] = ["POST", "GET", "PUT", "PATCH", "DELETE"];

/**
 * Each route suggests the paths by which it might reach a method, and the router itself says whether it does.
 * So a route that is hidden by another is left out, and prefixes and rewrites come out as callers meet them.
 */
export function endpointsOf({ routerFor, clients }: Routing, listener: ListenerPlan | undefined): Endpoint[] {
  const router = routerFor(listener);
  const audience = listener?.profile ?? { hidesRestricted: false };
  return router.routes.flatMap((route) => {
    const target = route.targets.reduce((heaviest, each) => (each.weight > heaviest.weight ? each : heaviest));
    const client = ownerOf(route, target, clients);
    // What a plain HTTP backend sends is passed through, whatever its schema says.
    if (client.schema === undefined || client.back.relaysTo === "web") return [];
    const { schema } = client;
    const view = viewOfClient(client, audience);
    return suggestedPaths(route, target, schema.methodsByName).flatMap((path): Endpoint[] => {
      const request = requestFor(route, path, listener);
      const rewritten = rewrittenPath(route, target, request, methodOf(route, schema, path) !== undefined);
      const declared = methodOf(route, schema, rewritten);
      if (declared === undefined || view === undefined || isMethodHidden(client, declared, audience)) return [];
      const written = restRuleOf(route, declared);
      if (written !== undefined && view.hidesAnswer(written)) return [];
      const [method, rest] = [view.method(declared), written && view.rule(written, declared)];
      const { entries, safe } = policyOf(client, declared);
      const verbs = (route.verbs.length > 0 ? route.verbs : USUAL_VERBS).filter(
        (verb) =>
          (rest !== undefined || USUAL_VERBS.includes(verb)) &&
          (!listener?.profile.guardsBrowsers || takesVerb(route, method, safe, verb)) &&
          wins(route, router, { ...request, verb }),
      );
      const json = jsonOptionsOf(rest ? "rest" : "trpc", [listener?.entry, client.entry, ...entries, route.entry]);
      return verbs.length === 0 ? [] : [{ path: rest?.path ?? path, verbs, method, rest, json, route }];
    });
  });
}

/** Whether only some requests for its path reach it. */
export function isConditional({ route: { hosts, rule, matcher } }: Endpoint): boolean {
  const asked = matcher.kind === "match" ? matcher.attributes : undefined;
  return rule !== undefined || [hosts, asked?.hosts, asked?.headers, asked?.serverNames].some((list) => list?.length);
}

/** Sorts the endpoints that every caller reaches ahead of the conditional ones. */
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
