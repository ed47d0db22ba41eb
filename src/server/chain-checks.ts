import type { ClientPlan } from "../config/clients.ts";
import { NO_POLICY } from "../config/method-policy.ts";
import { forEachPausing, type Pausable } from "../files/pace.ts";
import type { Place, Problems } from "../files/problems.ts";
import type { Step } from "../plugins/engine/step.ts";
import { visitDoors } from "../router/doors.ts";
import type { Route } from "../router/route.ts";
import type { Plan } from "./plan.ts";

/**
 * Finds the plugins that cannot do their job in a chain that calls really get. `unidentified` hears of one that judges
 * an identity which nothing before it sets. A filter of replies that meets a stream draws a warning.
 */
export function* checkChains(
  plan: Plan,
  unidentified: (place: Place, message: string) => void,
  problems: Problems,
): Pausable<void> {
  const { router, chains, clients, listeners } = plan;
  if (!chains.all.some(({ needsIdentity, hooks }) => needsIdentity || hooks.filtersReplyBody)) return;
  // One entry can be in thousands of chains, and is reported for the first.
  const reported = new Set<Step>();
  const checkIdentity = (steps: readonly Step[], where: string): void => {
    const step = steps.find(({ identifies, needsIdentity }) => identifies || needsIdentity);
    if (!step?.needsIdentity || step.place === undefined || reported.has(step)) return;
    reported.add(step);
    unidentified(
      step.place,
      `"${step.name}" would refuse every call to ${where}, since nothing before it identifies the caller; list jwt, key_auth or ext_auth first, or name "${step.name}" in skip_plugins there`,
    );
  };
  const withDoors = new Set<Route | undefined>();
  yield* visitDoors(router, plan, router.routes, (door) => {
    const { route, method } = door;
    const steps = chains.of(door);
    for (const each of [route, route.coveredBy, ...(route.lenders ?? []).map((lender) => lender.route)])
      withDoors.add(each);
    checkIdentity(steps, door.path);
    if (method.kind !== "server_streaming" && method.kind !== "bidi_streaming") return;
    for (const step of steps) {
      if (!step.hooks.filtersReplyBody || step.place === undefined || reported.has(step)) continue;
      reported.add(step);
      problems.warn(
        step.place,
        `"${step.name}" does not apply to streams, so it fails the calls of ${method.path} that it should filter; use the client's hidden_fields, or name "${step.name}" in that method's skip_plugins`,
      );
    }
  });
  const inDoubt = clientsInDoubt(plan);
  yield* forEachPausing(router.routes, (route) => {
    if (withDoors.has(route) || route.exposedBy !== undefined) return;
    if (route.targets.some(({ service }) => inDoubt.has(service))) return;
    for (const { service } of route.targets) checkIdentity(chains.of({ route, owner: { name: service } }), route.label);
  });
  for (const owner of clients.values()) {
    if (owner.schema === undefined && owner.entry.expose && !inDoubt.has(owner.name))
      checkIdentity(chains.of({ owner }), `the client "${owner.name}"`);
  }
  if (listeners.some(({ entry }) => entry.openapi)) checkIdentity(chains.global(), "the OpenAPI document");
}

/**
 * Where no door shows a call's whole chain, as before reflection has brought a schema, these clients' methods or
 * covering routes may still supply an identity. The plugin's own refusal is then the only check.
 */
function clientsInDoubt({ chains, clients, writtenRoutes }: Plan): Set<string> {
  const identifies = (steps: readonly Step[]): boolean => steps.some((step) => step.identifies);
  const byMethod = (owner: ClientPlan): boolean =>
    Object.values(owner.entry.methods ?? {}).some((entry) =>
      identifies(chains.of({ owner, policy: { ...NO_POLICY, entries: [entry] } })),
    );
  const names = new Set([...clients.values()].filter(byMethod).map(({ name }) => name));
  for (const route of writtenRoutes.filter((each) => chains.hasOwnGuards(each))) {
    for (const { service } of route.targets)
      if (clients.get(service)?.entry.expose && identifies(chains.of({ route, owner: { name: service } })))
        names.add(service);
  }
  return names;
}
