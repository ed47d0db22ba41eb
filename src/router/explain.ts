import type { Routable } from "../../codecs/core/index.ts";
import { matchAttributes } from "./attributes.ts";
import { hostMatches } from "./hosts.ts";
import type { Parameters } from "./parameters.ts";
import { keyOf } from "./path-key.ts";
import type { Route } from "./route.ts";
import { type Router, verbOf } from "./router.ts";

export interface Explanation {
  readonly winner: Route | undefined;
  /** The routes that came close. All others do not match the path. */
  readonly losers: readonly { readonly route: Route; readonly reason: string }[];
}

/** Takes the router's own steps, and says at which of them each route fell out. */
export function explainRouting(router: Router, request: Routable, parameters: Parameters): Explanation {
  const verb = verbOf(request);
  const chosenGroup = router.find(request);
  const candidates = chosenGroup?.candidates(request.host, verb) ?? [];
  const winner = chosenGroup?.choose(request.host, verb, parameters);

  function reasonFor(route: Route): string {
    if (route.verbs.length > 0 && !route.verbs.includes(verb)) return `it takes ${route.verbs.join(", ")}, not ${verb}`;
    const best = chosenGroup?.routes[0];
    if (!chosenGroup?.routes.includes(route)) {
      return `the ${best?.matcher.kind} route ${best?.label} comes first${winner === undefined ? ", and there is no falling back" : ""}`;
    }
    if (!candidates.includes(route)) {
      const serves = route.hosts.length === 0 || route.hosts.some((entry) => hostMatches(entry, request.host));
      return serves
        ? "another route names the host more closely"
        : `it serves ${route.hosts.join(", ")}, ${request.host === "" ? "and the request names no host" : `not ${request.host}`}`;
    }
    if (route.rule === undefined)
      return winner?.rule === undefined
        ? "an earlier route has no rule either"
        : "a route whose rule holds comes first";
    if (route.rule.holds(parameters)) return "an earlier route's rule holds too";
    const failed = route.rule.conditions.filter(({ holds }) => !holds(parameters));
    const causes = failed.map(
      ({ text, source, key }) => `${text} fails for ${JSON.stringify(parameters.get(source, key))}`,
    );
    return `its rule does not hold${causes.length > 0 ? `: ${causes.join("; ")}` : ""}`;
  }

  const onPath = router.findAll(request).flatMap(({ routes }) => routes);
  const byAttribute = router.routes.flatMap((route) => {
    if (route.matcher.kind !== "match") return [];
    const match = matchAttributes(route.matcher.attributes, request, keyOf(request.path), verb);
    return typeof match === "string" ? [{ route, reason: `its ${match} do not match` }] : [];
  });
  const losers = onPath.filter((route) => route !== winner).map((route) => ({ route, reason: reasonFor(route) }));
  return { winner, losers: [...losers, ...byAttribute] };
}
