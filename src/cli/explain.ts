import type { ExplainedTarget, RouteReport } from "../console/api.ts";
import { explanationOf } from "../console/explanation.ts";
import { reportOf } from "../console/route-report.ts";
import { formatPlace } from "../files/problems.ts";
import type { Route } from "../router/route.ts";
import { placementLines, placementOf } from "./explain-instances.ts";
import { printJson, usablePlan } from "./inspect.ts";
import type { ReportFlags } from "./options.ts";
import { printable, withoutComparedValues, withoutVariables } from "./without-secrets.ts";

const MOST_LOSERS_SHOWN = 50;

interface ExplainFlags extends ReportFlags {
  readonly request?: string;
  readonly header?: readonly string[];
  readonly data?: string;
}

export async function explain(url: string, flags: ExplainFlags): Promise<void> {
  const plan = await usablePlan(flags);
  const question = { url, verb: flags.request, headers: flags.header ?? [], body: flags.data };
  const { request, route: winner, binding, redirected, lost: losers, ...routed } = explanationOf(question, plan);
  const targets = await Promise.all(
    routed.targets.map(async (target) => ({ ...target, placement: await placementOf(target.service, question, plan) })),
  );
  const lost = losers.map(({ route, reason }) => ({
    route,
    reason: route.rule === undefined ? reason : withoutVariables(reason, plan),
  }));
  if (flags.json) {
    const shown = (route: Route): RouteReport => withoutComparedValues(reportOf(route, plan), plan);
    const explanation = {
      request,
      route: winner ? shown(winner) : null,
      binding: binding && shown(binding),
      method: targets.find(({ rpc }) => rpc)?.rpc,
      redirected,
      targets,
      plugins: [...new Set(targets.flatMap(({ plugins }) => plugins))],
      lost: lost.map(({ route, reason }) => ({ ...shown(route), reason })),
    };
    printJson(printable(explanation, plan));
    return;
  }
  const lines = [
    `request  ${request.verb} ${request.host}${request.path}`,
    `route    ${winner ? nameOf(winner) : "none, so the answer has trpc-ret 1002"}`,
  ];
  if (redirected) lines.push("         it is https_only, so this request is redirected");
  if (binding) lines.push(`         it covers the exposed ${nameOf(binding)}, which names the method`);
  lines.push(
    ...new Set(
      targets.flatMap(({ rpc, hidden }) => (rpc ? `method   ${rpc}${hidden ? ", which is hidden" : ""}` : [])),
    ),
  );
  for (const target of targets) {
    const share = target.share === 1 ? "" : `, ${Math.round(target.share * 100)}% of calls`;
    lines.push(`target   ${target.service} (${target.protocol}${share}), with the path ${target.rpc ?? target.path}`);
    if (target.placement !== undefined) lines.push(...placementLines(target.placement, target.plugins));
  }
  lines.push(...pluginLines(targets));
  lines.push(...lost.slice(0, MOST_LOSERS_SHOWN).map(({ route, reason }) => `lost     ${nameOf(route)}: ${reason}`));
  if (lost.length > MOST_LOSERS_SHOWN)
    lines.push(`         and ${lost.length - MOST_LOSERS_SHOWN} more; --json lists all`);
  const others = plan.router.routes.length - lost.length - (winner ? 1 : 0) - (binding ? 1 : 0);
  if (others > 0) lines.push(`         the other routes (${others}) do not match the path`);
  console.log(printable(lines, plan).join("\n"));
}

function nameOf({ matcher, label, id, place }: Route): string {
  return `${matcher.kind} ${label}${id && ` [${id}]`} (${formatPlace({ file: place.file, line: place.line })})`;
}

/** The chain, and under it where each plugin came from. It is shown once unless the targets' chains differ. */
function pluginLines(targets: readonly ExplainedTarget[]): string[] {
  const linesOf = ({ plugins, chain }: ExplainedTarget, suffix: string = ""): string =>
    [
      `plugins  ${plugins.join(", ") || "none"}${suffix}`,
      ...chain.map(
        ({ name, from, file, line }) =>
          `         ${name} is from ${from}${file ? ` (${formatPlace({ file, line })})` : ""}`,
      ),
    ].join("\n");
  const distinct = [...new Set(targets.map((target) => linesOf(target)))];
  return distinct.length <= 1 ? distinct : targets.map((target) => linesOf(target, ` (for ${target.service})`));
}
