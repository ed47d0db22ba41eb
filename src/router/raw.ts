import type { ClientPlan } from "../config/clients.ts";
import type { Located } from "../config/document.ts";
import type { RouteEntry } from "../config/keys.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { forEachPausing, type Pausable } from "../files/pace.ts";
import { ProblemFound, type Problems } from "../files/problems.ts";
import type { Attributes } from "./attributes.ts";
import type { Route } from "./route.ts";

/** A route to `tcp` or `udp` clients takes what comes to the raw listeners, and no other route does. */

const KEYS_FOR_CALLS = ["host", "http_method", "rule", "rewrite"] as const;
const ATTRIBUTES_FOR_CALLS = ["hosts", "paths", "regex_paths", "methods", "headers"] as const;

/** The routes, with those that lead to raw clients marked as raw. */
export function* withRawRoutes(
  routes: readonly Route[],
  clients: ReadonlyMap<string, ClientPlan>,
  listeners: readonly ListenerPlan[],
  problems: Problems,
): Pausable<Route[]> {
  const marked: Route[] = [];
  yield* forEachPausing(routes, (route) => marked.push(problems.attempt(() => markedIfRaw(route, clients)) ?? route));
  const reached = new Set<ListenerPlan>();
  for (const { matcher, place } of marked) {
    if (matcher.kind !== "match" || matcher.attributes.raw === undefined) continue;
    const { attributes } = matcher;
    const sources = listeners.filter((listener) => reaches(listener, attributes));
    for (const listener of sources) reached.add(listener);
    if (sources.length > 0) continue;
    const protocol = attributes.hosts.length > 0 ? "tls" : attributes.raw;
    problems.warn(
      place,
      `this route is never reached; add a listener with protocol: ${protocol} on a port that it matches`,
    );
  }
  for (const { entry, front } of listeners.filter((each) => each.front.raw !== undefined && !reached.has(each))) {
    problems.warn(
      entry.at,
      `no route takes what comes to this listener; add one with match: {ports: […]}, to a client with protocol: ${front.raw}`,
    );
  }
  for (const { back, entry } of clients.values()) {
    if (back.raw !== undefined && entry.proto !== undefined)
      problems.error(
        entry.at.in("proto"),
        `a ${back.name} client takes bytes, not calls; remove proto, or change protocol`,
      );
  }
  return marked;
}

function markedIfRaw(route: Route, clients: ReadonlyMap<string, ClientPlan>): Route {
  const backs = route.targets.flatMap(({ service }) => clients.get(service)?.back ?? []);
  const raw = backs.find((back) => back.raw !== undefined)?.raw;
  if (raw === undefined) return route;
  const { matcher, targets } = route;
  // Only a written route can lead to a raw client, and its entry knows where it stands.
  const entry = route.entry as Located<RouteEntry>;
  const { at, match } = entry;
  if (backs.some((back) => back.raw !== raw))
    throw new ProblemFound(
      at.in("target_service"),
      `a ${raw} client cannot share a route with one of another protocol`,
    );
  const allowed = raw === "udp" ? "ports" : "ports and snis";
  const misfit = (name: string, ...path: string[]): ProblemFound =>
    new ProblemFound(
      at.in(...path, name),
      `${name} does not apply to a route to a ${raw} client, which goes by ${allowed} under match`,
    );
  if (matcher.kind !== "match") throw misfit("method");
  for (const name of KEYS_FOR_CALLS) if (entry[name] !== undefined) throw misfit(name);
  for (const name of ATTRIBUTES_FOR_CALLS) if (match?.[name] !== undefined) throw misfit(name, "match");
  if (raw === "udp" && match?.snis !== undefined) throw misfit("snis", "match");
  // A connection's host is its server name, so exact names are indexed, and win over wildcards, as hosts do.
  const attributes = { ...matcher.attributes, raw, hosts: matcher.attributes.serverNames, serverNames: [] };
  const [first, ...rest] = targets;
  const unchanged = { rewrite: "", strip: false };
  return {
    ...route,
    matcher: { kind: "match", attributes },
    targets: [{ ...first, ...unchanged }, ...rest.map((target) => ({ ...target, ...unchanged }))],
  };
}

function reaches({ front, options }: ListenerPlan, { raw, ports, hosts }: Attributes): boolean {
  const knowsNames = front.readsServerName || options.tls !== undefined;
  return (
    front.raw === raw &&
    (ports.length === 0 || ports.includes(options.address.port)) &&
    (hosts.length === 0 || knowsNames)
  );
}
