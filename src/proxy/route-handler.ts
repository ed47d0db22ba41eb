import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import {
  BridgeError,
  Code,
  DEFAULT_STREAM_IDLE_MS,
  type Lifetime,
  type Metadata,
  type Reply,
} from "../../codecs/core/index.ts";
import type { JsonPreset } from "../../codecs/formats/index.ts";
import { viewOfClient } from "../config/client-view.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { type MethodPolicy, policyOf, restrictsMethods } from "../config/method-policy.ts";
import { methodOf } from "../router/method-routes.ts";
import type { MethodTarget } from "../router/method-target.ts";
import { keyOf } from "../router/path-key.ts";
import type { Route } from "../router/route.ts";
import type { VisibilityView } from "../schema/hiding/visibility-view.ts";
import type { Method } from "../schema/methods.ts";
import { isRestricted } from "../schema/visibility.ts";
import { isReflection } from "../services/grpc-services.ts";
import type { Upstream } from "../upstream/cluster/upstream.ts";
import { ValidationError } from "../validate/error.ts";
import type { CallContext } from "./context.ts";
import { withDetails, withoutHiddenDetails, withVisibleDetails } from "./error-details.ts";
import { MethodTranscoder } from "./method-transcoder.ts";
import { chooseMode, type ProxyMode } from "./mode.ts";

/** The time limit of a passed-through call on which neither the caller nor the configuration has set one. */
const PASSTHROUGH_TIMEOUT_MS = 30_000;
/** A raw connection has its listener's idle limit, and so needs none here. */
const LONGEST_IDLE_MS: number = 2 ** 31 - 1;

/** One method of one route's target, as reached from one listener: the settings that the phases apply to its calls. */
export class RouteHandler {
  readonly route: Route;
  readonly upstream: Upstream;
  readonly client: ClientPlan;
  /** Undefined if the path names none, or one that is hidden. */
  readonly method: Method | undefined;
  readonly policy: MethodPolicy;
  readonly streamIdleMs: number;
  readonly listener: ListenerPlan;
  /** Set if the client's schema has fields or enum values that are hidden from the listener's callers. */
  readonly view: VisibilityView | undefined;
  /** The backend's own reflection would tell what the gateway's does not. */
  private readonly refusesReflection: boolean;
  /** A call whose method is unknown could get round the route, the validation or the policy, and so is refused. */
  private readonly needsMethod: boolean;
  private readonly transcoders: Record<JsonPreset, Map<Method | undefined, MethodTranscoder>> = {
    trpc: new Map(),
    rest: new Map(),
    standard: new Map(),
  };
  /** For the REST calls that ask for enums as numbers. */
  private numbering: Map<Method | undefined, MethodTranscoder> | undefined = undefined;

  constructor(
    { route, client, method, policy }: MethodTarget,
    upstream: Upstream,
    listener: ListenerPlan,
    relaysReflection: boolean,
  ) {
    const { entry, schema, back } = client;
    const { hidesRestricted } = listener.profile;
    const isHidden = policy.hidden || (hidesRestricted && method !== undefined && isRestricted(method));
    const view = viewOfClient(client, listener.profile);
    this.view = view?.hidesData ? view : undefined;
    this.refusesReflection = !relaysReflection;
    const hasPolicy =
      restrictsMethods(entry) ||
      this.view !== undefined ||
      (hidesRestricted && schema?.methods.some(isRestricted) === true);
    this.route = route;
    this.upstream = upstream;
    this.client = client;
    this.method = isHidden ? undefined : method;
    this.policy = policy;
    this.listener = listener;
    this.streamIdleMs =
      entry.stream_idle_timeout || (back.raw === undefined ? DEFAULT_STREAM_IDLE_MS : LONGEST_IDLE_MS);
    this.needsMethod =
      route.entry.rpc !== undefined ||
      isHidden ||
      // A web service's other paths are pages, and no methods.
      (hasPolicy && back.relaysTo !== "web") ||
      (schema === undefined && (entry.validate === true || (hidesRestricted && client.reflects)));
  }

  /** The method of a call whose path a plugin has changed. */
  methodAt(path: string): Method | undefined {
    return this.route.entry.rpc === undefined ? methodOf(this.route, this.client.schema, path) : this.method;
  }

  /** Throws unless the call's method is one that it may have, now that its plugins have run. */
  checkMethod({ method, path }: CallContext): void {
    if (this.refusesReflection && isReflection(method?.path ?? keyOf(path))) throw this.unknownMethod(path);
    if (method !== undefined && method !== this.method) this.checkChangedMethod(method, path);
    if (method !== undefined || !this.needsMethod) return;
    throw this.client.schema === undefined ? schemaPending() : this.unknownMethod(path);
  }

