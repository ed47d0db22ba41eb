import { z } from "zod";
import { type Pausable, withoutPauses } from "../files/pace.ts";
import type { Problems } from "../files/problems.ts";
import { didYouMean, probablyMeant } from "../files/suggest.ts";
import { type DocumentKey, isMap, type Located, type Locator } from "./document.ts";
import { describe, expanded } from "./fields.ts";

const EXPECTED: Readonly<Record<string, string>> = {
  object: "a map of keys",
  record: "a map of keys",
  array: 'a list, each item starting with "- "',
};

/** Such keys are the custom for holding anchors. */
const ANCHOR_KEY: RegExp = /^(x-|[._])/;

/** The keys that keep something from callers, and where each belongs. */
const POLICY_HOMES: ReadonlyMap<string, string> = new Map([
  ["plugins", "at the top of the file, or on a client, a method or a route"],
  ["profile", "on a listener"],
  ["hidden", "on a method, under a client's methods"],
  ...["expose", "expose_as", "hidden_fields", "methods"].map((key): [string, string] => [key, "on a client"]),
]);

/** Checks one map against its schema. Errors leave it out, and unknown keys only draw warnings. */
export function readSection<Value extends object>(
  schema: z.ZodType<Value>,
  value: unknown,
  at: Locator,
  problems: Problems,
): Located<Value> | undefined {
  const checked = readValue(schema, value, at, problems);
  return checked && Object.assign(checked, { at });
}

/** With `refusesUnknown`, an unknown key is an error too. */
export function readValue<Value>(
  schema: z.ZodType<Value>,
  value: unknown,
  at: Locator,
  problems: Problems,
  refusesUnknown: boolean = false,
): Value | undefined {
  checkKeys(schema, value, [], { at, problems, refusesUnknown });
  const result = schema.safeParse(value, { reportInput: true });
  if (result.success) return result.data;
  // Unknown keys have been reported above, each at its own line.
  for (const issue of result.error.issues.filter(({ code }) => code !== "unrecognized_keys")) {
    const path = issue.path.filter((key) => typeof key !== "symbol");
    const name = [...at.path, ...path].findLast((key) => typeof key === "string") ?? "the file";
    const cause =
      issue.code === "invalid_type"
        ? `expected ${EXPECTED[issue.expected] ?? "a value"}, got ${describe(issue.input)}`
        : issue.message;
    problems.error(at.in(...path), `${name}: ${cause}`);
  }
  return undefined;
}

/** Each entry is judged by itself, so that one mistake does not hide the others. One map is a list of one. */
export function readEntries<Value extends object>(
  schema: z.ZodType<Value>,
  value: unknown,
  at: Locator,
  problems: Problems,
): Located<Value>[] {
  return withoutPauses(readingEntries(schema, value, at, problems));
}

/** As `readEntries`, for lists that can be long. */
export function* readingEntries<Value extends object>(
  schema: z.ZodType<Value>,
  value: unknown,
  at: Locator,
  problems: Problems,
): Pausable<Located<Value>[]> {
  const entries: Located<Value>[] = [];
  if (value === undefined) return entries;
  if (typeof value === "object") {
    for (const [index, item] of [value].flat().entries()) {
      const entry = readSection(schema, item, at.in(index), problems);
      if (entry !== undefined) entries.push(entry);
      yield;
    }
  } else problems.error(at, `${at.path.at(-1)}: expected ${EXPECTED.array}, got ${describe(value)}`);
  return entries;
}

interface KeyCheck {
  readonly at: Locator;
  readonly problems: Problems;
  readonly refusesUnknown: boolean;
}

function checkKeys(schema: unknown, value: unknown, path: readonly DocumentKey[], check: KeyCheck): void {
  if (typeof value !== "object" || value === null) return;
  if (schema instanceof z.ZodOptional) checkKeys(schema.unwrap(), value, path, check);
  else if (schema instanceof z.ZodPipe) checkKeys(schema.out, expanded(schema, value), path, check);
  else if (schema instanceof z.ZodArray && Array.isArray(value)) {
    for (const [index, item] of value.entries()) checkKeys(schema.element, item, [...path, index], check);
  } else if (schema instanceof z.ZodRecord && isMap(value)) {
    for (const key in value) checkKeys(schema.valueType, value[key], [...path, key], check);
  } else if (schema instanceof z.ZodObject && isMap(value)) {
    const { shape } = schema;
    const { at, problems, refusesUnknown } = check;
    for (const key in value) {
      if (Object.hasOwn(shape, key)) checkKeys(shape[key], value[key], [...path, key], check);
      else if (schema.def.catchall instanceof z.ZodNever || (refusesUnknown && !ANCHOR_KEY.test(key)))
        problems.error(
          at.in(...path, key),
          `the key "${key}" is unknown${didYouMean(key, Object.keys(shape)) || `; expected one of ${Object.keys(shape).join(", ")}`}`,
        );
      else if (!ANCHOR_KEY.test(key)) warnOfUnknown(key, Object.keys(shape), at.in(...path, key), problems);
    }
  }
}

function warnOfUnknown(key: string, known: readonly string[], place: Locator, problems: Problems): void {
  const home = POLICY_HOMES.get(key);
  const isStrayProp = known.includes("props");
  const otherwise = isStrayProp ? "; a plugin's settings go under props" : home ? `; it belongs ${home}` : "";
  const message = `the key "${key}" is unknown, and is ignored${didYouMean(key, known) || otherwise}`;
  const mayLeaveOpen = isStrayProp || home !== undefined || POLICY_HOMES.has(probablyMeant(key, known) ?? "");
  if (mayLeaveOpen) problems.warnOfPolicy(place, message);
  else problems.warn(place, message);
}
