import { policyOf } from "../config/method-policy.ts";
import { displayPath } from "../files/problems.ts";
import { Parameters } from "../router/parameters.ts";
import type { Route } from "../router/route.ts";
import { requestFor, suggestedPaths } from "../router/sample-requests.ts";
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
      plugins: pluginsAt(route, service, plan),
    })),
    file: displayPath(place.file),
    line: place.line,
  };
}

function pluginsAt(route: Route, service: string, { chains, clients, coverage, router }: Plan): string[] {
  const owner = clients.get(route.exposedBy ?? service);
  const policy = owner && policyOf(owner, route.method);
  const [path] = route.exposedBy === undefined ? [] : suggestedPaths(route, route.targets[0], new Map());
  const request =
    path === undefined ? undefined : { ...requestFor(route, path, undefined), verb: route.verbs[0] ?? "POST" };
  const taken =
    request && coverage.of(route, request, router)?.covering.apply(route, request, new Parameters(request, undefined));
  return chains.of({ route: taken ?? route, owner, policy }).map(({ name }) => name);
}
