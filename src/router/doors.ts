import type { ClientPlan } from "../config/clients.ts";
import type { Pausable } from "../files/pace.ts";
import type { Method } from "../schema/methods.ts";
import type { Coverage } from "./coverage.ts";
import { methodOf } from "./method-routes.ts";
import { type MethodTarget, methodTarget, methodTargetsOf, ownerOf } from "./method-target.ts";
import { Parameters } from "./parameters.ts";
import type { Route } from "./route.ts";
import type { Router } from "./router.ts";
import { requestFor, suggestedPaths, wins } from "./sample-requests.ts";
import { rewrittenPath } from "./target.ts";

/** One way to a method: its path, an alias, a REST rule, or a written route. */
export interface Door extends MethodTarget {
  readonly method: Method;
  /** As callers write it; for a REST rule, its template. */
  readonly path: string;
  /** Empty for all. */
  readonly verbs: readonly string[];
}

export interface DoorSources {
  readonly clients: ReadonlyMap<string, ClientPlan>;
  readonly coverage: Coverage;
}

/**
 * Shows `visit` each door of each method, once for each client that it may lead to. A door is tried with the least that
 * its route asks for, so guards that are lent only for some hosts or rules do not count as its own.
 */
export function* visitDoors(
  router: Router,
  plan: DoorSources,
  routes: readonly Route[],
  visit: (door: Door) => void,
): Pausable<void> {
  for (const route of routes) {
    for (const target of route.targets) {
      const { schema } = ownerOf(route, target, plan.clients);
      if (schema === undefined || (route.targets.length > 1 && target.weight === 0)) continue;
      const paths =
        route.matcher.kind === "exact" ? [route.matcher.key] : suggestedPaths(route, target, schema.methodsByName);
      for (const path of paths) {
        yield;
        const [verb] = route.verbs;
        const request = { ...requestFor(route, path, undefined), ...(verb && { verb }) };
        const rewritten = rewrittenPath(route, target, request, methodOf(route, schema, path) !== undefined);
        const method = methodOf(route, schema, rewritten);
        if (method === undefined) continue;
        const isRule = route.entry.rest !== undefined;
        const winner = wins(route, router, request)
          ? route
          : router.find(request)?.choose(request.host, request.verb, new Parameters(request, undefined));
        const covered = winner && plan.coverage.of(winner, request, router);
        if ((covered?.exposed ?? winner) !== route) continue;
        const taken = covered?.covering.apply(route, request, new Parameters(request, NO_FIELDS)) ?? route;
        for (const each of taken === route ? [target] : taken.targets) {
          const owner = ownerOf(taken, each, plan.clients);
          for (const { service } of methodTargetsOf(owner, each, method)?.targets ?? [each]) {
            const door = methodTarget(taken, owner, service, method, plan.clients);
            if (!door.policy.hidden) visit({ ...door, method, path: isRule ? route.label : path, verbs: route.verbs });
          }
        }
      }
    }
  }
}

const NO_FIELDS: Buffer = Buffer.from("{}");
