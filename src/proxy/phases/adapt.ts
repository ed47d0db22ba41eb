import type { BridgeError } from "../../../codecs/core/index.ts";
import { nameOfRoute } from "../../observe/snapshot.ts";
import { verdictOf } from "../../upstream/overload/verdict.ts";
import { overloaded } from "../concurrency-limiter.ts";
import type { CallContext } from "../context.ts";
import type { Phase, RouteParts } from "../phase.ts";

const BACKEND_FULL: BridgeError = overloaded("the backend is overloaded", "its adaptive limit");
const SHARE_USED: BridgeError = overloaded(
  "the backend has too many calls in flight",
  "its share of max_calls of the server",
);
/** A client may hold this many of the server's places for each that is free, which leaves a twentieth to the others. */
const PLACES_FOR_EACH_FREE = 19;
/** The patience of a call with no deadline. */
const NO_DEADLINE_MS = 30_000;

/**
 * Refuses a call to a backend that is overloaded, before its body is read, unless the client has `max_calls` or
 * `adaptive: false`. Only `callUpstream` counts the call, so that no caller's or plugin's time passes for the backend's.
 */
export function adaptLimit({ handler, services: { admission } }: RouteParts): Phase | undefined {
  if (handler === undefined) return undefined;
  const { client, method, route, upstream } = handler;
  if (!client.policy.isAdaptive || client.entry.max_calls !== undefined || client.back.raw !== undefined)
    return undefined;
  // How long these take to answer is up to their callers.
  if (method?.kind === "client_streaming" || method?.kind === "bidi_streaming") return undefined;
  const { limiter } = upstream;
  const isByPath = method === undefined && client.back.relaysTo !== "web";
  const named = limiter.loadOf(method?.path ?? nameOfRoute(route));
  const { gateway } = admission;
  return {
    name: "adaptLimit",
    request(context: CallContext): BridgeError | undefined {
      if (context.ancestry !== undefined) return undefined;
      if (admission.keepsPlaces && limiter.calls > PLACES_FOR_EACH_FREE * (gateway.maxCalls - gateway.calls))
        return SHARE_USED;
      context.load = (isByPath && limiter.loadAt(context.path)) || named;
      return refusalOf(context);
    },
  };
}

/** The refusal of a call for which its backend has no room. */
export function refusalOf({ load }: CallContext): BridgeError | undefined {
  return load?.isLimited && load.limiter.refuses(performance.now()) ? BACKEND_FULL : undefined;
}

/** Counts the call as waiting for its backend. */
export function startWait(context: CallContext): void {
  if (context.load === undefined) return;
  context.load.started();
  context.waitingSince = performance.now();
}

/** Stops counting the call, as while its caller uploads. */
export function dropWait(context: CallContext): void {
  if (context.waitingSince !== undefined) context.load?.dropped();
  context.waitingSince = undefined;
}

/** Tells the limiter how the call's wait has ended. */
export function endWait(context: CallContext): undefined {
  const { load, waitingSince, outcome } = context;
  if (load === undefined || waitingSince === undefined || outcome === undefined) return;
  context.waitingSince = undefined;
  const verdict = verdictOf(outcome);
  if (verdict === "answered")
    load.answered(waitingSince, performance.now(), context.lifetime.limitMs || NO_DEADLINE_MS);
  else if (verdict === "given up" && !isStillSending(context)) load.givenUp(waitingSince, performance.now());
  else load.dropped();
}

/** A body that is passed through is read while the call already counts. */
function isStillSending({ upstreamRequest, requestBytes, downstream }: CallContext): boolean {
  return upstreamRequest?.mode === "passthrough" && requestBytes < Number(downstream.headers["content-length"]);
}