  isIdempotent(method: Method | undefined): boolean {
    return (
      this.route.entry.idempotent ??
      this.policy.idempotent ??
      this.client.entry.idempotent ??
      (method !== undefined && method.descriptor.idempotency !== MethodOptions_IdempotencyLevel.IDEMPOTENCY_UNKNOWN)
    );
  }

  transcoderFor(context: CallContext): MethodTranscoder {
    const { capabilities, method } = context;
    const preset = capabilities.plainHttp && this.route.entry.rest !== undefined ? "rest" : capabilities.jsonPreset;
    const transcoders = this.transcoders[preset];
    let transcoder = transcoders.get(method);
    if (transcoder === undefined) {
      transcoder = new MethodTranscoder(this, method, preset);
      transcoders.set(method, transcoder);
    }
    if (!transcoder.wantsEnumNumbers(context)) return transcoder;
    this.numbering ??= new Map();
    const numbering = this.numbering.get(method) ?? new MethodTranscoder(this, method, preset, "numbers");
    this.numbering.set(method, numbering);
    return numbering;
  }

  modeOf({ downstream, method }: CallContext, transcoder: MethodTranscoder): ProxyMode {
    return chooseMode(downstream, this.client.back, transcoder, method);
  }

  /** Starts the time limits of the listener and the client. A stream has neither. Gives true if only the default applies. */
  startDeadline(lifetime: Lifetime, mode: Exclude<ProxyMode, "stream">): boolean {
    const { timeoutMs, profile } = this.listener;
    lifetime.limit(timeoutMs, Code.BudgetSpent);
    const isUnlimited = lifetime.deadline === Number.POSITIVE_INFINITY;
    const defaultMs = mode === "unary" ? profile.unaryTimeoutMs : PASSTHROUGH_TIMEOUT_MS;
    const ownMs = this.policy.timeout ?? this.client.entry.timeout;
    lifetime.limit(ownMs ?? (isUnlimited ? defaultMs : 0), Code.Timeout);
    return isUnlimited && ownMs === undefined;
  }

  /** A backend can put error details in the metadata of a success too. */
  withVisibleMetadata(reply: Reply): Reply {
    const { view } = this;
    if (view === undefined || reply.kind === "http") return reply;
    const visible = (metadata: Metadata): Metadata => withVisibleDetails(metadata, this.client.schema, view);
    const metadata = visible(reply.metadata);
    if (reply.kind === "stream") return { ...reply, metadata, trailers: () => visible(reply.trailers()) };
    const trailers = visible(reply.trailers);
    return metadata === reply.metadata && trailers === reply.trailers ? reply : { ...reply, metadata, trailers };
  }

  /** A failure as its caller is told of it: with its details, and the status that `error_status` gives its code. */
  errorFor({ capabilities }: CallContext, thrown: unknown): BridgeError {
    const cause =
      thrown instanceof ValidationError && !capabilities.plainHttp ? thrown.forRpc() : BridgeError.from(thrown);
    const { view, client } = this;
    const error = withDetails(view ? withoutHiddenDetails(cause, client.schema, view) : cause, client.schema, view);
    if (!error.business) return error;
    const httpStatus = [this.route.entry, ...this.policy.entries.toReversed(), this.client.entry, this.listener.entry]
      .map((entry) => entry.error_status?.[error.code])
      .find(Boolean);
    return httpStatus === undefined ? error : error.with({ httpStatus });
  }

  /** The chain was that of the method first called, so a plugin may not lead the call to one with other plugins. */
  private checkChangedMethod(method: Method, path: string): void {
    const { hidden, entries } = policyOf(this.client, method);
    if (hidden || (this.listener.profile.hidesRestricted && isRestricted(method))) throw this.unknownMethod(path);
    const own = this.policy.entries;
    const lifts = own.some((entry) => entry.skip_plugins !== undefined && !entries.includes(entry));
    if (lifts || entries.some((entry) => entry.plugins !== undefined && !own.includes(entry)))
      throw new BridgeError(
        Code.Unauthenticated,
        "a plugin has led the call to a method whose plugins it has not passed",
        {
          fault: "gateway",
          status: "PERMISSION_DENIED",
          privateDetail: `${method.path}; make a sub-request instead`,
        },
      );
  }

  /** Only a schema that comes by reflection can lack what a route names: all others are checked at load. */
  private unknownMethod(path: string): BridgeError {
    const { rpc } = this.route.entry;
    return new BridgeError(Code.NoMethod, `the backend has no method ${rpc ?? path.slice(0, 200)}`, {
      fault: rpc === undefined ? "caller" : "backend",
    });
  }
}

export function schemaPending(): BridgeError {
  return new BridgeError(Code.NoInstance, "the backend has not told its methods yet", {
    fault: "backend",
    retryable: true,
  });
}
