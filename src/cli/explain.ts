import type { Routable } from "../../codecs/call.ts";
import { parseTarget } from "../../codecs/http/path.ts";
import { badConfiguration, formatPlace } from "../files/problems.ts";
import type { Plan } from "../gateway/plan.ts";
import { explainRouting } from "../router/explain.ts";
import { withoutPort } from "../router/hosts.ts";
import { Parameters } from "../router/parameters.ts";
import { keyOf } from "../router/path-key.ts";
import type { Route } from "../router/route.ts";
import { chooseTarget, pinOf, rewrittenPath } from "../router/target.ts";
import { printJson, routeAsJson, usablePlan } from "./inspect.ts";
import { parseHeader, type ReportFlags } from "./options.ts";

const MOST_LOSERS_SHOWN = 50;

interface ExplainFlags extends ReportFlags {
  readonly request?: string;
  readonly header?: readonly string[];
  readonly data?: string;
}

interface Outcome {
  readonly service: string;
  readonly protocol: string | undefined;
  /** Of the calls, from 0 to 1. */
  readonly share: number;
  readonly path: string;
  readonly rpc: string | undefined;
}

export async function explain(url: string, flags: ExplainFlags): Promise<void> {
  const plan = await usablePlan(flags);
  const request = requestOf(url, flags, plan);
  const parameters = new Parameters(request, flags.data === undefined ? undefined : Buffer.from(flags.data));
  const { winner, losers } = explainRouting(plan.router, request, parameters);
  const targets = winner === undefined ? [] : outcomesOf(winner, request, parameters, plan);
  const redirected = Boolean(winner?.entry.https_only) && !request.peer.secure;
  const { verb, host, path } = request;
  if (flags.json) {
    const lost = losers.map(({ route, reason }) => ({ ...routeAsJson(route, plan.clients), reason }));
    printJson({
      request: { verb, host, path },
      route: winner ? routeAsJson(winner, plan.clients) : null,
      redirected,
      targets,
      plugins: [],
      lost,
    });
    return;
  }
  const name = ({ matcher, label, id, place }: Route): string =>
    `${matcher.kind} ${label}${id && ` [${id}]`} (${formatPlace({ file: place.file, line: place.line })})`;
  const lines = [
    `request  ${verb} ${host}${path}`,
    `route    ${winner ? name(winner) : "none, so the answer has trpc-ret 1002"}`,
  ];
  if (redirected) lines.push("         it is https_only, so this request is redirected");
  for (const target of targets) {
    const share = target.share === 1 ? "" : `, ${Math.round(target.share * 100)}% of calls`;
    lines.push(`target   ${target.service} (${target.protocol}${share}), with the path ${target.rpc ?? target.path}`);
  }
  if (winner) lines.push("plugins  none");
  lines.push(...losers.slice(0, MOST_LOSERS_SHOWN).map(({ route, reason }) => `lost     ${name(route)}: ${reason}`));
  if (losers.length > MOST_LOSERS_SHOWN)
    lines.push(`         and ${losers.length - MOST_LOSERS_SHOWN} more; --json lists all`);
  const others = plan.router.routes.length - losers.length - (winner ? 1 : 0);
  if (others > 0) lines.push(`         the other routes (${others}) do not match the path`);
  console.log(lines.join("\n"));
}

function requestOf(url: string, { request: verb, header = [], data }: ExplainFlags, { listeners }: Plan): Routable {
  if (/^(?!https?:)\w+:\/\//i.test(url))
    throw badConfiguration(`expected a path or an http:// or https:// URL, got "${url}"`);
  const absolute = url.startsWith("/") || /^https?:\/\//i.test(url) ? url : `http://${url}`;
  const target = parseTarget(Buffer.from(absolute).toString("latin1"));
  // As curl does.
  const implied = data === undefined ? [] : [["content-type", "application/x-www-form-urlencoded"]];
  const headers: Record<string, string> = Object.fromEntries([...implied, ...header.map(parseHeader)]);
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
    verb: verb?.toUpperCase() ?? (data === undefined ? "GET" : "POST"),
    headers,
    peer,
  };
}

function outcomesOf(route: Route, request: Routable, parameters: Parameters, { clients }: Plan): Outcome[] {
  const isFixed = route.targets.length === 1 || pinOf(route, parameters) !== "";
  const targets = isFixed ? [chooseTarget(route, parameters)] : route.targets.filter(({ weight }) => weight > 0);
  const total = targets.reduce((sum, { weight }) => sum + weight, 0);
  return targets.map((target) => {
    const client = clients.get(target.service);
    const methodAt = (path: string): string | undefined =>
      (route.method ?? client?.schema?.methodsByName.get(keyOf(path)))?.path;
    const path = rewrittenPath(route, target, request, methodAt(request.path) !== undefined);
    return {
      service: target.service,
      protocol: client?.back.name,
      share: isFixed ? 1 : target.weight / total,
      path,
      rpc: methodAt(path),
    };
  });
}
