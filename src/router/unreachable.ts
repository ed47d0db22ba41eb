import type { ListenerPlan } from "../config/listeners.ts";
import type { Pausable } from "../files/pace.ts";
import { formatPlace, type Problems } from "../files/problems.ts";
import type { Route } from "./route.ts";
import type { Router } from "./router.ts";

/** Warns of each route that an earlier one with the same path always beats. */
export function* warnOfUnreachableRoutes(router: Router, problems: Problems): Pausable<void> {
  warnOfRulesUnderNames(router.routes, problems);
  warnOfRulesUnderRest(router.routes, problems);
  for (const { routes } of router.groups) {
    if (routes.length === 1) continue;
    const claims = new Map<string, Route>();
    for (const route of routes) {
      yield;
      const rule = route.rule === undefined ? "" : JSON.stringify(route.entry.rule);
      const claim = (host: string, verb: string): string => `${host} ${verb} ${rule}`;
      const wanted = orAny(route.hosts).flatMap((host) => orAny(route.verbs).map((verb) => [host, verb] as const));
      const rivals = wanted.map(([host, verb]) => claims.get(claim(host, verb)) ?? claims.get(claim(host, "")));
      const [rival] = rivals;
      // A written route is meant to win over an exposed one.
      const isOverride = route.exposedBy !== undefined && rival?.exposedBy === undefined;
      if (rival !== undefined && !isOverride && !rivals.includes(undefined)) warn(route, rival, problems);
      for (const [host, verb] of wanted) if (!claims.has(claim(host, verb))) claims.set(claim(host, verb), route);
    }
  }
}

/** Warns of each route for calls that asks for a port or a server name which no listener can give it. */
export function warnOfMissingListeners(
  routes: readonly Route[],
  listeners: readonly ListenerPlan[],
  problems: Problems,
): void {
  // A router file that is checked by itself is meant for other listeners than that of the flags.
  if (listeners.every(({ entry }) => entry.at.line === undefined)) return;
  for (const { matcher, place } of routes) {
    if (matcher.kind !== "match" || matcher.attributes.raw !== undefined) continue;
    const { ports, serverNames } = matcher.attributes;
    const onPort = listeners.filter(
      ({ options: { address } }) => ports.length === 0 || [0, ...ports].includes(address.port),
    );
    if (onPort.length === 0)
      problems.warn(
        place,
        `this route is never reached, since no listener has the port ${ports.join(" or ")}; add one`,
      );
    else if (serverNames.length > 0 && onPort.every(({ options }) => options.tls === undefined))
      problems.warn(
        place,
        "this route is never reached, since snis needs a listener with TLS; use hosts, or set tls_cert",
      );
  }
}

/** A method's path or alias takes every verb, and comes before any REST rule. */
function warnOfRulesUnderNames(routes: readonly Route[], problems: Problems): void {
  const exposed = routes.filter((route) => route.exposedBy !== undefined);
  const byName = new Map(exposed.filter(({ entry }) => entry.rest === undefined).map((route) => [route.label, route]));
  for (const route of exposed.filter(({ entry }) => entry.rest !== undefined)) {
    const rival = byName.get(route.label);
    if (rival !== undefined && rival.method !== route.method) warn(route, rival, problems);
  }
}

/** A template that ends in `**` takes all the paths of one that goes on from there with only `*`. */
function warnOfRulesUnderRest(routes: readonly Route[], problems: Problems): void {
  const shapeUpToRest = ({ matcher, verbs, hosts, exposedBy }: Route): string | undefined => {
    if (matcher.kind !== "template") return undefined;
    const { segments, verb } = matcher.template;
    const tail = segments.indexOf("**") + 1;
    if (tail === 0 || segments.slice(tail).some((segment) => segment !== "*")) return undefined;
    return JSON.stringify([segments.slice(0, tail), verb, verbs, hosts, exposedBy === undefined]);
  };
  const endsInRest = ({ matcher }: Route): boolean =>
    matcher.kind === "template" && matcher.template.segments.at(-1) === "**";
  const wider = new Map(routes.filter(endsInRest).map((route) => [shapeUpToRest(route), route]));
  if (wider.size === 0) return;
  for (const route of routes) {
    const rival = endsInRest(route) ? undefined : wider.get(shapeUpToRest(route));
    if (rival !== undefined) warn(route, rival, problems);
  }
}

function warn(route: Route, rival: Route, problems: Problems): void {
  const place = formatPlace(rival.place);
  problems.warn(
    route.place,
    route.entry.rest === undefined
      ? `the route ${route.label} is never reached, since the one at ${place} takes all its requests`
      : `the REST rule ${describe(route)} clashes with ${describe(rival)} at ${place}, which takes all its requests; change one`,
  );
}

function describe({ verbs, label, entry }: Route): string {
  return [...verbs, label, ...(entry.rpc === undefined ? [] : ["of", entry.rpc])].join(" ");
}

function orAny(values: readonly string[]): readonly string[] {
  return values.length === 0 ? [""] : values;
}
