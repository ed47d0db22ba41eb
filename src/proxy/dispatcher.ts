import type { Call, Reply } from "../../codecs/core/index.ts";
import type { ParameterLookup } from "../api/extension.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { Chains } from "../plugins/engine/chains.ts";
import type { Step } from "../plugins/engine/step.ts";
import type { Route, Target } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import { GrpcServices } from "../services/grpc-services.ts";
import type { Readiness } from "../services/readiness.ts";
import type { Upstream } from "../upstream/cluster/upstream.ts";
import { type Ancestry, CallContext, type CallStart } from "./context.ts";
import type { Phase, PhaseHook } from "./phase.ts";
import type { CompiledRoute, RouteTable } from "./phases/route.ts";
import { compilePhases, entryPhases, log } from "./phases.ts";
import { runPhases } from "./pipeline.ts";
import { RouteHandler } from "./route-handler.ts";
import type { ProxyServices } from "./services.ts";

/** What the proxy needs of a configuration. */
export interface RoutingPlan {
  readonly router: Router;
  readonly clients: ReadonlyMap<string, ClientPlan>;
  readonly chains: Chains;
  readonly lookup: ParameterLookup | undefined;
}

export interface DispatcherParts {
  readonly services: ProxyServices;
  /** By client. */
  readonly upstreams: ReadonlyMap<string, Upstream>;
  readonly readiness?: Readiness;
}

/** Starts calls on one generation's routes. A call keeps the route that it got, whatever is reloaded meanwhile. */
export class Dispatcher implements RouteTable {
  readonly router: Router;
  readonly lookup: ParameterLookup | undefined;
  readonly grpcServices: GrpcServices;
  readonly awaitsSchema: boolean;
  private readonly plan: RoutingPlan;
  private readonly upstreams: DispatcherParts["upstreams"];
  private readonly start: CallStart;
  /** A route is compiled on its first call, so that a large table loads fast. */
  private readonly compiled: WeakMap<ListenerPlan, Map<Target, CompiledRoute>> = new WeakMap();

  constructor(plan: RoutingPlan, { services, upstreams, readiness }: DispatcherParts) {
    const { router, clients, lookup } = plan;
    this.plan = plan;
    this.router = router;
    this.lookup = lookup;
    this.upstreams = upstreams;
    this.start = { services, table: this, phases: entryPhases(services), onEnd: log };
    this.grpcServices = new GrpcServices([...new Set(router.routes.flatMap(({ method }) => method ?? []))], readiness);
    this.awaitsSchema = [...clients.values()].some(
      ({ reflects, schema, entry }) => reflects && entry.expose && schema === undefined,
    );
  }

  dispatch(call: Call, listener: ListenerPlan, ancestry?: Ancestry): Promise<Reply> {
    return runPhases(new CallContext(call, listener, this.start, ancestry));
  }

  upstreamOf(client: string): Upstream {
    const upstream = this.upstreams.get(client);
    if (upstream === undefined) throw new Error(`a route names the client ${client}, which its plan lacks`);
    return upstream;
  }

  compiledRoute(route: Route, target: Target, listener: ListenerPlan): CompiledRoute {
    const known = this.compiled.get(listener)?.get(target);
    if (known !== undefined) return known;
    const handler = new RouteHandler(route, this.upstreamOf(target.service), listener);
    const compiled = {
      handler,
      phases: this.phasesOf(listener, this.plan.chains.of(route, target.service), { handler }),
    };
    this.compiled.set(listener, (this.compiled.get(listener) ?? new Map()).set(target, compiled));
    return compiled;
  }

  refusalPhases(listener: ListenerPlan, answer: PhaseHook): readonly Phase[] | undefined {
    return this.plan.chains.handlers.length === 0 ? undefined : this.phasesOf(listener, [], { answer });
  }

  openApiPhases(listener: ListenerPlan): readonly Phase[] {
    const answer: PhaseHook = async (context) =>
      (await import("../generate/openapi/serve.ts")).openApiReply(context, this.plan, listener);
    return this.phasesOf(listener, this.plan.chains.global(), { answer });
  }

  private phasesOf(
    listener: ListenerPlan,
    chain: readonly Step[],
    end: { readonly handler: RouteHandler } | { readonly answer: PhaseHook },
  ): readonly Phase[] {
    const plugins = [...this.plan.chains.handlers, ...chain];
    return compilePhases({ listener, services: this.start.services, plugins, lookup: this.lookup, ...end });
  }
}
