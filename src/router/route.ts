import { METHODS } from "node:http";
import { messageOf } from "../../codecs/core/index.ts";
import { cleanPath } from "../../codecs/protocols/index.ts";
import type { DocumentKey, Located, Locator } from "../config/document.ts";
import type { RouteEntry } from "../config/keys.ts";
import { type Place, ProblemFound, type Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import type { Method } from "../schema/methods.ts";
import { parseTemplate, type Template } from "../schema/path-template.ts";
import { type Attributes, compileAttributes, verbsOf } from "./attributes.ts";
import { adviceOnHost, hostEntryOf } from "./hosts.ts";
import { adviceOnFinalSlash, adviceOnParameters, adviceOnPath, adviceOnRewrite } from "./path-advice.ts";
import { keyOfPattern } from "./path-key.ts";
import { compilePattern, type Pattern } from "./pattern.ts";
import { compileRule, type Rule } from "./rule.ts";

/** In the order in which they are tried. */
export type Matcher =
  | { readonly kind: "exact" | "prefix" | "fallback"; readonly key: string }
  | { readonly kind: "template"; readonly template: Template }
  | { readonly kind: "pattern"; readonly pattern: Pattern }
  | { readonly kind: "match"; readonly attributes: Attributes };

export interface Target {
  readonly service: string;
  readonly weight: number;
  readonly rewrite: string;
  readonly strip: boolean;
}

/** A written route that covers a method. */
export interface Lender {
  readonly route: Route;
  /** The indexes of the method's own names that it matches. */
  readonly names: readonly number[];
}

export interface Route {
  readonly entry: RouteEntry;
  readonly place: Place;
  readonly id: string;
  /** Its `method`, or its `match` block on one line. */
  readonly label: string;
  readonly matcher: Matcher;
  /** Empty for all. */
  readonly verbs: readonly string[];
  readonly hosts: readonly string[];
  readonly rule: Rule | undefined;
  readonly targets: readonly [Target, ...Target[]];
  /** What its `rpc` names on its first target, once that client's schema is known. */
  readonly method: Method | undefined;
  /** The client whose `expose` has made it. Undefined for a written route. */
  readonly exposedBy: string | undefined;
  /** On an exposed route: the written one that covers the name that was called, and decides its targets and plugins. */
  readonly coveredBy?: Route | undefined;
  /** On an exposed route: the written ones that lend it their guards, narrowest first. */
  readonly lenders?: readonly Lender[];
}

/** Undefined if the entry has errors. `services` are the names of the clients. */
export function compileRoute(
  entry: Located<RouteEntry>,
  services: ReadonlySet<string>,
  problems: Problems,
): Route | undefined {
  const errorsBefore = problems.errors.length;
  const { at, rule: ruleKeys } = entry;
  const matcher = problems.attempt(() => matcherOf(entry, problems));
  const rule = ruleKeys && problems.attempt(() => compileRule(ruleKeys, at.in("rule"), problems));
  const [first, ...rest] = targetsOf(entry, services, problems);
  const hosts = (entry.host ?? []).map(hostEntryOf);
  for (const [index, host] of hosts.entries()) advise(adviceOnHost(host), at, problems, "host", index);
  const verbs = verbsOf(entry.http_method);
  for (const verb of verbs.filter((each) => !METHODS.includes(each))) {
    problems.error(at.in("http_method"), `"${verb}" is not an HTTP verb${didYouMean(verb, METHODS)}`);
  }
  checkBuffering(entry, rule, problems);
  if (matcher === undefined || first === undefined || problems.errors.length > errorsBefore) return undefined;
  const label = entry.method ?? JSON.stringify(entry.match);
  return {
    entry,
    place: at,
    id: entry.id ?? "",
    label,
    matcher,
    verbs,
    hosts,
    rule,
    targets: [first, ...rest],
    method: undefined,
    exposedBy: undefined,
  };
}

export function templateMatcher(template: Template): Matcher {
  return { kind: "template", template: templateOfKeys(template) };
}

/** The template with its segments as they are matched. */
export function templateOfKeys(template: Template): Template {
  return { ...template, segments: template.segments.map((segment) => keyOfPattern(`/${segment}`).slice(1)) };
}

/** With `rpc`, the path is a REST template or else exact, whatever it looks like: so is an alias. */
function rpcMatcher({ method, is_regexp, target_service = [], ...entry }: Located<RouteEntry>): Matcher {
  const { at, rpc, rest } = entry;
  if (rpc === undefined) throw new ProblemFound(at.in("rest"), "rest needs a method; add rpc: /package.Service/Method");
  if (!method || is_regexp || [entry, ...target_service].some(({ rewrite, strip_path }) => rewrite || strip_path))
    throw new ProblemFound(at.in("rpc"), "rpc needs a path under method, with no is_regexp, rewrite or strip_path");
  try {
    return rest === undefined ? { kind: "exact", key: keyOfPattern(method) } : templateMatcher(parseTemplate(method));
  } catch (thrown) {
    throw new ProblemFound(at.in("method"), messageOf(thrown));
  }
}

function matcherOf(entry: Located<RouteEntry>, problems: Problems): Matcher {
  const { method, match, is_regexp, regex_priority, at } = entry;
  if (match !== undefined && method !== undefined)
    throw new ProblemFound(at.in("match"), "a route has either method or match; remove one");
  if (entry.rpc !== undefined || entry.rest !== undefined) {
    advise(adviceOnParameters(method ?? ""), at, problems, "method");
    return rpcMatcher(entry);
  }
  if (match !== undefined)
    return { kind: "match", attributes: compileAttributes(match, regex_priority, at.in("match"), problems) };
  if (!method) throw new ProblemFound(at, "a route needs a path; add method: /path, or a match block");
  if (is_regexp) return { kind: "pattern", pattern: compilePattern(method, at.in("method")) };
  if (method.includes("{")) {
    try {
      const template = parseTemplate(method);
      advise(adviceOnParameters(method), at, problems, "method");
      if (entry.plugins?.length) advise(adviceOnFinalSlash(method), at, problems, "method");
      return templateMatcher(template);
    } catch (thrown) {
      problems.warn(at.in("method"), `this is taken as a plain path, since ${messageOf(thrown)}`);
    }
  } else advise(adviceOnPath(method), at, problems, "method");
  const key = keyOfPattern(method);
  return { kind: key === "/" ? "fallback" : key.endsWith("/") ? "prefix" : "exact", key };
}

function targetsOf(entry: Located<RouteEntry>, services: ReadonlySet<string>, problems: Problems): Target[] {
  const at = entry.at.in("target_service");
  const written = entry.target_service ?? [];
  if (written.length === 0) problems.error(at, "a route needs a backend; add target_service: NAME");
  checkWeights(written, at, problems);
  return written.map((target, index) => {
    const { service = "", weight = 0 } = target;
    if (!services.has(service)) {
      problems.error(
        at.in(index, "service"),
        service === ""
          ? "a target needs a client's name; write {service: NAME, weight: N}"
          : `there is no client named "${service}"${didYouMean(service, services) || "; add it under client"}`,
      );
    }
    // A target that sets either key replaces both of the route's.
    const { rewrite, strip_path: strip } = target.rewrite || target.strip_path ? target : entry;
    if (rewrite) advise(adviceOnRewrite(rewrite), target.rewrite ? at.in(index) : entry.at, problems, "rewrite");
    return { service, weight, rewrite: rewrite ? cleanPath(rewrite) : "", strip: strip ?? entry.match !== undefined };
  });
}

/** A weight of 0 is a decision. A missing one has the same effect, and is more likely a slip. */
export function checkWeights(
  targets: readonly { readonly service?: string; readonly weight?: number }[],
  at: Locator,
  problems: Problems,
): void {
  if (targets.length < 2) return;
  if (targets.every(({ weight }) => !weight)) {
    problems.error(at, "several targets need weights; give one a weight above 0");
    return;
  }
  for (const [index, { service, weight }] of targets.entries()) {
    if (weight === undefined)
      problems.warn(at.in(index), `"${service}" has no weight, so it gets no calls; give it one, or write weight: 0`);
  }
}

function advise(advice: string | undefined, at: Locator, problems: Problems, ...path: DocumentKey[]): void {
  if (advice !== undefined) problems.warn(at.in(...path), advice);
}

function checkBuffering(entry: Located<RouteEntry>, rule: Rule | undefined, problems: Problems): void {
  const readsJson = entry.hash_key_in === "json" || rule?.conditions.some(({ source }) => source === "json");
  if (readsJson && entry.request_buffering === false) {
    problems.error(
      entry.at.in("request_buffering"),
      "this route reads the JSON body, so it must hold it; remove request_buffering: false",
    );
  }
}
