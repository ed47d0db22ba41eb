import type { ClientPlan } from "../config/clients.ts";
import { compileMethodPattern, type ExposeItem, exposeItemsOf, type MethodPattern } from "../config/method-patterns.ts";
import { policyOf } from "../config/method-policy.ts";
import type { Pausable } from "../files/pace.ts";
import type { Place, Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import { type DoorSources, visitDoors } from "../router/doors.ts";
import { exposedRoutesOf } from "../router/method-routes.ts";
import type { Route } from "../router/route.ts";
import type { Router } from "../router/router.ts";
import type { Schema } from "../schema/schema.ts";

/** The routes that a client's `expose` stands for. */
export function* exposedRoutes(client: ClientPlan): Iterable<Route> {
  const { name, entry, schema } = client;
  const items = itemsOf(client);
  for (const method of schema?.methods ?? []) {
    const picking = items.filter(({ pattern }) => pattern(method) !== undefined);
    const isExposed = picking.length > 0 && !picking.some(({ leavesOut }) => leavesOut);
    if (isExposed && !policyOf(client, method).hidden) yield* exposedRoutesOf(method, name, entry.expose_as);
  }
}

/** Warns of each method that a `!` of `expose` leaves out, and that a wide written route serves all the same. */
export function* warnOfLeftOutMethods(
  plan: DoorSources & { readonly router: Router },
  problems: Problems,
): Pausable<void> {
  const leftOut = new Map(
    [...plan.clients].map(([name, client]) => [name, itemsOf(client).filter(({ leavesOut }) => leavesOut)]),
  );
  if ([...leftOut.values()].every(({ length }) => length === 0)) return;
  const isWide = ({ matcher, entry, targets }: Route): boolean =>
    matcher.kind !== "exact" && entry.rpc === undefined && targets.some(({ service }) => leftOut.get(service)?.length);
  yield* visitDoors(plan.router, plan, plan.router.routes.filter(isWide), ({ owner, method, route }) => {
    if (leftOut.get(owner.name)?.some(({ pattern }) => pattern(method) !== undefined))
      problems.warn(
        route.place,
        `expose leaves out ${method.path}, but the route ${route.label} still leads to it; give it hidden: true under methods, or an exact route if it is meant to be called`,
      );
  });
}

function itemsOf({ entry }: ClientPlan): ExposeItem[] {
  return exposeItemsOf(entry.expose);
}

/** Checks what can be checked with no schema. */
export function checkExposure(client: ClientPlan, problems: Problems): void {
  const { entry, schema } = client;
  const { method_names: names = {}, at } = entry;
  const items = itemsOf(client);
  const needsSchema = { expose: items.length > 0, methods: entry.methods, hidden_fields: entry.hidden_fields };
  for (const [key, isSet] of Object.entries(needsSchema))
    if (isSet && entry.proto === undefined)
      problems.error(at.in(key), `${key} needs a schema; add proto: {paths: [DIR]}`);
  if (items.length > 0 && items.every(({ leavesOut }) => leavesOut))
    problems.error(at.in("expose"), 'expose only leaves methods out; start the list with "*" to take all the others');
  if (entry.expose_as !== undefined && items.length === 0)
    problems.error(at.in("expose_as"), "expose_as chooses among the routes of expose; add expose: true");
  if (schema === undefined) return;
  checkPatterns(client, (place, message) => problems.error(place, message));
  for (const path of Object.keys(names).filter((each) => schema.methodsByName.get(each)?.path !== each)) {
    problems.error(
      at.in("method_names", path),
      `there is no method "${path}"${didYouMean(path, schema.methodsByName.keys())}`,
    );
  }
}

/** Reports each pattern of `expose` and `methods` that picks nothing, since a typing error there leaves a method open. */
export function checkPatterns(client: ClientPlan, report: (place: Place, message: string) => void): void {
  const { entry, schema } = client;
  if (schema === undefined) return;
  const picksNothing = (pattern: MethodPattern): boolean =>
    [schema.methods, schema.leftOut].every((methods) => methods.every((method) => pattern(method) === undefined));
  for (const { text, leavesOut } of itemsOf(client).filter(({ pattern }) => picksNothing(pattern)))
    report(entry.at.in("expose"), `nothing to ${leavesOut ? "leave out" : "expose"}: ${whyNothing(text, schema)}`);
  for (const text of Object.keys(entry.methods ?? {}).filter((each) => picksNothing(compileMethodPattern(each))))
    report(entry.at.in("methods", text), `these settings apply to nothing: ${whyNothing(text, schema)}`);
}

function whyNothing(text: string, { methods }: Schema): string {
  if (methods.length === 0) return "the .proto files declare no service";
  const known = methods.flatMap(({ service, path }) => [text.includes("*") ? `${service}/*` : service, path.slice(1)]);
  return `there is no service or method "${text}"${didYouMean(text, known)}`;
}
