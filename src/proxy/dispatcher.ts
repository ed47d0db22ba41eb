import type { Call, Reply } from "../../codecs/core/index.ts";
import { lazyImport } from "../../codecs/util/index.ts";
import type { ParameterLookup } from "../api/extension.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { NO_POLICY } from "../config/method-policy.ts";
import type { Chains } from "../plugins/engine/chains.ts";
import type { Step } from "../plugins/engine/step.ts";
import type { Coverage } from "../router/coverage.ts";
import type { MethodTarget } from "../router/method-target.ts";
import type { Route, Target } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import { GrpcServices } from "../services/grpc-services.ts";
import { reflectionScopeOf } from "../services/reflection-scope.ts";
import type { Upstream } from "../upstream/cluster/upstream.ts";
import { type Ancestry, CallContext, type CallStart } from "./context.ts";
import { PathChecks } from "./path-check.ts";
import type { Phase, PhaseHook } from "./phase.ts";
import type { CompiledRoute, RouteTable, RouteTarget } from "./phases/route.ts";
import { compilePhases, entryPhases, log } from "./phases.ts";
import { runPhases } from "./pipeline.ts";
import { RouteHandler } from "./route-handler.ts";
import { CompilingTarget } from "./route-target.ts";
import type { ProxyServices } from "./services.ts";

const openApi: () => Promise<typeof import("../generate/openapi/serve.ts")> = lazyImport(
  () => import("../generate/openapi/serve.ts"),
);

/** What the proxy needs of a configuration. */
export interface RoutingPlan {
  readonly coverage: Coverage;
  routerFor(listener: ListenerPlan): Router;
  readonly clients: ReadonlyMap<string, ClientPlan>;
  readonly chains: Chains;
  readonly lookup: ParameterLookup | undefined;
}

export interface DispatcherParts {
  readonly services: ProxyServices;
  /** By client. */
  readonly upstreams: ReadonlyMap<string, Upstream>;
}

/** Starts calls on one generation's routes. A call keeps the route that it got, whatever is reloaded meanwhile. */
export class Dispatcher implements RouteTable {
  readonly coverage: Coverage;
  readonly lookup: ParameterLookup | undefined;
  readonly awaitsSchema: boolean;
  readonly relaysHealth: boolean;
  private readonly plan: RoutingPlan;
  private readonly upstreams: DispatcherParts["upstreams"];
  private readonly services: ProxyServices;
  private readonly starts: WeakMap<ListenerPlan, CallStart> = new WeakMap();
  private readonly grpcServices: WeakMap<ListenerPlan, GrpcServices> = new WeakMap();
  private readonly pathChecks: Map<Router, PathChecks> = new Map();
  /** A route is compiled on its first call, so that a large table loads fast. */
  private readonly targets: WeakMap<ListenerPlan, Map<Target, RouteTarget>> = new WeakMap();

  constructor(plan: RoutingPlan, { services, upstreams }: DispatcherParts) {
    const { coverage, clients, lookup } = plan;
    this.plan = plan;
    this.coverage = coverage;
    this.lookup = lookup;
    this.upstreams = upstreams;
    this.services = services;
    this.relaysHealth = [...clients.values()].some(({ back, schema }) => back.hasGrpcServices && schema === undefined);
    this.awaitsSchema = [...clients.values()].some(
      ({ reflects, schema, entry }) => reflects && entry.expose && schema === undefined,
    );
  }

  dispatch(call: Call, listener: ListenerPlan, ancestry?: Ancestry): Promise<Reply> {
    const context = new CallContext(call, listener, this.startFor(listener), ancestry);
    // A call may come already aborted, as a sub-request of one that has timed out does. Nothing would end it again.
    if (call.lifetime.reason === undefined) return runPhases(context);
    context.onFinish();
    return Promise.reject(call.lifetime.reason);
  }

  upstreamOf(client: string): Upstream {
    const upstream = this.upstreams.get(client);
    if (upstream === undefined) throw new Error(`a route names the client ${client}, which its plan lacks`);
    return upstream;
  }

  routerFor(listener: ListenerPlan): Router {
    return this.plan.routerFor(listener);
  }

  grpcServicesFor(listener: ListenerPlan): GrpcServices {
    const known = this.grpcServices.get(listener);
    if (known !== undefined) return known;
    const exposed = [...new Set(this.routerFor(listener).routes.flatMap(({ method }) => method ?? []))];
    const scope = reflectionScopeOf(exposed, [...this.plan.clients.values()], listener);
    const services = new GrpcServices(exposed, this.services.readiness, scope);
    this.grpcServices.set(listener, services);
    return services;
  }

  targetOf(route: Route, target: Target, listener: ListenerPlan): RouteTarget {
    const known = this.targets.get(listener)?.get(target);
    if (known !== undefined) return known;
    const made = new CompilingTarget(route, target, this.plan.clients, (each) => this.compile(each, listener));
    this.targets.set(listener, (this.targets.get(listener) ?? new Map()).set(target, made));
    return made;
  }

  refusalPhases(listener: ListenerPlan, answer: PhaseHook): readonly Phase[] | undefined {
    return this.plan.chains.handlers.length === 0 ? undefined : this.phasesOf(listener, [], { answer });
  }

  openApiPhases(listener: ListenerPlan): readonly Phase[] {
    const answer: PhaseHook = async (context) => (await openApi()).openApiReply(context, this.plan, listener);
    return this.globalPhases(listener, answer);
  }

  globalPhases(listener: ListenerPlan, answer: PhaseHook): readonly Phase[] {
    return this.phasesOf(listener, this.plan.chains.global(), { answer });
  }

  private startFor(listener: ListenerPlan): CallStart {
    const { services, starts } = this;
    let start = starts.get(listener);
    if (start === undefined) {
      start = { services, table: this, phases: entryPhases(services, listener), onEnd: log };
      starts.set(listener, start);
    }
    return start;
  }

  private compile(target: MethodTarget, listener: ListenerPlan): CompiledRoute {
    const { relaysReflection } = this.grpcServicesFor(listener);
    const handler = new RouteHandler(target, this.upstreamOf(target.client.name), listener, relaysReflection);
    // A hidden method meets the plugins that an unknown one does, or its guards' refusals would give it away.
    const chain = this.plan.chains.of(handler.method === undefined ? { ...target, policy: NO_POLICY } : target);
    const checkPath = this.pathChecksFor(listener).of(target, handler.method, chain);
    return {
      handler,
      phases: this.phasesOf(listener, chain, { handler }),
      checkPath,
      isGuarded: chain.some(({ guards }) => guards),
    };
  }

  private pathChecksFor(listener: ListenerPlan): PathChecks {
    const router = this.routerFor(listener);
    const checks = this.pathChecks.get(router) ?? new PathChecks(router, this.plan.chains, this.plan.clients);
    this.pathChecks.set(router, checks);
    return checks;
  }

  private phasesOf(
    listener: ListenerPlan,
    chain: readonly Step[],
    end: { readonly handler: RouteHandler } | { readonly answer: PhaseHook },
  ): readonly Phase[] {
    const plugins = [...this.plan.chains.handlers, ...chain];
    return compilePhases({ listener, services: this.services, plugins, lookup: this.lookup, ...end });
  }
}
