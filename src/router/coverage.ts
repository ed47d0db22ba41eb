import type { Routable } from "../../codecs/core/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { Method } from "../schema/methods.ts";
import { CoveringRoutes } from "./covering-routes.ts";
import { methodOf } from "./method-routes.ts";
import { callsAnother, matchesName, ownNamesOf } from "./own-names.ts";
import type { Route } from "./route.ts";
import type { Router } from "./router.ts";
import { rewrittenPath } from "./target.ts";

/** A call to an exposed method that written routes cover. */
export interface CoveredCall {
  readonly exposed: Route;
  readonly covering: CoveringRoutes;
}

/**
 * Finds the written routes that cover an exposed method: those that match one of its own names, and have its client
 * among their targets. A method's are worked out on its first call, so that a large table loads fast.
 */
export class Coverage {
  private readonly clients: ReadonlyMap<string, ClientPlan>;
  /** The written routes to each client that has `expose`. */
  private readonly byClient: Map<string, Route[]> = new Map();
  private readonly byMethod: Map<string, Map<Method, CoveringRoutes | undefined>> = new Map();

  constructor(written: readonly Route[], clients: ReadonlyMap<string, ClientPlan>) {
    this.clients = clients;
    for (const route of written) {
      for (const { service } of route.targets) {
        const routes = clients.get(service)?.entry.expose && (this.byClient.get(service) ?? []);
        if (routes === undefined || routes.at(-1) === route) continue;
        routes.push(route);
        this.byClient.set(service, routes);
      }
    }
  }

  /** Undefined if the router's `winner` serves the request as it stands. */
  of(winner: Route, request: Routable, router: Router): CoveredCall | undefined {
    if (this.byClient.size === 0) return undefined;
    const exposed = winner.exposedBy === undefined ? this.ruleBehind(winner, request, router) : winner;
    const covering = exposed && this.coveringOf(exposed);
    return covering && { exposed, covering };
  }

  /** The exposed REST rule that a written route has won over, if that route cannot name a method by itself. */
  private ruleBehind(winner: Route, request: Routable, router: Router): Route | undefined {
    if (winner.entry.rpc !== undefined) return undefined;
    for (const target of winner.targets) {
      const exposed = this.byClient.has(target.service) ? router.exposedRuleFor(request, target.service) : undefined;
      if (exposed === undefined) continue;
      const path = rewrittenPath(winner, target, request, false);
      return methodOf(winner, this.clients.get(target.service)?.schema, path) === undefined ? exposed : undefined;
    }
    return undefined;
  }

  private coveringOf({ exposedBy: client = "", method }: Route): CoveringRoutes | undefined {
    const written = this.byClient.get(client);
    const schema = this.clients.get(client)?.schema;
    if (written === undefined || method === undefined || schema === undefined) return undefined;
    const known = this.byMethod.get(client) ?? new Map<Method, CoveringRoutes | undefined>();
    if (known.has(method)) return known.get(method);
    const names = ownNamesOf(method);
    const lenders = written.flatMap((route) => {
      const matched = names.flatMap((name, index) => (matchesName(route, name) ? index : []));
      // A pattern may match ids that the samples lack, so it can still decide the calls that it takes.
      const mayCover = matched.length > 0 || (method.rest.length > 0 && hasPattern(route));
      return mayCover && !callsAnother(route, method, schema) ? { route, names: matched } : [];
    });
    const covering = lenders.length === 0 ? undefined : new CoveringRoutes(lenders);
    this.byMethod.set(client, known.set(method, covering));
    return covering;
  }
}

function hasPattern({ matcher }: Route): boolean {
  return matcher.kind === "pattern" || (matcher.kind === "match" && matcher.attributes.patterns.length > 0);
}
