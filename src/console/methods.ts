import type { JsonValue } from "@bufbuild/protobuf";
import { type Audience, isMethodHidden, viewOfClient, visibleMethodsOf } from "../config/client-view.ts";
import type { ClientPlan } from "../config/clients.ts";
import { policyOf } from "../config/method-policy.ts";
import { methodOf, restRuleOf } from "../router/method-routes.ts";
import type { Route } from "../router/route.ts";
import { takesVerb } from "../router/safe-verbs.ts";
import { type Method, namesOf } from "../schema/methods.ts";
import { parseTemplate, shapeOf, type Template } from "../schema/path-template.ts";
import type { RestRule } from "../schema/rest-rules.ts";
import type { Plan } from "../server/plan.ts";
import type { MethodDetail, MethodSummary, Way } from "./api.ts";
import type { Catalog } from "./catalog.ts";
import { ConsoleError } from "./error.ts";
import { exampleOf, exampleOfField } from "./example.ts";
import { explanationOf } from "./explanation.ts";

/** Each guess costs a pass over the routes. */
const MOST_GUESSES = 40;

export function methodEntries(plan: Plan): MethodSummary[] {
  return [...plan.clients.values()].flatMap((client) =>
    visibleMethodsOf(client, audienceOf(plan)).map((each) => entryOf(client, each)),
  );
}

/** The console calls through the HTTP listeners, so it shows what the callers of at least one of them can see. */
function audienceOf({ listeners }: Plan): Audience {
  const usable = listeners.filter(({ front }) => front.servesHttp);
  return { hidesRestricted: usable.length > 0 && usable.every(({ profile }) => profile.hidesRestricted) };
}

export async function methodDetail(catalog: Catalog, clientName: string, path: string): Promise<MethodDetail> {
  const client = catalog.plan.clients.get(clientName);
  const declared = client?.schema?.methodsByName.get(path);
  const audience = audienceOf(catalog.plan);
  if (client === undefined || declared === undefined || isMethodHidden(client, declared, audience))
    throw new ConsoleError(404, `The client "${clientName}" has no method ${path}.`);
  const method = viewOfClient(client, audience)?.method(declared) ?? declared;
  const direct = {
    verb: "POST",
    path: method.path,
    body: printed(exampleOf(method.input.descriptor, { names: "proto" })),
  };
  const ways = new Map<string, Way>();
  const hasPublicListener = catalog.plan.listeners.some(({ profile }) => profile.guardsBrowsers);
  const { safe } = policyOf(client, declared);
  let guesses = 0;
  for (const [route, way] of guessedWays(catalog.plan, client, declared, direct)) {
    if (++guesses > MOST_GUESSES) break;
    if (hasPublicListener && !takesVerb(route, method, safe, way.verb)) continue;
    const mask = await catalog.maskOf(route);
    const text = [way.verb, way.host, way.path].join(" ");
    // What a variable stands for is not to be shown.
    if (mask(text) === text && reaches(way, client, method, catalog.plan)) ways.set(text, ways.get(text) ?? way);
  }
  return {
    ...entryOf(client, method),
    comment: method.comment,
    input: method.input.descriptor.typeName,
    output: method.output.descriptor.typeName,
    aliases: method.aliases,
    rest: method.rest.map(({ verb, path }) => `${verb} ${path}`),
    ways: [...ways.values()],
    direct,
  };
}

function entryOf({ name: client, back }: ClientPlan, { service, descriptor, kind }: Method): MethodSummary {
  return { client, protocol: back.name, service, name: descriptor.name, kind };
}

/** The requests that each route to the client would take to the method, if no other route came first. */
function* guessedWays(plan: Plan, client: ClientPlan, method: Method, direct: Way): Generator<[Route, Way]> {
  const view = viewOfClient(client, audienceOf(plan));
  for (const route of plan.router.routes) {
    const target = route.targets.find(({ service }) => service === client.name);
    if (target === undefined) continue;
    const { matcher, verbs, hosts, label, entry } = route;
    const verb = verbs.length === 0 || verbs.includes("POST") ? "POST" : (verbs[0] ?? "");
    const host = (entry.match?.hosts ?? hosts)[0]?.replace("*", "www");
    const at = (path: string): [Route, Way] => [route, { verb, host, path, body: verb === "GET" ? "" : direct.body }];
    const own =
      matcher.kind === "template" ? filled(parseTemplate(label), () => "1") : (entry.match?.paths?.[0] ?? label);
    const isFixed = entry.rpc !== undefined || /[^/]$/.test(target.rewrite) || matcher.kind === "exact";
    if (!isFixed) {
      const start = own.startsWith("/") ? own.replace(/\/$/, "") : "";
      for (const name of namesOf(method).filter((each) => each.startsWith("/"))) {
        const rest =
          target.rewrite !== "" && name.startsWith(target.rewrite) ? name.slice(target.rewrite.length - 1) : name;
        if (target.strip) yield at(start + rest);
        if (rest.startsWith(start)) yield at(rest);
      }
    } else if (own.startsWith("/") && methodOf(route, client.schema, target.rewrite || own) === method) {
      const rule = restRuleOf(route, method);
      if (rule === undefined || view === undefined) yield at(own);
      else if (!view.hidesAnswer(rule))
        yield [route, { verb, host, ...restExample(view.rule(rule, method), view.method(method)) }];
    }
  }
}

function reaches({ verb, host, path }: Way, client: ClientPlan, method: Method, plan: Plan): boolean {
  const { targets } = explanationOf({ url: path, verb, headers: host ? [`host: ${host}`] : [] }, plan);
  return targets.some(({ service, rpc }) => service === client.name && rpc === method.path);
}

function restExample(
  { template, variables, body, bodyFields }: RestRule,
  method: Method,
): { path: string; body: string } {
  const pathOf = (fields: RestRule["bodyFields"]): string => fields.map(({ name }) => name).join(".");
  const options = { names: "camel", without: new Set(variables.map(({ fields }) => pathOf(fields))) } as const;
  const path = filled(template, (index) => {
    const field = variables.find(({ start, end }) => start <= index && index < end)?.fields.at(-1);
    const value = field && exampleOfField(field, field.name, options);
    return value === undefined || value === field?.name ? "1" : encodeURIComponent(String(value));
  });
  const field = bodyFields.at(-1);
  if (field !== undefined) return { path, body: printed(exampleOfField(field, pathOf(bodyFields), options)) };
  return { path, body: body === "*" ? printed(exampleOf(method.input.descriptor, options)) : "" };
}

function filled(template: Template, valueAt: (segment: number) => string): string {
  const segments = template.segments.map((segment, index) => (/^\*+$/.test(segment) ? valueAt(index) : segment));
  return shapeOf({ ...template, segments });
}

function printed(example: JsonValue): string {
  return JSON.stringify(example, undefined, 2);
}
