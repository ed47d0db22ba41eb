import { AggregatorRegistry } from "prom-client";
import { VERSION } from "../files/package.ts";
import { LATENCY_BOUNDS_MS, type ProcessFigures, type RouteTraffic } from "../observe/snapshot.ts";
import type { Gateway } from "../server/gateway.ts";
import type { InstanceHealth } from "../upstream/cluster/cluster-manager.ts";
import type { AdminResponse } from "./response.ts";

type Labels = Readonly<Record<string, string | number>>;

/** `Sample` and `Family` are prom-client's form of collected metrics. */
interface Sample {
  readonly labels: Labels;
  readonly value: number;
  readonly metricName?: string;
}

interface Family {
  readonly name: string;
  readonly help: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly aggregator: "sum";
  readonly values: readonly Sample[];
}

const PREFIX = "trpc_bridge_";

/** Every label's values come from the configuration, a registry or a bounded set of codes; none from a caller. */
export async function metrics(gateway: Gateway): Promise<AdminResponse> {
  const { routes, instances, processes } = await gateway.snapshot();
  const registry = AggregatorRegistry.aggregate([
    [
      ...ofGateway(gateway),
      ...ofRoutes(routes),
      ...ofInstances(instances),
      ...ofLimits(processes),
      ...ofProcesses(processes),
    ],
  ]);
  return { status: 200, headers: { "content-type": registry.contentType }, body: await registry.metrics() };
}

function ofGateway({ isReady, plan, reloads, restarts }: Gateway): Family[] {
  const one = (value: number | boolean, labels: Labels = {}): Sample[] => [{ labels, value: Number(value) }];
  return [
    family("info", "The gateway's version.", one(1, { version: VERSION })),
    family("ready", "Whether the gateway wants calls.", one(isReady)),
    family("routes", "Routes in force.", one(plan.router.routes.length)),
    family("reloads_total", "Reloads, by result.", [
      ...one(reloads.succeeded, { result: "ok" }),
      ...one(reloads.failed, { result: "error" }),
    ]),
    family(
      "last_reload_ok",
      "0 while an older configuration serves in place of a bad one.",
      one(reloads.last?.ok ?? 1),
    ),
    family("worker_restarts_total", "Workers that ended without being told to.", one(restarts)),
  ];
}

function ofRoutes(routes: readonly RouteTraffic[]): Family[] {
  const labelsOf = ({ route, upstream }: RouteTraffic): Labels => ({ route, upstream });
  const each = familiesOver(routes, labelsOf);
  const calls = routes.flatMap((traffic) =>
    [...traffic.outcomes].map(([outcome, value]) => {
      const [fault = "", code = ""] = outcome.split(" ");
      return { labels: { ...labelsOf(traffic), code, fault }, value };
    }),
  );
  const durations = routes.flatMap((traffic) => histogram("call_duration_seconds", labelsOf(traffic), traffic));
  return [
    family("calls_total", "Calls that have ended.", calls),
    {
      ...family("call_duration_seconds", "From a call's head to the start of its answer.", durations),
      type: "histogram",
    },
    each("calls_in_flight", "Open calls, streams included.", ({ inFlight }) => inFlight),
    each("request_bytes_total", "Bytes of bodies and messages from callers.", ({ requestBytes }) => requestBytes),
    each("reply_bytes_total", "Bytes of bodies and messages to callers.", ({ replyBytes }) => replyBytes),
  ];
}

function ofInstances(instances: readonly InstanceHealth[]): Family[] {
  // Prometheus keeps `instance` for the target that it scrapes.
  const each = familiesOver(instances, ({ client, address }) => ({ upstream: client, address }));
  return [
    each("upstream_healthy", "0 if any worker finds the instance unhealthy.", ({ healthy }) => healthy),
    each("upstream_breaker_open", "1 if any worker's breaker is open or half-open.", (one) => one.breaker !== "closed"),
    each("upstream_ejected", "1 if any worker leaves the instance out as an outlier.", ({ ejected }) => ejected),
    each("upstream_ejections_total", "Times that the instance was left out as an outlier.", (one) => one.ejections),
    each("upstream_connections", "Open connections to the instance.", ({ connections }) => connections),
    each("upstream_calls_in_flight", "Open calls to the instance.", ({ inFlight }) => inFlight),
    each("upstream_calls_total", "Calls sent to the instance.", ({ calls }) => calls),
    each(
      "upstream_failures_total",
      "Failed calls that count against the instance's breaker.",
      ({ failures }) => failures,
    ),
    each(
      "upstream_retries_total",
      "Calls that were sent again after they failed on the instance.",
      ({ retries }) => retries,
    ),
  ];
}

