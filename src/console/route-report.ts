import { displayPath } from "../files/problems.ts";
import type { Route } from "../router/route.ts";
import type { Plan } from "../server/plan.ts";
import type { RouteReport } from "./api.ts";

export function reportOf(route: Route, plan: Plan): RouteReport {
  const { id, matcher, label, verbs, hosts, entry, targets, method, place } = route;
  return {
    id: id || undefined,
    kind: matcher.kind,
    match: entry.match ?? label,
    verbs,
    hosts,
    rule: entry.rule,
    rpc: method?.path ?? entry.rpc,
    rest: entry.rest,
    targets: targets.map(({ service, weight, rewrite, strip }) => ({
      service,
      protocol: plan.clients.get(service)?.back.name,
      weight,
      rewrite: rewrite || undefined,
      strip_path: strip,
      plugins: plan.pluginsOf(route, service),
    })),
    file: displayPath(place.file),
    line: place.line,
  };
}
