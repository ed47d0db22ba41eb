import type { Routable } from "../../codecs/core/index.ts";
import { PLAIN_HTTP, parseTarget } from "../../codecs/protocols/index.ts";
import { parseHeader } from "../config/header-line.ts";
import { badConfiguration } from "../files/problems.ts";
import { explainRouting } from "../router/explain.ts";
import { withoutPort } from "../router/hosts.ts";
import { methodOf } from "../router/method-routes.ts";
import { Parameters } from "../router/parameters.ts";
import type { Route } from "../router/route.ts";
import { chooseTarget, pinOf, rewrittenPath } from "../router/target.ts";
import type { Plan } from "../server/plan.ts";
import type { Explanation, Outcome, Question } from "./api.ts";

/** What the plan would do with a request. Nothing is sent. */
export function explanationOf(question: Question, plan: Plan): Explanation<Route> {
  const request = requestOf(question, plan);
  const body = question.body === undefined ? undefined : Buffer.from(question.body);
  const parameters = new Parameters(request, body, plan.lookup);
  const { winner, losers } = explainRouting(plan.router, request, parameters);
  const { verb, host, path } = request;
  return {
    request: { verb, host, path },
    route: winner,
    redirected: Boolean(winner?.entry.https_only) && !request.peer.secure,
    targets: winner === undefined ? [] : outcomesOf(winner, request, parameters, plan),
    lost: losers,
  };
}

function requestOf({ url, verb, headers: lines, body }: Question, { listeners }: Plan): Routable {
  if (/^(?!https?:)\w+:\/\//i.test(url))
    throw badConfiguration(`expected a path or an http:// or https:// URL, got "${url}"`);
  const absolute = url.startsWith("/") || /^https?:\/\//i.test(url) ? url : `http://${url}`;
  const target = parseTarget(Buffer.from(absolute).toString("latin1"));
  // As curl does.
  const implied = body === undefined ? [] : [["content-type", "application/x-www-form-urlencoded"]];
  const headers: Record<string, string> = Object.fromEntries([...implied, ...lines.map(parseHeader)]);
  const host = (headers.host ?? target.host ?? "").toLowerCase();
  const secure = /^https:/i.test(absolute);
  const listenerPort = Number(/:(\d+)$/.exec(target.host ?? "")?.[1] ?? listeners[0]?.options.address.port);
  const peer = {
    address: "127.0.0.1",
    listenerPort,
    secure,
    serverName: secure ? withoutPort(target.host ?? "").toLowerCase() : "",
  };
  return {
    path: target.path,
    query: target.query,
    host,
    verb: verb?.toUpperCase() ?? (body === undefined ? "GET" : "POST"),
    headers,
    peer,
    capabilities: PLAIN_HTTP,
  };
}

function outcomesOf(route: Route, request: Routable, parameters: Parameters, plan: Plan): Outcome[] {
  const isFixed = route.targets.length === 1 || pinOf(route, parameters) !== "";
  const targets = isFixed ? [chooseTarget(route, parameters)] : route.targets.filter(({ weight }) => weight > 0);
  const total = targets.reduce((sum, { weight }) => sum + weight, 0);
  return targets.map((target) => {
    const client = plan.clients.get(target.service);
    const methodAt = (path: string): string | undefined => methodOf(route, client?.schema, path)?.path;
    const path = rewrittenPath(route, target, request, methodAt(request.path) !== undefined);
    return {
      service: target.service,
      protocol: client?.back.name,
      share: isFixed ? 1 : target.weight / total,
      path,
      rpc: methodAt(path),
      plugins: plan.pluginsOf(route, target.service),
    };
  });
}
