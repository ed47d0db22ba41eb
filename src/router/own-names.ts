import { type Method, methodNamed, namesOf } from "../schema/methods.ts";
import { segmentsOfLength, type Template } from "../schema/path-template.ts";
import { ANY_VERB } from "../schema/rest-rules.ts";
import type { Schema } from "../schema/schema.ts";
import { keyOfPattern } from "./path-key.ts";
import { type Matcher, type Route, templateOfKeys } from "./route.ts";

/** Which of a method's own names a written route matches: its path, its aliases and its REST rules. */

interface OwnName {
  /** The key of a path or an alias, or a REST rule's template. */
  readonly path: string | Template;
  /** Empty for all. */
  readonly verbs: readonly string[];
}

const RPC_VERBS: readonly string[] = ["POST", "GET"];
/** A pattern cannot be compared with a template, so it is tried on paths that hold the usual kinds of id. */
const SAMPLE_SEGMENTS: readonly string[] = ["1", "a", "A", "00000000-0000-4000-8000-000000000000"];

export function ownNamesOf(method: Method): OwnName[] {
  return [
    ...namesOf(method).map((name) => ({ path: keyOfPattern(name), verbs: RPC_VERBS })),
    ...[...method.rest, ...method.brokenRules].map(({ verb, template }) => ({
      path: templateOfKeys(template),
      verbs: verb === ANY_VERB ? [] : [verb],
    })),
  ];
}

/** A route that takes only some of the paths of a REST rule matches it too, since the other doors take those ids as well. */
export function matchesName({ matcher, verbs }: Route, { path, verbs: ownVerbs }: OwnName): boolean {
  const taken = matcher.kind === "match" && matcher.attributes.verbs.length > 0 ? matcher.attributes.verbs : verbs;
  const isNamedOutright = matcher.kind === "exact" && typeof path === "string";
  if (!isNamedOutright && taken.length > 0 && ownVerbs.length > 0 && !taken.some((verb) => ownVerbs.includes(verb)))
    return false;
  if (typeof path === "string") return matchesKey(matcher, path);
  return literalsOf(matcher).some((literals) =>
    lengthsToTry(path, literals).some((length) =>
      SAMPLE_SEGMENTS.some((sample) => matchesKey(matcher, filled(path, literals, length, sample))),
    ),
  );
}

/** A route whose `rpc` names another method has taken the name over, and its guards are that method's. */
export function callsAnother({ entry: { rpc } }: Route, method: Method, schema: Schema): boolean {
  return rpc !== undefined && methodNamed(schema.methodsByName, rpc)?.path !== method.path;
}

function matchesKey(matcher: Matcher, key: string): boolean {
  switch (matcher.kind) {
    case "exact":
      return key === matcher.key;
    case "prefix":
      return key.startsWith(matcher.key);
    case "template":
      return matchesTemplate(matcher.template, key);
    case "pattern":
      return matcher.pattern.foundIn(key);
    case "match": {
      const { prefixes, patterns, raw } = matcher.attributes;
      if (prefixes.length + patterns.length === 0) return raw === undefined;
      return prefixes.some((prefix) => key.startsWith(prefix)) || patterns.some((each) => each.lengthAtStart(key) >= 0);
    }
    default:
      return true;
  }
}

function matchesTemplate({ segments, verb }: Template, key: string): boolean {
  if (verb !== "" && !key.endsWith(`:${verb}`)) return false;
  const given = (verb === "" ? key : key.slice(0, -verb.length - 1)).split("/").slice(1);
  const fixed = segmentsOfLength(segments, given.length);
  return fixed?.every((segment, index) => segment === "*" || segment === given[index]) ?? false;
}

/** The segments that a route asks for, in each of its ways to match. */
function literalsOf(matcher: Matcher): (readonly string[])[] {
  if (matcher.kind === "template") return [matcher.template.segments];
  const keys = "key" in matcher ? [matcher.key] : matcher.kind === "match" ? matcher.attributes.prefixes : [];
  return [
    ...keys.map((key) =>
      key
        .replace(/:[^/]*$/, "")
        .split("/")
        .slice(1),
    ),
    [],
  ];
}

/** In segments. The longest leaves room for all that a route asks for, with the rule's own last segments after it. */
function lengthsToTry({ segments }: Template, literals: readonly string[]): number[] {
  if (!segments.includes("**")) return [segments.length];
  const least = segments.at(-1) === "**" ? segments.length : segments.length - 1;
  return Array.from({ length: literals.length + 2 }, (_, more) => least + more);
}

/** A path of this template, with a route's own segments in its wildcards, so that the route matches it if it can. */
function filled({ segments, verb }: Template, literals: readonly string[], length: number, sample: string): string {
  const asked = segmentsOfLength(literals, length) ?? literals;
  const fill = (literal: string | undefined): string => (!literal || /^\*\*?$/.test(literal) ? sample : literal);
  const parts = (segmentsOfLength(segments, length) ?? []).map((segment, index) =>
    segment === "*" ? fill(asked[index]) : segment,
  );
  return `/${parts.join("/")}${verb && `:${verb}`}`;
}
