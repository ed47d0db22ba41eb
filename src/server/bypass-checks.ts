import type { ClientPlan } from "../config/clients.ts";
import { policyOf, restrictsMethods } from "../config/method-policy.ts";
import { forEachPausing, type Pausable } from "../files/pace.ts";
import type { Problems } from "../files/problems.ts";
import { hasPolicy, ownerOf } from "../router/method-target.ts";
import type { Route } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import { requestFor, wins } from "../router/sample-requests.ts";
import type { Method } from "../schema/methods.ts";
import type { Plan } from "./plan.ts";

/**
 * Warns of a route that leads to a client with no policy, and names a protected method or its service. A wider route is
 * most often for another backend, such as a site's pages, so it counts only if the two clients have one target.
 */
export function* warnOfBypasses({ clients, writtenRoutes, router }: Plan, problems: Problems): Pausable<void> {
  const protecting = [...clients.values()].filter(({ entry }) => restrictsMethods(entry));
  if (protecting.length === 0) return;
  yield* forEachPausing(writtenRoutes, (route) => {
    const target = route.targets.find(
      (each) => each.rewrite === "" && !each.strip && !hasPolicy(ownerOf(route, each, clients)),
    );
    if (target === undefined) return;
    const address = clients.get(target.service)?.entry.target;
    for (const client of protecting) {
      const isSameBackend = address !== undefined && address === client.entry.target;
      const method =
        protectedMethodAt(route, client) ?? (isSameBackend ? protectedMethodWonBy(route, client, router) : undefined);
      if (method === undefined || route.targets.some(({ service }) => service === client.name)) continue;
      problems.warn(
        route.place,
        `this route takes ${method.path} to "${target.service}", past the policy of "${client.name}"; add "${client.name}" to its targets with weight 0, or give "${target.service}" a policy of its own`,
      );
    }
  });
}

/** A prefix gets the calls of a hidden method, since that method has no route of its own to come first. */
function protectedMethodAt({ matcher }: Route, client: ClientPlan): Method | undefined {
  const { schema } = client;
  if (matcher.kind === "prefix") {
    return schema?.methods.find((method) => matcher.key === `/${method.service}/` && policyOf(client, method).hidden);
  }
  const method = matcher.kind === "exact" ? schema?.methodsByName.get(matcher.key) : undefined;
  return method !== undefined && isProtected(client, method) ? method : undefined;
}

function protectedMethodWonBy(route: Route, client: ClientPlan, router: Router): Method | undefined {
  if (route.matcher.kind === "exact") return undefined;
  for (const [name, method] of client.schema?.methodsByName ?? []) {
    if (isProtected(client, method) && wins(route, router, requestFor(route, name, undefined))) return method;
  }
  return undefined;
}

function isProtected(client: ClientPlan, method: Method): boolean {
  const { hidden, entries } = policyOf(client, method);
  return hidden || Boolean(client.entry.hidden_fields?.length) || entries.some(({ plugins }) => plugins?.length);
}
