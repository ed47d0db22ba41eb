import { messageOf } from "../../codecs/core/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import { Locator } from "../config/document.ts";
import { selectedMethod, withHttpRules } from "../config/http-rules.ts";
import { unmetNeeds } from "../config/schema-needs.ts";
import { forEachPausing, type Pace } from "../files/pace.ts";
import { Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import { methodOf, restRuleOf } from "../router/method-routes.ts";
import { checkWeights, type Route } from "../router/route.ts";
import type { Schema } from "../schema/load.ts";
import { uncheckedFields } from "../validate/options.ts";
import { loadValidator } from "../validate/validator.ts";

type ClientsByName = ReadonlyMap<string, ClientPlan>;

/** Checks what the configuration says of methods, against the schemas that are known at load. */
export async function checkMethods(
  written: readonly Route[],
  clients: ClientsByName,
  problems: Problems,
  pace: Pace,
): Promise<void> {
  await pace.run(forEachPausing(written, (route) => checkRpc(route, clients, problems)));
  for (const client of clients.values()) {
    const { proto, validate, http_rules, at } = client.entry;
    const key = validate ? "validate" : http_rules && "http_rules";
    if (key && proto === undefined) problems.error(at.in(key), `${key} needs a schema; add proto: {paths: [DIR]}`);
    checkMethodTargets(client, clients, problems);
    if (validate) await checkValidation(client, problems, pace);
  }
}

/** A written route with its `method` filled in. */
export function withMethod(route: Route, clients: ClientsByName): Route {
  if (route.entry.rpc === undefined) return route;
  return { ...route, method: methodOf(route, clients.get(route.targets[0].service)?.schema, "") };
}

/**
 * The client with a schema that reflection has brought. A rule that does not fit that schema is left out. A schema
 * that was read for another configuration, and lacks what this one needs, counts as none.
 */
export function withReflected(client: ClientPlan, schema: Schema | undefined): ClientPlan {
  if (schema === undefined || unmetNeeds(schema, client.needs).length > 0) return client;
  return { ...client, schema: withHttpRules(schema, client.httpRules, new Problems()) };
}

function checkMethodTargets(
  { entry: { methods = {}, at } }: ClientPlan,
  clients: ClientsByName,
  problems: Problems,
): void {
  for (const [pattern, { target_service: targets }] of Object.entries(methods)) {
    if (targets === undefined) continue;
    const place = at.in("methods", pattern, "target_service");
    if (targets.length === 0) problems.error(place, "the list is empty; name a client in it, or remove it");
    checkWeights(targets, place, problems);
    for (const [index, { service }] of targets.entries()) {
      const back = clients.get(service)?.back;
      const fix = didYouMean(service, clients.keys()) || "; add it under client";
      if (back === undefined) problems.error(place.in(index), `there is no client named "${service}"${fix}`);
      else if (back.raw !== undefined)
        problems.error(place.in(index), `the client "${service}" takes bytes, not calls`);
    }
  }
}

function checkRpc(route: Route, clients: ClientsByName, problems: Problems): void {
  const { rpc } = route.entry;
  if (rpc === undefined) return;
  const at = route.place instanceof Locator ? route.place.in("rpc") : route.place;
  for (const { name, entry, schema } of route.targets.flatMap(({ service }) => clients.get(service) ?? [])) {
    if (entry.proto === undefined)
      problems.error(at, `rpc needs a schema; add proto: {paths: [DIR]} to the client "${name}"`);
    else if (schema !== undefined) problems.attempt(() => restRuleOf(route, selectedMethod(schema, rpc, at)));
  }
}

async function checkValidation({ schema }: ClientPlan, problems: Problems, pace: Pace): Promise<void> {
  for (const { input, place } of schema?.methods ?? []) {
    await pace.pauseIfDue();
    await loadValidator(input, pace).catch((thrown: unknown) => problems.error(place, messageOf(thrown)));
    for (const { parent, name } of uncheckedFields(input.descriptor, input.registry))
      problems.warn(
        place,
        `the rule tsecstr on ${parent.typeName}.${name} is not checked, since it has no published definition`,
      );
  }
}
