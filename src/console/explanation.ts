import type { Routable } from "../../codecs/core/index.ts";
import { PLAIN_HTTP, parseTarget } from "../../codecs/protocols/index.ts";
import { parseHeader } from "../config/header-line.ts";
import { badConfiguration, displayPath } from "../files/problems.ts";
import { explainRouting } from "../router/explain.ts";
import { headIsGet } from "../router/head.ts";
import { withoutPort } from "../router/hosts.ts";
import { methodOf } from "../router/method-routes.ts";
import { methodTarget, methodTargetsOf, ownerOf } from "../router/method-target.ts";
import { Parameters } from "../router/parameters.ts";
import type { Route, Target } from "../router/route.ts";
import type { Weighted } from "../router/target.ts";
import { chooseTarget, pinOf, rewrittenPath } from "../router/target.ts";
import type { Plan } from "../server/plan.ts";
import type { ExplainedTarget, Question, RequestExplanation } from "./api.ts";

/** What the plan would do with a request. Nothing is sent. */
export function explanationOf(question: Question, plan: Plan): RequestExplanation<Route> {
  const asked = requestOf(question, plan);
  const body = question.body === undefined ? undefined : Buffer.from(question.body);
  const router = plan.routerFor(listenerFor(asked, plan));
  const request = asked.verb === "HEAD" && headIsGet(asked, router, plan.coverage) ? { ...asked, verb: "GET" } : asked;
  const parameters = new Parameters(request, body, plan.lookup);
  const { winner, losers } = explainRouting(router, request, parameters);
  const covered = winner && plan.coverage.of(winner, request, router);
  const taken = covered?.covering.apply(covered.exposed, request, parameters) ?? winner;
  const { verb, host, path } = asked;
  return {
    request: { verb, host, path },
    route: taken?.coveredBy ?? covered?.exposed ?? winner,
    binding: taken?.coveredBy && covered?.exposed,
    redirected: Boolean(taken?.entry.https_only) && !request.peer.secure,
    targets: taken === undefined ? [] : outcomesOf(taken, request, parameters, plan),
    lost: losers.filter(({ route }) => route !== taken?.coveredBy && route !== covered?.exposed),
  };
}

export function listenerFor({ peer }: Routable, { listeners }: Plan): Plan["listeners"][number] | undefined {
  return listeners.find(({ options }) => options.address.port === peer.listenerPort) ?? listeners[0];
}

export function requestOf({ url, verb, headers: lines, body }: Question, { listeners }: Plan): Routable {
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

function outcomesOf(route: Route, request: Routable, parameters: Parameters, plan: Plan): ExplainedTarget[] {
  return sharesOf(route, parameters).flatMap(([target, share]) => {
    const owner = ownerOf(route, target, plan.clients);
    const path = rewrittenPath(route, target, request, methodOf(route, owner.schema, request.path) !== undefined);
    const method = methodOf(route, owner.schema, path);
    return sharesOf(methodTargetsOf(owner, target, method) ?? { targets: [target], entry: {} }, parameters).map(
      ([{ service }, part]) => {
        const reached = methodTarget(route, owner, service, method, plan.clients);
        const steps = plan.chains.of(reached);
        return {
          service,
          protocol: reached.client.back.name,
          share: share * part,
          path,
          rpc: method?.path,
          hidden: reached.policy.hidden || undefined,
          plugins: steps.map(({ name }) => name),
          chain: steps.map(({ name, scope, place }) => ({
            name,
            from: scope,
            file: place && displayPath(place.file),
            line: place?.line,
          })),
        };
      },
    );
  });
}

/** The targets that the request may get, each with its chance. */
function sharesOf(weighted: Weighted, parameters: Parameters): [Target, number][] {
  if (weighted.targets.length === 1 || pinOf(weighted, parameters) !== "")
    return [[chooseTarget(weighted, parameters), 1]];
  const targets = weighted.targets.filter(({ weight }) => weight > 0);
  const total = targets.reduce((sum, { weight }) => sum + weight, 0);
  return targets.map((target) => [target, target.weight / total]);
}
