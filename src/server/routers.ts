import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { policyOf } from "../config/method-policy.ts";
import { forEachPausing, type Pausable, withoutPauses } from "../files/pace.ts";
import { Coverage } from "../router/coverage.ts";
import type { Route } from "../router/route.ts";
import { Router } from "../router/router.ts";
import { isRestricted } from "../schema/visibility.ts";
import { exposedRoutes } from "./exposure.ts";
import { withMethod } from "./method-checks.ts";

export interface Routers {
  /** All the routes. No route leads to a method that `methods` hides. */
  readonly router: Router;
  readonly coverage: Coverage;
  /** The routes that a listener's callers can take. A public one lacks those of restricted methods. */
  routerFor(listener: Pick<ListenerPlan, "profile"> | undefined): Router;
}

export function* routersOf(
  written: readonly Route[],
  clients: ReadonlyMap<string, ClientPlan>,
  listeners: readonly ListenerPlan[],
): Pausable<Routers> {
  const router = new Router();
  yield* forEachPausing(written, (each) => {
    const route = withMethod(each, clients);
    const client = route.method && clients.get(route.targets[0].service);
    if (client === undefined || !policyOf(client, route.method).hidden) router.add(route);
  });
  const coverage = new Coverage(router.routes, clients);
  // Exposed routes come last, so a written route with the same path wins.
  for (const client of clients.values()) yield* forEachPausing(exposedRoutes(client), (route) => router.add(route));
  // A listener's profile outlasts a reload that changes it, so a late one is built on its first call.
  const building = unrestricted(router);
  let publicRouter = listeners.some(({ profile }) => profile.hidesRestricted) ? yield* building : undefined;
  const routerFor: Routers["routerFor"] = (listener) => {
    if (!listener?.profile.hidesRestricted) return router;
    publicRouter ??= withoutPauses(building);
    return publicRouter;
  };
  return { router, coverage, routerFor };
}

function* unrestricted(router: Router): Pausable<Router> {
  const kept: Route[] = [];
  yield* forEachPausing(router.routes, (route) => {
    if (route.method === undefined || !isRestricted(route.method)) kept.push(route);
  });
  if (kept.length === router.routes.length) return router;
  const own = new Router();
  yield* forEachPausing(kept, (route) => own.add(route));
  return own;
}
