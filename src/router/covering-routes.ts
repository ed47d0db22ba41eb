import type { Routable } from "../../codecs/core/index.ts";
import { matchAttributes } from "./attributes.ts";
import { RouteGroup } from "./group.ts";
import type { Parameters } from "./parameters.ts";
import type { Lender, Matcher, Route, Target } from "./route.ts";
import { Router, verbOf } from "./router.ts";

/** As the router tries them. */
const KINDS: readonly Matcher["kind"][] = ["exact", "template", "prefix", "pattern", "match", "fallback"];

/** The written routes that cover one exposed method, and what they make of a call to it. */
export class CoveringRoutes {
  /** Narrowest first. */
  readonly routes: readonly Route[];
  private readonly lenders: readonly Lender[];
  private readonly router: Router;
  /** The routes by their path and verbs. In each such group the host and the rules choose one. */
  private readonly groups: RouteGroup[];
  /** By exposed route, and then by the routes that apply. Made once, since a route is compiled by its identity. */
  private readonly merged: Map<Route, Map<string, Route>> = new Map();

  constructor(lenders: readonly Lender[]) {
    this.lenders = lenders.toSorted((left, right) => compareWidths(left.route, right.route));
    this.routes = this.lenders.map(({ route }) => route);
    this.router = new Router(this.routes);
    const groups = new Map<string, RouteGroup>();
    for (const route of this.routes) {
      const key = JSON.stringify([route.matcher.kind, route.label, route.verbs]);
      const group = groups.get(key) ?? new RouteGroup();
      group.add(route);
      groups.set(key, group);
    }
    this.groups = [...groups.values()];
  }

  /** The route that a request takes: the exposed one's binding, with what the covering routes decide and lend. */
  apply(exposed: Route, request: Routable, parameters: Parameters): Route {
    const decider = this.deciderFor(request, parameters);
    const isJsonMessage = parameters.hasJsonBody && request.verb !== "GET" && exposed.entry.rest === undefined;
    const lending = new Set(this.groups.flatMap((group) => lendersIn(group, request, parameters, isJsonMessage)));
    const lenders = this.lenders.filter(
      ({ route, names }) => route === decider || (lending.has(route) && names.length > 0),
    );
    if (lenders.length === 0) return exposed;
    const key = this.routes.map((route) => (route === decider ? "d" : Number(lending.has(route)))).join("");
    const known = this.merged.get(exposed) ?? new Map<string, Route>();
    const route = known.get(key) ?? mergedRoute(exposed, decider, lenders);
    this.merged.set(exposed, known.set(key, route));
    return route;
  }

  /** The best route that takes the very name that was called. */
  private deciderFor(request: Routable, parameters: Parameters): Route | undefined {
    const verb = verbOf(request);
    for (const group of this.router.findAll(request)) {
      const route = group.takes(verb) ? group.choose(request.host, verb, parameters) : undefined;
      if (route !== undefined) return route;
    }
    return undefined;
  }
}

/** Those of a group whose host and rule would take the request, had it come by their path and verb. */
function lendersIn(group: RouteGroup, request: Routable, parameters: Parameters, isJsonMessage: boolean): Route[] {
  const [verb = "POST"] = group.verbs ?? [];
  const chosen = group.choose(request.host, verb, parameters);
  // A rule on a JSON body cannot be tried on a call whose message is elsewhere, and a guard in doubt applies.
  const inDoubt = isJsonMessage
    ? []
    : group
        .candidates(request.host, verb)
        .filter(({ rule }) => rule?.conditions.some(({ source }) => source === "json"));
  return [...(chosen ? [chosen] : []), ...inDoubt].filter(({ matcher }) => {
    if (matcher.kind !== "match") return true;
    const anyPath = { ...matcher.attributes, prefixes: [], patterns: [], verbs: [] };
    return typeof matchAttributes(anyPath, request, "", verb) !== "string";
  });
}

function mergedRoute(exposed: Route, decider: Route | undefined, lenders: readonly Lender[]): Route {
  const [first, ...rest] = (decider ?? exposed).targets;
  // The exposed route has named the method, which leaves nothing to rewrite.
  const unchanged = (target: Target): Target => ({ ...target, rewrite: "", strip: false });
  const { method, http_method, rpc, rest: binding } = exposed.entry;
  return {
    ...exposed,
    entry: { ...(decider ?? exposed).entry, method, http_method, rpc, rest: binding },
    id: decider?.id ?? "",
    rule: decider?.rule,
    targets: [unchanged(first), ...rest.map(unchanged)],
    coveredBy: decider,
    lenders,
  };
}

function compareWidths({ matcher: left }: Route, { matcher: right }: Route): number {
  const lengthOf = (matcher: Matcher): number => {
    if (matcher.kind === "template") return matcher.template.segments.filter((each) => !each.startsWith("*")).length;
    return "key" in matcher
      ? matcher.key.length
      : matcher.kind === "match"
        ? (matcher.attributes.prefixes[0]?.length ?? 0)
        : 0;
  };
  return KINDS.indexOf(left.kind) - KINDS.indexOf(right.kind) || lengthOf(right) - lengthOf(left);
}
