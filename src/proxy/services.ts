import type { Call, Log, Reply } from "../../codecs/core/index.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { Observer } from "../observe/observer.ts";
import type { Readiness } from "../services/readiness.ts";
import type { AccessLog } from "./access-log.ts";
import type { Admission } from "./admission.ts";
import type { Ancestry } from "./context.ts";
import type { FailureLog } from "./failure-log.ts";
import type { RouteTable } from "./phases/route.ts";

/** What the phases use of the gateway. It outlives reloads, so a call that holds it pins no generation. */
export interface ProxyServices {
  readonly log: Log;
  readonly admission: Admission;
  readonly failures: FailureLog;
  /** Undefined where no listener is served, as in the `call` command. */
  readonly accessLog?: AccessLog;
  /** Undefined if nothing is measured. */
  readonly observer: Observer | undefined;
  readonly readiness?: Readiness;
  /** The routes that are in force now, for a stream that follows reloads. */
  routes?(): RouteTable;
  /** Starts a plugin's sub-request, on the routes that are in force by then. */
  dispatch(call: Call, listener: ListenerPlan, ancestry: Ancestry): Promise<Reply>;
}
