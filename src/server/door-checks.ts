import { forEachPausing, type Pausable } from "../files/pace.ts";
import { formatPlace, type Place } from "../files/problems.ts";
import type { Step } from "../plugins/engine/step.ts";
import { type Door, visitDoors } from "../router/doors.ts";
import type { Plan } from "./plan.ts";

type Report = (place: Place, message: string) => void;

interface GuardedDoor {
  readonly door: Door;
  readonly guards: readonly Step[];
}

/**
 * Checks the chain at each door of the methods that routes or `methods` guard. `uneven` hears of a method that is
 * guarded at one door and open at another.
 */
export function* checkDoors(plan: Plan, uneven: Report, checkChain: (steps: readonly Step[]) => void): Pausable<void> {
  const { router, chains, clients } = plan;
  if (![...clients.values()].some(({ schema }) => schema !== undefined)) return;
  const withMethods = [...clients.values()].filter(({ entry }) => entry.methods !== undefined);
  const services = new Set(withMethods.map(({ name }) => name));
  yield* forEachPausing(plan.writtenRoutes, (route) => {
    if (chains.hasOwnGuards(route)) for (const { service } of route.targets) services.add(service);
  });
  if (services.size === 0) return;
  const routes = router.routes.filter(({ targets }) => targets.some(({ service }) => services.has(service)));
  // By method, and then by what the door runs and skips: one door stands for all that are like it.
  const kinds = new Map<string, Map<string, GuardedDoor>>();
  yield* visitDoors(router, plan, routes, (door) => {
    const steps = chains.of(door);
    const guards = steps.filter((step) => step.guards);
    const method = `${door.owner.name} ${door.method.path}`;
    const known = kinds.get(method) ?? new Map<string, GuardedDoor>();
    const kind = JSON.stringify([guards.map(({ name }) => name), skipsOf(door)]);
    if (!known.has(kind)) checkChain(steps);
    kinds.set(method, known.has(kind) ? known : known.set(kind, { door, guards }));
  });
  for (const doors of kinds.values()) {
    for (const weak of doors.values()) reportWeaker(weak, [...doors.values()], uneven);
    yield;
  }
}

/** Doors may differ in how they know the caller. One is weaker only if another runs all of its guards, and more. */
function reportWeaker({ door, guards }: GuardedDoor, others: readonly GuardedDoor[], report: Report): void {
  const has = (steps: readonly Step[], name: string): boolean => steps.some((step) => step.name === name);
  for (const strong of others) {
    const isComparable = guards.every(({ name, limitsRate }) => limitsRate || has(strong.guards, name));
    const missing = strong.guards
      // A guard of the other door's backend is that backend's own affair.
      .filter(({ scope }) => strong.door.client.name === door.client.name || scope.startsWith("route "))
      .filter(
        ({ name, limitsRate }) =>
          !has(guards, name) && !skipsOf(door).includes(name) && (!limitsRate || guards.length === 0),
      )
      .map(({ name }) => name);
    if (!isComparable || missing.length === 0) continue;
    const names = [...new Set(missing)].join(", ");
    const written = door.route.coveredBy ?? door.route;
    const where = written.exposedBy === undefined ? "its route" : "the method";
    report(
      written.exposedBy === undefined ? written.place : door.owner.entry.at.in("expose"),
      `${door.method.path} is guarded by ${names} at ${nameOf(strong.door)} (${formatPlace(strong.guards.find(({ name }) => name === missing[0])?.place ?? strong.door.route.place)}), but not at ${nameOf(door)}; move the guard to the client's methods, or if this is meant, give ${where} skip_plugins: [${names}]`,
    );
    return;
  }
}

function skipsOf({ route, policy }: Door): string[] {
  return [route.entry, ...policy.entries].flatMap(({ skip_plugins = [] }) => skip_plugins);
}

function nameOf({ verbs, path }: Door): string {
  return [verbs.join(","), path].join(" ").trim();
}
