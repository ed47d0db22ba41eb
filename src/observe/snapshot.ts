import type { Fault } from "../../codecs/core/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { Route } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import type { InstanceHealth } from "../upstream/cluster/cluster-manager.ts";
import type { LimitFigures } from "../upstream/overload/adaptive-limiter.ts";

/** What a gateway has done since it started, as plain data. Counters only grow. */
export interface Snapshot {
  readonly routes: readonly RouteTraffic[];
  /** The latest first. */
  readonly errors: readonly FailedCall[];
  readonly instances: readonly InstanceHealth[];
  readonly processes: readonly ProcessFigures[];
}

/** The calls of one route to one client. Both names are empty for the calls that reached no client. */
export interface RouteTraffic {
  /** The route's name, as `nameOfRoute` gives it. */
  readonly route: string;
  readonly upstream: string;
  inFlight: number;
  /** The calls that have ended, errors included. */
  calls: number;
  errors: number;
  /** The calls by `outcomeOf`. */
  readonly outcomes: Map<string, number>;
  /** A count for each of `LATENCY_BOUNDS_MS`, and one for the rest. A stream counts with the time until it began. */
  readonly latencyBuckets: number[];
  latencySumMs: number;
  requestBytes: number;
  replyBytes: number;
}

/** An application's own code is nobody's fault. */
export type Blame = Fault | "business" | "none";

export interface FailedCall {
  /** The time, as from `Date.now()`. */
  readonly time: number;
  readonly route: string;
  readonly upstream: string;
  readonly protocol: string;
  readonly path: string;
  /** A tRPC code, or as in `http_502` the status of a response that was passed through. */
  readonly code: string;
  readonly fault: Blame;
  readonly message: string;
}

export interface ProcessFigures {
  /** `main`, or a worker's number. */
  readonly worker: string;
  readonly cpuSeconds: number;
  readonly residentBytes: number;
  readonly heapBytes: number;
  /** The time for which the event loop was not waiting. */
  readonly busySeconds: number;
  /** The 99th percentile of late. */
  readonly lagSeconds: number;
  readonly waitingCalls: number;
  readonly pendingBytes: number;
  /** The memory budget, and how often it has refused or shed something. */
  readonly maxPendingBytes?: number;
  readonly memoryRefusals?: number;
  /** The calls that were refused for having waited too long for this process. */
  readonly shedCalls: number;
  readonly limits: readonly LimitFigures[];
  readonly droppedLogLines: number;
  /** The open connections, by listener address. */
  readonly connections: ReadonlyMap<string, number>;
}

export const LATENCY_BOUNDS_MS: readonly number[] = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];
export const MOST_ERRORS_KEPT = 50;
/** Backends choose their codes, and some let callers choose them. */
const MOST_OUTCOMES = 32;

/** The calls that a written route decides count as that route's. */
export function nameOfRoute(route: Route): string {
  const { id, verbs, label } = route.coveredBy ?? route;
  return id || (verbs.length === 0 ? label : `${verbs.join(",")} ${label}`);
}

export function keyOfTraffic({ route, upstream }: Pick<RouteTraffic, "route" | "upstream">): string {
  return JSON.stringify([route, upstream]);
}

/** Tells the traffic of this router's routes from that of routes which are gone. */
export function trafficFilter({
  router,
  clients,
}: {
  readonly router: Router;
  readonly clients: ReadonlyMap<string, ClientPlan>;
}): (traffic: RouteTraffic) => boolean {
  // A method's own targets take calls in their client's place.
  const standIns = new Map(
    [...clients].map(([name, { entry }]) => [
      name,
      Object.values(entry.methods ?? {}).flatMap(({ target_service = [] }) => target_service),
    ]),
  );
  const keys = new Set<string>();
  for (const route of router.routes) {
    for (const target of route.targets)
      for (const { service } of [target, ...(standIns.get(target.service) ?? [])])
        keys.add(keyOfTraffic({ route: nameOfRoute(route), upstream: service }));
  }
  return (traffic) => traffic.upstream === "" || keys.has(keyOfTraffic(traffic));
}

export function noTraffic(route: string, upstream: string): RouteTraffic {
  return {
    route,
    upstream,
    inFlight: 0,
    calls: 0,
    errors: 0,
    outcomes: new Map(),
    latencyBuckets: [0, ...LATENCY_BOUNDS_MS.map(() => 0)],
    latencySumMs: 0,
    requestBytes: 0,
    replyBytes: 0,
  };
}

export function outcomeOf(fault: Blame, code: string): string {
  return `${fault} ${code}`;
}

/** Past the limit, codes that a backend chose are counted as `other`. */
export function countOutcome({ outcomes }: RouteTraffic, outcome: string, calls: number): void {
  const count = outcomes.get(outcome);
  const isSurplus = count === undefined && outcomes.size >= MOST_OUTCOMES && !/^(none 0$|gateway )/.test(outcome);
  if (!isSurplus) outcomes.set(outcome, (count ?? 0) + calls);
  else {
    const other = outcome.replace(/ .*/, " other");
    outcomes.set(other, (outcomes.get(other) ?? 0) + calls);
  }
}
