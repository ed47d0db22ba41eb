import { withoutPauses } from "../files/pace.ts";
import { displayPath } from "../files/problems.ts";
import { type Door, visitDoors } from "../router/doors.ts";
import type { Plan } from "../server/plan.ts";

export interface DoorReport {
  readonly path: string;
  /** Empty for all. */
  readonly verbs: readonly string[];
  /** Empty for all. */
  readonly hosts: readonly string[];
  readonly service: string;
  readonly guards: readonly string[];
  /** No guard here asks who is calling. */
  readonly open: boolean;
  readonly file: string;
  readonly line: number | undefined;
}

export interface MethodReport {
  readonly method: string;
  readonly client: string;
  /** Anyone can call it, at one door at least. */
  readonly open: boolean;
  readonly doors: DoorReport[];
}

/** Each method that can be called, with its doors and the guards at each. */
export function methodReportsOf(plan: Plan): MethodReport[] {
  const byMethod = new Map<string, { readonly first: Door; readonly doors: DoorReport[] }>();
  // A method that only public listeners hide can still be called through any other.
  const [router = plan.router] = plan.listeners
    .map(plan.routerFor)
    .sort((left, right) => right.routes.length - left.routes.length);
  const visit = (door: Door): void => {
    const key = `${door.method.path} ${door.owner.name}`;
    const known = byMethod.get(key) ?? { first: door, doors: [] };
    known.doors.push(doorReportOf(door, plan));
    byMethod.set(key, known);
  };
  withoutPauses(visitDoors(router, plan, router.routes, visit));
  return [...byMethod]
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map(([, { first, doors }]) => ({
      method: first.method.path,
      client: first.owner.name,
      open: doors.some(({ open }) => open),
      doors,
    }));
}

function doorReportOf(door: Door, { chains }: Plan): DoorReport {
  const { path, verbs, route, client } = door;
  const guards = chains.of(door).filter((step) => step.guards);
  const { file, line } = (route.coveredBy ?? route).place;
  return {
    path,
    verbs,
    hosts: route.hosts,
    service: client.name,
    guards: guards.map(({ name }) => name),
    open: guards.every(({ limitsRate }) => limitsRate),
    file: displayPath(file),
    line,
  };
}
