import type { ClientPlan } from "../config/clients.ts";
import { methodOf } from "../router/method-routes.ts";
import { type MethodTarget, methodTarget, methodTargetsOf, ownerOf } from "../router/method-target.ts";
import type { Route, Target } from "../router/route.ts";
import type { Weighted } from "../router/target.ts";
import type { Method } from "../schema/methods.ts";
import type { CompiledRoute, RouteTarget } from "./phases/route.ts";

interface KnownMethod {
  readonly targets: Weighted | undefined;
  /** By the client that gets the call. */
  readonly compiled: Map<string, CompiledRoute>;
}

/** Remembers what has been compiled for the methods that one target of one route leads to. */
export class CompilingTarget implements RouteTarget {
  private readonly route: Route;
  private readonly target: Target;
  private readonly owner: ClientPlan;
  private readonly clients: ReadonlyMap<string, ClientPlan>;
  private readonly compile: (target: MethodTarget) => CompiledRoute;
  /** The method of a route with `rpc`, which calls it whatever the path. */
  private readonly fixedMethod: Method | undefined;
  private readonly methods: Map<Method | undefined, KnownMethod> = new Map();

  constructor(route: Route, target: Target, clients: CompilingTarget["clients"], compile: CompilingTarget["compile"]) {
    this.route = route;
    this.target = target;
    this.owner = ownerOf(route, target, clients);
    this.clients = clients;
    this.compile = compile;
    this.fixedMethod = route.entry.rpc === undefined ? undefined : methodOf(route, this.owner.schema, "");
  }

  methodAt(path: string): Method | undefined {
    return this.fixedMethod ?? methodOf(this.route, this.owner.schema, path);
  }

  targetsOf(method: Method | undefined): Weighted | undefined {
    return this.owner.entry.methods && this.known(method).targets;
  }

  compiled(method: Method | undefined, service: string = this.target.service): CompiledRoute {
    const { compiled } = this.known(method);
    let route = compiled.get(service);
    if (route === undefined) {
      route = this.compile(methodTarget(this.route, this.owner, service, method, this.clients));
      compiled.set(service, route);
    }
    return route;
  }

  private known(method: Method | undefined): KnownMethod {
    let known = this.methods.get(method);
    if (known === undefined) {
      known = { targets: methodTargetsOf(this.owner, this.target, method), compiled: new Map() };
      this.methods.set(method, known);
    }
    return known;
  }
}