function ofLimits(processes: readonly ProcessFigures[]): Family[] {
  const rows = processes.flatMap(({ worker, limits }) => limits.map((figures) => ({ ...figures, worker })));
  const each = familiesOver(rows, ({ worker, client }) => ({ worker, upstream: client }));
  const shed = processes.map(({ worker, shedCalls }) => ({ labels: { worker }, value: shedCalls }));
  return [
    each("adaptive_limit", "The limit on calls in flight that the client has found; 0 if none.", ({ limit }) => limit),
    each("adaptive_refusals_total", "Calls that the adaptive limit has refused.", ({ refusedCalls }) => refusedCalls),
    family("shed_calls_total", "Calls refused for having waited too long for the gateway itself.", shed),
  ];
}

function ofProcesses(processes: readonly ProcessFigures[]): Family[] {
  const each = familiesOver(processes, ({ worker }) => ({ worker }));
  const connections = processes.flatMap(({ worker, connections }) =>
    [...connections].map(([listener, value]) => ({ labels: { worker, listener }, value })),
  );
  return [
    family("connections", "Open connections from callers.", connections),
    each("waiting_calls", "Calls that count against max_calls.", ({ waitingCalls }) => waitingCalls),
    each("pending_bytes", "Bytes that count against max_pending_bytes.", ({ pendingBytes }) => pendingBytes),
    each("max_pending_bytes", "The memory budget in force.", ({ maxPendingBytes = 0 }) => maxPendingBytes),
    each(
      "memory_refusals_total",
      "Calls and connections given up for the memory budget.",
      ({ memoryRefusals = 0 }) => memoryRefusals,
    ),
    each(
      "event_loop_lag_seconds",
      "The event loop's delay: the 99th percentile of the last 15 to 30 s.",
      ({ lagSeconds }) => lagSeconds,
    ),
    each("event_loop_busy_seconds_total", "Time in which the event loop had work.", ({ busySeconds }) => busySeconds),
    each("log_lines_dropped_total", "Log lines that could not be written.", ({ droppedLogLines }) => droppedLogLines),
    each("cpu_seconds_total", "User and system time.", ({ cpuSeconds }) => cpuSeconds),
    each("resident_memory_bytes", "Resident memory.", ({ residentBytes }) => residentBytes),
    each("heap_bytes", "JavaScript heap in use.", ({ heapBytes }) => heapBytes),
  ];
}

function family(name: string, help: string, values: readonly Sample[]): Family {
  return { name: PREFIX + name, help, type: name.endsWith("_total") ? "counter" : "gauge", aggregator: "sum", values };
}

/** Makes families that have one sample for each row. */
function familiesOver<Row>(
  rows: readonly Row[],
  labelsOf: (row: Row) => Labels,
): (name: string, help: string, read: (row: Row) => number | boolean) => Family {
  return (name, help, read) =>
    family(
      name,
      help,
      rows.map((row) => ({ labels: labelsOf(row), value: Number(read(row)) })),
    );
}

function histogram(name: string, labels: Labels, { latencyBuckets, latencySumMs, calls }: RouteTraffic): Sample[] {
  let below = 0;
  const buckets = latencyBuckets.map((count, index) => {
    const boundMs = LATENCY_BOUNDS_MS[index];
    below += count;
    const le = boundMs === undefined ? "+Inf" : boundMs / 1000;
    return { metricName: `${PREFIX}${name}_bucket`, labels: { ...labels, le }, value: below };
  });
  return [
    ...buckets,
    { metricName: `${PREFIX}${name}_sum`, labels, value: latencySumMs / 1000 },
    { metricName: `${PREFIX}${name}_count`, labels, value: calls },
  ];
}
