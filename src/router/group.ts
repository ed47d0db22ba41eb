import { hostMatches, isWildcard, withoutPort } from "./hosts.ts";
import type { Parameters } from "./parameters.ts";
import type { Route } from "./route.ts";

/** The routes that share one path pattern, among which the verb, the host and the rules decide. */
export class RouteGroup {
  /** Set while it is one route with no verbs, hosts, rule or hash key, as most are. A lookup then touches nothing else. */
  only: Route | undefined = undefined;
  /** Undefined once a route takes every verb. */
  verbs: Set<string> | undefined = new Set();
  readonly routes: Route[] = [];
  /** It holds only REST routes, which are not for RPC callers. */
  isRest: boolean = true;
  private limitsVerbs: boolean = false;
  private byHost: Map<string, Route[]> | undefined = undefined;
  private readonly withWildcards: Route[] = [];
  private readonly forAnyHost: Route[] = [];
  /** Made on first use, for a group that names no host. */
  private byVerb: Map<string, readonly Route[]> | undefined = undefined;

  add(route: Route): void {
    const isPlain =
      route.verbs.length === 0 && route.hosts.length === 0 && route.rule === undefined && !route.entry.hash_key;
    this.only = this.routes.push(route) === 1 && isPlain ? route : undefined;
    this.isRest &&= route.entry.rest !== undefined;
    if (route.verbs.length === 0) this.verbs = undefined;
    else this.limitsVerbs = true;
    for (const verb of route.verbs) this.verbs?.add(verb);
    if (route.hosts.length === 0) this.forAnyHost.push(route);
    if (route.hosts.some(isWildcard)) this.withWildcards.push(route);
    for (const host of new Set(route.hosts)) {
      this.byHost ??= new Map();
      if (this.byHost.get(host)?.push(route) === undefined) this.byHost.set(host, [route]);
    }
  }

  takes(verb: string): boolean {
    return this.verbs === undefined || this.verbs.has(verb);
  }

  choose(host: string, verb: string, parameters: Parameters): Route | undefined {
    return this.only ?? chooseRoute(this.candidates(host, verb), parameters);
  }

  /** The routes that name the host most closely: with its port, without, by a wildcard, or not at all. */
  candidates(host: string, verb: string): readonly Route[] {
    if (this.byHost === undefined && !this.limitsVerbs) return this.forAnyHost;
    if (this.byHost !== undefined || this.verbs === undefined) return this.closest(host, verb);
    this.byVerb ??= new Map([...this.verbs].map((each) => [each, this.closest(host, each)]));
    return this.byVerb.get(verb) ?? [];
  }

  private closest(host: string, verb: string): readonly Route[] {
    const { byHost } = this;
    const taking = (routes: readonly Route[] | undefined): Route[] | undefined => {
      const kept = routes?.filter(({ verbs }) => verbs.length === 0 || verbs.includes(verb));
      return kept?.length ? kept : undefined;
    };
    return (
      taking(byHost?.get(host)) ??
      taking(byHost?.get(withoutPort(host))) ??
      taking(this.withWildcards.filter(({ hosts }) => hosts.some((entry) => hostMatches(entry, host)))) ??
      taking(this.forAnyHost) ??
      []
    );
  }
}

/** The first whose rule holds, or else the first that has none. */
function chooseRoute(candidates: readonly Route[], parameters: Parameters): Route | undefined {
  let withoutRule: Route | undefined;
  for (const route of candidates) {
    if (route.rule === undefined) withoutRule ??= route;
    else if (route.rule.holds(parameters)) return route;
  }
  return withoutRule;
}
