import type { ClientEntry, RouteEntry } from "../config/keys.ts";
import type { Schema } from "../schema/load.ts";
import { type Method, methodNamed, namesOf } from "../schema/methods.ts";
import { ANY_VERB, type RestRule, restRule } from "../schema/rest-rules.ts";
import { keyOf, keyOfPattern } from "./path-key.ts";
import { type Route, templateMatcher } from "./route.ts";

/** What `expose` makes of a method, as it would be written: its path, its aliases, and its REST rules. */
export function routeEntriesOf(method: Method, service: string): RouteEntry[] {
  return exposedRoutesOf(method, service).map(({ entry }) => entry);
}

export function exposedRoutesOf(
  method: Method,
  service: string,
  kinds: ClientEntry["expose_as"] = ["path", "alias", "rest"],
): Route[] {
  const target = { rpc: method.path, target_service: [{ service }] };
  // Made anew for each route, since a route's calls are kept apart by its target.
  const common = (): Pick<Route, "id" | "hosts" | "rule" | "targets" | "method" | "exposedBy"> => ({
    id: "",
    hosts: [],
    rule: undefined,
    targets: [{ service, weight: 0, rewrite: "", strip: false }],
    method,
    exposedBy: service,
  });
  const byName = (name: string): Route => ({
    entry: { method: name, ...target },
    place: method.place,
    label: name,
    matcher: { kind: "exact", key: keyOfPattern(name) },
    verbs: [],
    ...common(),
  });
  const byRule = ({ verb, path, template, body, responseBody, place }: RestRule): Route => {
    const verbs = verb === ANY_VERB ? [] : [verb];
    const rest = { ...(body && { body }), ...(responseBody && { response_body: responseBody }) };
    const entry = { method: path, ...(verb !== ANY_VERB && { http_method: verbs }), ...target, rest };
    return { entry, place, label: path, matcher: templateMatcher(template), verbs, ...common() };
  };
  const names = namesOf(method).filter((name) => kinds.includes(name === method.path ? "path" : "alias"));
  return [...names.map(byName), ...(kinds.includes("rest") ? method.rest.map(byRule) : [])];
}

/** The method that a route calls on a client with this schema, for a path that has been rewritten. */
export function methodOf({ entry: { rpc } }: Route, schema: Schema | undefined, path: string): Method | undefined {
  if (schema === undefined) return undefined;
  return rpc === undefined ? schema.methodsByName.get(keyOf(path)) : methodNamed(schema.methodsByName, rpc);
}

/** Undefined unless it is a REST route. Throws `ProblemFound` if its rule does not fit the method. */
export function restRuleOf({ entry: { rest }, label, verbs, place }: Route, method: Method): RestRule | undefined {
  if (rest === undefined) return undefined;
  const [verb = ANY_VERB] = verbs.length === 1 ? verbs : [];
  return restRule({ verb, path: label, body: rest.body, responseBody: rest.response_body }, method.descriptor, place);
}
