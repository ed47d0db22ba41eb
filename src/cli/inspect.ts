import { BridgeError } from "../../codecs/core/index.ts";
import { type MethodReport, methodReportsOf } from "../console/method-report.ts";
import { reportOf } from "../console/route-report.ts";
import { withoutPauses } from "../files/pace.ts";
import { displayPath, formatPlace, formatProblem, type Problem, Problems, sorted } from "../files/problems.ts";
import { createLog } from "../log/log.ts";
import { loadPlan, type Plan, withSchemas } from "../server/plan.ts";
import { standardRegistry } from "../server/registry.ts";
import { ClusterManager } from "../upstream/cluster/cluster-manager.ts";
import { Reflector } from "../upstream/discovery/reflector.ts";
import type { ReportFlags } from "./options.ts";
import { printable, withoutComparedValues } from "./without-secrets.ts";

/** Lets .proto files be checked and listed with no backend in mind. */
const ANY_UPSTREAM = "trpc://127.0.0.1:8000";

export async function check(flags: ReportFlags): Promise<void> {
  const problems = new Problems();
  const plan = await planOf(flags, problems).catch((thrown: unknown) => {
    if (!(thrown instanceof BridgeError)) throw thrown;
    if (problems.errors.length === 0) problems.error({ file: "trpc-bridge" }, thrown.message);
    process.exitCode = 1;
    return undefined;
  });
  const [errors, warnings] = [sorted(problems.errors), sorted(problems.warnings)];
  const routes = plan?.router.routes.length;
  if (flags.json) {
    const asJson = (problem: Problem): Problem => ({ ...problem, file: displayPath(problem.file) });
    printJson({ ok: plan !== undefined, routes, errors: errors.map(asJson), warnings: warnings.map(asJson) });
    return;
  }
  printWarnings(problems);
  for (const error of errors) console.error(formatProblem(error));
  const summary = [
    plan ? counted(routes ?? 0, "route") : counted(errors.length, "error"),
    counted(warnings.length, "warning"),
  ].join(", ");
  console.log(`${plan ? "OK" : "Not usable"}: ${summary}`);
}

export async function routes(flags: ReportFlags & { readonly byMethod?: boolean }): Promise<void> {
  const plan = await usablePlan(flags);
  if (flags.byMethod) {
    const reports = printable(methodReportsOf(plan), plan);
    return flags.json ? printJson(reports) : printMethods(reports);
  }
  const { router, clients } = plan;
  if (flags.json) {
    const reports = router.routes.map((route) => withoutComparedValues(reportOf(route, plan), plan));
    printJson(printable(reports, plan));
    return;
  }
  const rows = router.routes.map((route) => [
    route.matcher.kind,
    [route.verbs.join(","), route.label].join(" ").trim(),
    [route.hosts.join(","), route.rule ? `if ${route.entry.rule?.expression ?? "never"}` : ""].join(" ").trim(),
    route.targets
      .map(
        ({ service, weight }) =>
          `${service} (${clients.get(service)?.back.name}${route.targets.length > 1 ? `, ${weight}` : ""})`,
      )
      .join(", "),
    formatPlace({ file: route.place.file, line: route.place.line }),
  ]);
  printTable([["KIND", "MATCH", "WHEN", "TARGETS", "SOURCE"], ...printable(rows, plan)]);
}

function printMethods(reports: readonly MethodReport[]): void {
  const rows = reports.flatMap(({ method, open, doors }) =>
    doors.map((door, index) => [
      index === 0 ? method : "",
      index === 0 ? (open ? "anyone" : "guarded") : "",
      [door.verbs.join(","), door.path, door.hosts.length > 0 ? `on ${door.hosts.join(",")}` : ""].join(" ").trim(),
      door.guards.join(", ") || "none",
      door.service,
    ]),
  );
  printTable([["METHOD", "CALLERS", "DOOR", "GUARDS", "TARGET"], ...rows]);
}

/** Every column but the last is padded. */
function printTable(table: readonly (readonly string[])[]): void {
  const widths = table[0]
    ?.slice(0, -1)
    .map((_, column) => table.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0));
  console.log(table.map((row) => row.map((cell, column) => cell.padEnd(widths?.[column] ?? 0)).join("  ")).join("\n"));
}

export async function usablePlan(flags: ReportFlags, problems: Problems = new Problems()): Promise<Plan> {
  return planOf(flags, problems).finally(() => printWarnings(problems));
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, undefined, 2));
}

/** Loads the plan, with the schemas that backends give by reflection, as far as they answer. */
async function planOf(flags: ReportFlags, problems: Problems): Promise<Plan> {
  const plan = await loadPlan(
    { ...flags, upstream: flags.upstream ?? (flags.proto && ANY_UPSTREAM) },
    standardRegistry(),
    problems,
  );
  const log = createLog([], "fatal");
  const clusters = new ClusterManager({ formats: plan.registry, log });
  const reflectors = new Map<string, Reflector>();
  for (const client of [...plan.clients.values()].filter(({ reflects }) => reflects)) {
    const upstream = clusters.upstream(client);
    const reflector = new Reflector(
      client.name,
      () => upstream.select(),
      log,
      () => undefined,
    );
    reflector.needs = client.needs;
    await reflector.refresh();
    reflector.stop();
    for (const warning of reflector.warnings) problems.warn(warning, warning.message);
    if (reflector.failure)
      problems.warn(
        client.entry.at,
        `cannot read the schema of ${client.name}, so its methods are left out: ${reflector.failure}`,
      );
    reflectors.set(client.name, reflector);
  }
  clusters.close();
  return withoutPauses(withSchemas(plan, (name) => reflectors.get(name)?.schema, problems));
}

export function printWarnings({ warnings }: Problems): void {
  for (const warning of sorted(warnings))
    console.error(formatProblem({ ...warning, message: `warning: ${warning.message}` }));
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
