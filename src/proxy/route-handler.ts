import { BridgeError, Code, DEFAULT_STREAM_IDLE_MS, type Lifetime } from "../../codecs/core/index.ts";
import type { JsonPreset } from "../../codecs/formats/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { methodOf } from "../router/method-routes.ts";
import type { Route } from "../router/route.ts";
import type { Method } from "../schema/methods.ts";
import type { Upstream } from "../upstream/cluster/upstream.ts";
import { Refusal } from "../validate/refusal.ts";
import type { CallContext } from "./context.ts";
import { withDetails } from "./error-details.ts";
import { MethodTranscoder } from "./method-transcoder.ts";
import { chooseMode, type ProxyMode } from "./mode.ts";

/** The time limit of a passed-through call on which neither the caller nor the configuration has set one. */
const PASSTHROUGH_TIMEOUT_MS = 30_000;
/** A raw connection has its listener's idle limit, and so needs none here. */
const LONGEST_IDLE_MS: number = 2 ** 31 - 1;

/** One target of one route, as reached from one listener: the settings that the phases apply to its calls. */
export class RouteHandler {
  readonly route: Route;
  readonly upstream: Upstream;
  readonly client: ClientPlan;
  readonly streamIdleMs: number;
  private readonly listener: ListenerPlan;
  /** The method of a route with `rpc`, which calls it whatever the path. */
  private readonly fixedMethod: Method | undefined;
  /** The route names a method, or its calls would pass unvalidated while reflection has not answered. */
  private readonly needsMethod: boolean;
  private readonly transcoders: Record<JsonPreset, Map<Method | undefined, MethodTranscoder>> = {
    trpc: new Map(),
    rest: new Map(),
    standard: new Map(),
  };

  constructor(route: Route, upstream: Upstream, listener: ListenerPlan) {
    const { entry, schema, back } = upstream.client;
    this.route = route;
    this.upstream = upstream;
    this.client = upstream.client;
    this.listener = listener;
    this.streamIdleMs =
      entry.stream_idle_timeout || (back.raw === undefined ? DEFAULT_STREAM_IDLE_MS : LONGEST_IDLE_MS);
    this.fixedMethod = route.entry.rpc === undefined ? undefined : methodOf(route, schema, "");
    this.needsMethod = route.entry.rpc !== undefined || (entry.validate === true && schema === undefined);
  }

  methodAt(path: string): Method | undefined {
    return this.fixedMethod ?? methodOf(this.route, this.client.schema, path);
  }

  /** Only a schema that comes by reflection can lack what a route needs: all others are checked at load. */
  requireMethod({ method }: CallContext): void {
    if (method !== undefined || !this.needsMethod) return;
    if (this.client.schema === undefined) throw schemaPending();
    throw new BridgeError(Code.NoMethod, `the backend has no method ${this.route.entry.rpc}`, { fault: "backend" });
  }

  transcoderFor({ capabilities, method }: CallContext): MethodTranscoder {
    const preset = capabilities.plainHttp && this.route.entry.rest !== undefined ? "rest" : capabilities.jsonPreset;
    const transcoders = this.transcoders[preset];
    let transcoder = transcoders.get(method);
    if (transcoder === undefined) {
      transcoder = new MethodTranscoder(this.route, this.client, this.listener, method, preset);
      transcoders.set(method, transcoder);
    }
    return transcoder;
  }

  modeOf({ downstream, method }: CallContext, transcoder: MethodTranscoder): ProxyMode {
    return chooseMode(downstream, this.client.back, transcoder, method);
  }

  /** Starts the time limits of the listener and the client. A stream has neither. */
  startDeadline(lifetime: Lifetime, mode: Exclude<ProxyMode, "stream">): void {
    const { timeoutMs, profile } = this.listener;
    lifetime.limit(timeoutMs, Code.BudgetSpent);
    const isUnlimited = lifetime.deadline === Number.POSITIVE_INFINITY;
    const defaultMs = mode === "unary" ? profile.unaryTimeoutMs : PASSTHROUGH_TIMEOUT_MS;
    lifetime.limit(this.client.entry.timeout ?? (isUnlimited ? defaultMs : 0), Code.Timeout);
  }

  /** A failure as its caller is told of it: with its details, and the status that `error_status` gives its code. */
  errorFor({ capabilities }: CallContext, thrown: unknown): BridgeError {
    const cause = thrown instanceof Refusal && !capabilities.plainHttp ? thrown.forRpc() : BridgeError.from(thrown);
    const error = withDetails(cause, this.client.schema);
    if (!error.business) return error;
    const httpStatus = [this.route, this.client, this.listener]
      .map(({ entry }) => entry.error_status?.[error.code])
      .find(Boolean);
    return httpStatus === undefined ? error : error.with({ httpStatus });
  }
}

export function schemaPending(): BridgeError {
  return new BridgeError(Code.NoInstance, "the backend has not told its methods yet", {
    fault: "backend",
    retryable: true,
  });
}
