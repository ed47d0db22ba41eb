import { resolve } from "node:path";
import { distance } from "fastest-levenshtein";
import { formatPlace, type Place, ProblemFound, type Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import type { Schema } from "../schema/load.ts";
import { indexByName, type Method, methodNamed } from "../schema/methods.ts";
import { claimOf, type RestRule, restRule } from "../schema/rest-rules.ts";
import type { Located, Locator } from "./document.ts";
import type { BindingEntry, HttpRuleEntry } from "./keys/rest.ts";
import type { ClientEntry } from "./keys.ts";
import type { ServiceConfigs } from "./service-config.ts";

const VERBS = ["get", "put", "post", "delete", "patch"] as const;
const MOST_EDITS_IN_SLIP = 2;

export interface ConfiguredRule extends Located<HttpRuleEntry> {
  /** Whether the rule is from a service configuration, which was not written for the gateway. */
  readonly isFromFile: boolean;
}

/** A client's `http_rules`, with the rules of each file in its place. */
export function configuredRulesOf(
  { http_rules: entries = [], at: clientAt }: Located<ClientEntry>,
  serviceConfigs: ServiceConfigs,
  problems: Problems,
): ConfiguredRule[] {
  return entries.flatMap(({ file, ...rule }, index): ConfiguredRule[] => {
    const at = clientAt.in("http_rules", index);
    const { selector } = rule;
    if (file === undefined && selector !== undefined) return [{ ...rule, selector, at, isFromFile: false }];
    if (file === undefined) problems.error(at, "the rule needs a selector, which names its method");
    else if (Object.keys(rule).length > 0) problems.error(at, "an item is either a file or a rule; make two of it");
    const rules = file === undefined ? [] : (serviceConfigs.get(resolve(at.folder, file))?.rules ?? []);
    return rules.map((each) => ({ ...each, isFromFile: true }));
  });
}

/** The schema with a client's `http_rules` among its methods' own. Where the two clash, the client's stays. */
export function withHttpRules(
  schema: Schema | undefined,
  entries: readonly ConfiguredRule[],
  problems: Problems,
): Schema | undefined {
  if (schema === undefined || entries.length === 0) return schema;
  const claims = new Map<string, RestRule>();
  const added = new Map<Method, RestRule[]>();

  function add(method: Method, binding: BindingEntry, place: Locator): void {
    const rule = ruleOf(binding, method, place);
    const rival = claims.get(claimOf(rule));
    if (rival !== undefined) throw new ProblemFound(place, `${clash(rule, rival)}; change one`);
    claims.set(claimOf(rule), rule);
    added.set(method, [...(added.get(method) ?? []), rule]);
  }

  for (const entry of entries) {
    const { at: place, selector, isFromFile } = entry;
    // A service configuration also has rules for the services that Google mixes in, such as Operations.
    if (isFromFile && methodNamed(schema.methodsByName, selector) === undefined && !isSlip(selector, schema, entries)) {
      problems.warn(place.in("selector"), `the rule is left out, since ${noMethod(schema, selector)}`);
      continue;
    }
    const method = problems.attempt(() => selectedMethod(schema, selector, place.in("selector")));
    if (method === undefined) continue;
    problems.attempt(() => add(method, entry, place));
    for (const [position, binding] of entry.additional_bindings?.entries() ?? [])
      problems.attempt(() => add(method, binding, place.in("additional_bindings", position)));
  }
  for (const method of schema.methods) {
    for (const own of method.rest) {
      const winner = claims.get(claimOf(own));
      if (winner !== undefined && !added.get(method)?.includes(winner))
        problems.warn(winner.place, `${clash(winner, own)}, and takes its requests from ${method.path}`);
    }
  }
  const methods = schema.methods.map((method) => {
    const kept = method.rest.filter((rule) => !claims.has(claimOf(rule)));
    const own = added.get(method) ?? [];
    // A copy would build the descriptors of a large schema's method.
    return kept.length === method.rest.length && own.length === 0 ? method : { ...method, rest: [...kept, ...own] };
  });
  return { ...schema, methods, methodsByName: indexByName(methods, problems) };
}

/** Whether a selector that names no method was meant for one. Its rule may be what brings that method a route's guards. */
function isSlip(selector: string, { methods, leftOut }: Schema, entries: readonly ConfiguredRule[]): boolean {
  const dotted = (name: string): string => name.replace(/^\//, "").replace("/", ".");
  const given = dotted(selector);
  if (leftOut.some(({ service }) => given.startsWith(`${service}.`))) return false;
  return methods.some(({ service, path }) => {
    const name = dotted(path);
    if (given.startsWith(`${service}.`)) return true;
    // Another version of the API differs as little, but has rules of its own.
    return distance(given, name) <= MOST_EDITS_IN_SLIP && !entries.some((each) => dotted(each.selector) === name);
  });
}

function clash({ verb, path }: RestRule, rival: RestRule): string {
  return `the REST rule ${verb} ${path} clashes with ${rival.path} at ${formatPlace(rival.place)}`;
}

export function selectedMethod(schema: Schema, name: string, at: Place): Method {
  const method = methodNamed(schema.methodsByName, name);
  if (method === undefined) throw new ProblemFound(at, noMethod(schema, name));
  return method;
}

function noMethod({ methods }: Schema, name: string): string {
  const known = methods.map(({ path }) => (name.includes("/") ? path : path.slice(1).replace("/", ".")));
  return `there is no method "${name}"${didYouMean(name, known)}`;
}

function ruleOf(binding: BindingEntry, { descriptor }: Method, place: Locator): RestRule {
  const patterns = [...VERBS.map((kind) => ({ kind, path: binding[kind] })), binding.custom];
  const [pattern, another] = patterns.filter((each) => each?.path !== undefined);
  if (another !== undefined)
    throw new ProblemFound(place, "a rule has one verb and path; put the others under additional_bindings");
  const { kind: verb = "", path = "" } = pattern ?? {};
  return restRule({ verb, path, body: binding.body, responseBody: binding.response_body }, descriptor, place);
}
