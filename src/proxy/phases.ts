import type { ListenerPlan } from "../config/listeners.ts";
import type { Phase, PhaseFactory, RouteParts } from "./phase.ts";
import { adaptLimit } from "./phases/adapt.ts";
import { admit, limitClient } from "./phases/admit.ts";
import { checkSite, checkVerb } from "./phases/browsers.ts";
import { assignRequestId, screenCaller } from "./phases/caller.ts";
import { filterReply } from "./phases/filter-reply.ts";
import { mapErrors } from "./phases/map-errors.ts";
import { countRoute, measure, trace } from "./phases/observe.ts";
import { runPlugins } from "./phases/plugins.ts";
import { resolveMethod, route } from "./phases/route.ts";
import { transcode } from "./phases/transcode.ts";
import { answerLocally, callUpstream, timeUpstream } from "./phases/upstream.ts";
import type { ProxyServices } from "./services.ts";

export { log, logRefusal } from "./phases/log.ts";

/**
 * The phases of a call, in order. A request goes down the list, and its reply or failure comes back up. `log` runs
 * last and once, when the call has ended, which for a stream is long after its reply has come up.
 */

/** Every call starts with these. `resolveMethod` gives it the rest. */
export function entryPhases({ observer }: ProxyServices, listener: ListenerPlan): readonly Phase[] {
  return [
    ...(observer !== undefined || listener.hasAccessLog ? [measure] : []),
    ...(listener.hasRequestIds ? [assignRequestId] : []),
    admit,
    ...(listener.profile.believesCallers ? [] : [screenCaller]),
    route,
    resolveMethod,
  ];
}

const ROUTE_PHASES: readonly PhaseFactory[] = [
  countRoute,
  trace,
  limitClient,
  adaptLimit,
  checkSite,
  runPlugins,
  checkVerb,
  answerLocally,
  filterReply,
  mapErrors,
  transcode,
  timeUpstream,
  callUpstream,
];

/** The whole list for one route, without the phases that it has no use for. */
export function compilePhases(parts: RouteParts): readonly Phase[] {
  return [...entryPhases(parts.services, parts.listener), ...ROUTE_PHASES.flatMap((factory) => factory(parts) ?? [])];
}
