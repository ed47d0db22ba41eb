import type { CallResult } from "./call-result.ts";
import {
  countOutcome,
  type FailedCall,
  keyOfTraffic,
  LATENCY_BOUNDS_MS,
  MOST_ERRORS_KEPT,
  noTraffic,
  type RouteTraffic,
  type Snapshot,
} from "./snapshot.ts";

/** A call that has ended. */
export interface EndedCall {
  readonly protocol: string;
  /** The path as the caller sent it. */
  readonly originalPath: string;
  readonly requestBytes: number;
  readonly replyBytes: number;
}

const MOST_CHARACTERS_KEPT = 300;

/** This process's counters. They are plain numbers: a metrics library would look up its labels at each call. */
export class TrafficCounters {
  private readonly routes: Map<string, RouteTraffic> = new Map();
  readonly unrouted: RouteTraffic = this.of("", "");
  private readonly errors: FailedCall[] = [];

  of(route: string, upstream: string): RouteTraffic {
    const key = keyOfTraffic({ route, upstream });
    const traffic = this.routes.get(key) ?? noTraffic(route, upstream);
    this.routes.set(key, traffic);
    return traffic;
  }

  record(traffic: RouteTraffic, call: EndedCall, latencyMs: number, result: CallResult): void {
    let bucket = 0;
    while (latencyMs > (LATENCY_BOUNDS_MS[bucket] ?? Number.POSITIVE_INFINITY)) bucket++;
    traffic.latencyBuckets[bucket] = (traffic.latencyBuckets[bucket] ?? 0) + 1;
    traffic.latencySumMs += latencyMs;
    traffic.calls++;
    traffic.requestBytes += call.requestBytes;
    traffic.replyBytes += call.replyBytes;
    countOutcome(traffic, result.key, 1);
    if (result.fault !== "none") this.recordError(traffic, call, result);
  }

  /** Forgets the routes that a reload has removed. */
  retain(isCurrent: (traffic: RouteTraffic) => boolean): void {
    for (const [key, traffic] of this.routes) if (!isCurrent(traffic)) this.routes.delete(key);
  }

  snapshot(): Pick<Snapshot, "routes" | "errors"> {
    return { routes: [...this.routes.values()], errors: this.errors.toReversed() };
  }

  private recordError(
    traffic: RouteTraffic,
    { protocol, originalPath: path }: EndedCall,
    { code, fault, message }: CallResult,
  ): void {
    traffic.errors++;
    if (this.errors.length === MOST_ERRORS_KEPT) this.errors.shift();
    this.errors.push({
      time: Date.now(),
      route: traffic.route,
      upstream: traffic.upstream,
      protocol,
      path: path.slice(0, MOST_CHARACTERS_KEPT),
      code,
      fault,
      message: message.slice(0, MOST_CHARACTERS_KEPT),
    });
  }
}
