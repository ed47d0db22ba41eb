import type { Eventually } from "../../codecs/util/index.ts";
import type { ParameterLookup } from "../api/extension.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { Step } from "../plugins/engine/step.ts";
import type { CallContext, Outcome } from "./context.ts";
import type { RouteHandler } from "./route-handler.ts";
import type { ProxyServices } from "./services.ts";

/** What a hook returns or throws becomes the call's outcome. Undefined leaves the call as it is. */
export type PhaseHook = (context: CallContext) => Eventually<Outcome | undefined>;

/** One stage of a call. It works on the context alone, and calls no other phase. */
export interface Phase {
  readonly name: string;
  /** Runs on the way down. An outcome turns the call round here, so the later phases never see it. */
  readonly request?: PhaseHook;
  /** Runs on the way up, for failures too, in every phase that the call has reached. */
  readonly response?: PhaseHook;
}

/** All that is fixed about the calls of one route, and so decides which phases they need. */
export interface RouteParts {
  readonly listener: ListenerPlan;
  readonly services: ProxyServices;
  readonly plugins: readonly Step[];
  readonly lookup: ParameterLookup | undefined;
  /** Set if the calls go to a backend. */
  readonly handler?: RouteHandler;
  /** Set if the gateway answers them itself. */
  readonly answer?: PhaseHook;
}

/** Makes a phase for one route. Undefined if that route has no use for it. */
export type PhaseFactory = (parts: RouteParts) => Phase | undefined;
