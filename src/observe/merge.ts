import type { InstanceHealth } from "../upstream/cluster/cluster-manager.ts";
import {
  countOutcome,
  keyOfTraffic,
  MOST_ERRORS_KEPT,
  noTraffic,
  type RouteTraffic,
  type Snapshot,
} from "./snapshot.ts";

const BREAKERS_BY_SEVERITY: readonly InstanceHealth["breaker"][] = ["closed", "half-open", "open"];

/** Adds up the snapshots of several processes. */
export function mergeSnapshots(snapshots: readonly Snapshot[]): Snapshot {
  const routes = new Map<string, RouteTraffic>();
  for (const part of snapshots.flatMap((snapshot) => snapshot.routes)) {
    const total = routes.get(keyOfTraffic(part)) ?? noTraffic(part.route, part.upstream);
    routes.set(keyOfTraffic(part), addTraffic(total, part));
  }
  const instances = new Map<string, InstanceHealth>();
  for (const part of snapshots.flatMap((snapshot) => snapshot.instances)) {
    const total = instances.get(keyOfInstance(part));
    instances.set(keyOfInstance(part), total === undefined ? part : addHealth(total, part));
  }
  return {
    routes: [...routes.values()],
    errors: snapshots
      .flatMap(({ errors }) => errors)
      .sort((left, right) => right.time - left.time)
      .slice(0, MOST_ERRORS_KEPT),
    instances: [...instances.values()],
    processes: snapshots.flatMap(({ processes }) => processes),
  };
}

/** What stays true of a process that has ended: its counters, without which the sums would fall. */
export function countersOf({ routes, errors, instances }: Snapshot): Snapshot {
  return {
    routes: routes.map((route) => ({ ...route, inFlight: 0 })),
    errors,
    instances: instances.map((each) => ({
      ...each,
      healthy: true,
      breaker: "closed",
      ejected: false,
      inFlight: 0,
      connections: 0,
    })),
    processes: [],
  };
}

export function keyOfInstance({ client, address }: InstanceHealth): string {
  return JSON.stringify([client, address]);
}

function addTraffic(total: RouteTraffic, part: RouteTraffic): RouteTraffic {
  for (const key of ["inFlight", "calls", "errors", "latencySumMs", "requestBytes", "replyBytes"] as const)
    total[key] += part[key];
  for (const [outcome, calls] of part.outcomes) countOutcome(total, outcome, calls);
  for (const [index, calls] of part.latencyBuckets.entries())
    total.latencyBuckets[index] = (total.latencyBuckets[index] ?? 0) + calls;
  return total;
}

/** Each worker judges an instance by itself, and the worst verdict is the one to know of. */
function addHealth(first: InstanceHealth, second: InstanceHealth): InstanceHealth {
  return {
    ...first,
    healthy: first.healthy && second.healthy,
    breaker: BREAKERS_BY_SEVERITY.findLast((state) => [first.breaker, second.breaker].includes(state)) ?? "closed",
    ejected: first.ejected || second.ejected,
    ejections: first.ejections + second.ejections,
    inFlight: first.inFlight + second.inFlight,
    connections: first.connections + second.connections,
    calls: first.calls + second.calls,
    failures: first.failures + second.failures,
    retries: first.retries + second.retries,
  };
}
