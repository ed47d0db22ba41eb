import { formatPlace, type Problems } from "../files/problems.ts";
import type { Route } from "./route.ts";
import type { Router } from "./router.ts";

/** Warns of each route that an earlier one with the same path always beats. */
export function warnOfUnreachableRoutes({ groups }: Router, problems: Problems): void {
  for (const { routes } of groups) {
    if (routes.length === 1) continue;
    const claims = new Map<string, Route>();
    for (const route of routes) {
      const rule = route.rule === undefined ? "" : JSON.stringify(route.entry.rule);
      const claim = (host: string, verb: string): string => `${host} ${verb} ${rule}`;
      const wanted = orAny(route.hosts).flatMap((host) => orAny(route.verbs).map((verb) => [host, verb] as const));
      const rivals = wanted.map(([host, verb]) => claims.get(claim(host, verb)) ?? claims.get(claim(host, "")));
      const [rival] = rivals;
      // A written route is meant to win over an exposed one.
      const isOverride = route.method !== undefined && rival?.method === undefined;
      if (rival !== undefined && !isOverride && !rivals.includes(undefined)) {
        problems.warn(
          route.place,
          `the route ${route.label} is never reached, since the one at ${formatPlace(rival.place)} takes all its requests`,
        );
      }
      for (const [host, verb] of wanted) if (!claims.has(claim(host, verb))) claims.set(claim(host, verb), route);
    }
  }
}

function orAny(values: readonly string[]): readonly string[] {
  return values.length === 0 ? [""] : values;
}
