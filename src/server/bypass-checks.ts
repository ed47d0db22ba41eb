import type { ClientPlan } from "../config/clients.ts";
import { policyOf, restrictsMethods } from "../config/method-policy.ts";
import { forEachPausing, type Pausable } from "../files/pace.ts";
import type { Problems } from "../files/problems.ts";
import { hasPolicy, ownerOf } from "../router/method-target.ts";
import type { Route } from "../router/route.ts";
import type { Method } from "../schema/methods.ts";
import type { Plan } from "./plan.ts";

/** Warns of a route that names a protected method, or its service, and leads to a client with no policy. */
export function* warnOfBypasses({ clients, writtenRoutes }: Plan, problems: Problems): Pausable<void> {
  const protecting = [...clients.values()].filter(({ entry }) => restrictsMethods(entry));
  if (protecting.length === 0) return;
  yield* forEachPausing(writtenRoutes, (route) => {
    const target = route.targets.find(
      (each) => each.rewrite === "" && !each.strip && !hasPolicy(ownerOf(route, each, clients)),
    );
    if (target === undefined) return;
    for (const client of protecting) {
      const method = protectedMethodAt(route, client);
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
  const { schema, entry } = client;
  if (matcher.kind === "prefix") {
    return schema?.methods.find((method) => matcher.key === `/${method.service}/` && policyOf(client, method).hidden);
  }
  const method = matcher.kind === "exact" ? schema?.methodsByName.get(matcher.key) : undefined;
  const { hidden, entries } = policyOf(client, method);
  return hidden || entry.hidden_fields?.length || entries.some(({ plugins }) => plugins?.length) ? method : undefined;
}
