import type { Mask } from "../files/secrets.ts";
import { LATENCY_BOUNDS_MS, type Snapshot } from "../observe/snapshot.ts";
import type { Reload, TrafficReport } from "./api.ts";

/** The counters that the metrics are made of, so the console adds nothing to a call. The page makes the rates. */
export function trafficOf(
  { routes, instances, errors }: Snapshot,
  reload: Reload | undefined,
  mask: Mask,
): TrafficReport {
  return {
    time: Date.now(),
    latencyBoundsMs: LATENCY_BOUNDS_MS,
    routes: routes
      .filter(({ calls }) => calls > 0)
      .map(({ route, calls, errors, latencyBuckets }) => ({ route: mask(route), calls, errors, latencyBuckets })),
    instances,
    errors: errors.map(({ time, route, path, code, fault, message }) => ({
      time,
      route: mask(route),
      path: mask(path),
      code,
      fault,
      message: mask(message),
    })),
    reload: reload && { ...reload, message: mask(withoutValues(reload.message)) },
  };
}

/** The file did not load, so it is not known which of its values are secrets. The log has them. */
function withoutValues(problems: string): string {
  return problems.replace(/(not valid YAML: [a-z ]*)["!:].*; /g, "$1…; ").replace(/, got ".*/g, "");
}
