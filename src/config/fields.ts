import { z } from "zod";
import { didYouMean } from "../files/suggest.ts";
import { isMap } from "./document.ts";
import { keywordOf, parseDuration, parseFlag, parseMilliseconds, parseSize } from "./values.ts";

/** The kinds of value in a configuration. Each reads text, so a number or a boolean may stand in quotes. */

type ConfigField<Value> = z.ZodType<Value, unknown>;

/** For each list or map that a variable has supplied, the variable's own text. */
const writtenTexts: WeakMap<object, string> = new WeakMap();

/** Lets a field that takes one value read `collection` as the text that it was parsed from. */
export function noteWrittenText(collection: object, written: string): object {
  writtenTexts.set(collection, written);
  return collection;
}

export function describe(value: unknown): string {
  if (value === undefined) return "nothing";
  return Array.isArray(value) ? "a list" : isMap(value) ? "a map" : JSON.stringify(value);
}

/** Makes a field that reads one scalar. `editorHint` is the field's JSON Schema. */
function scalar<Value>(
  expected: string,
  read: (text: string) => Value | undefined,
  editorHint: object,
  hint?: (text: string) => string,
): ConfigField<Value> {
  return z
    .unknown()
    .meta({ ...editorHint })
    .transform((given, context) => {
      const value = (typeof given === "object" && given !== null && writtenTexts.get(given)) || given;
      const parsed = typeof value === "string" ? read(value) : undefined;
      if (parsed !== undefined) return parsed;
      context.addIssue({
        code: "custom",
        message: `expected ${expected}, got ${describe(value)}${hint?.(String(value)) ?? ""}`,
      });
      return z.NEVER;
    });
}

const ANY_SCALAR = { type: ["string", "number", "boolean"] } as const;
const NUMERIC = { type: ["number", "string"] } as const;
const VARIABLE = { type: "string", pattern: "\\$\\{" } as const;

export const text: ConfigField<string> = scalar("text", (value) => value, ANY_SCALAR);
/** A name that is the same in any letter case. */
export const word: ConfigField<string> = scalar("text", (value) => value.trim().toLowerCase(), ANY_SCALAR);
export const milliseconds: ConfigField<number> = scalar(
  "milliseconds, or a time such as 5s",
  parseMilliseconds,
  NUMERIC,
);
export const size: ConfigField<number> = scalar(
  "a size such as 10M",
  (value) => parseSize(value) || undefined,
  NUMERIC,
);
export const flag: ConfigField<boolean> = scalar("true or false", parseFlag, { type: ["boolean", "string", "number"] });
/** Accepts any value, for keys that mean something only to Go, or to a part that is not ours. */
export const ignored: z.ZodOptional<z.ZodUnknown> = z.unknown().optional();

function wholeNumber(value: string, min: number, max: number): number | undefined {
  const number = value.trim() === "" ? Number.NaN : Number(value.replaceAll("_", ""));
  return Number.isInteger(number) && number >= min && number <= max ? number : undefined;
}

export function integer(min: number, max: number): ConfigField<number> {
  return scalar(`a whole number from ${min} to ${max}`, (value) => wholeNumber(value, min, max), NUMERIC);
}

/** A whole number that may have `%` after it. */
export function percent(min: number, max: number): ConfigField<number> {
  const read = (value: string): number | undefined => wholeNumber(value.replace(/%\s*$/, ""), min, max);
  return scalar(`a whole number from ${min} to ${max}`, read, NUMERIC);
}

const UNITS = {
  seconds: (value: string): number => (parseDuration(value, 1000) ?? Number.NaN) / 1000,
  days: (value: string): number => (parseDuration(value, 86_400_000) ?? Number.NaN) / 86_400_000,
  MiB: (value: string): number => (/[a-z]/i.test(value) ? (parseSize(value) ?? Number.NaN) / 2 ** 20 : Number.NaN),
} as const;

/** For a key whose bare number counts in `unit`. It may also name a unit, if that comes to a whole number. */
export function countOf(unit: keyof typeof UNITS, max: number): ConfigField<number> {
  const read = (value: string): number | undefined =>
    wholeNumber(value, 0, max) ?? wholeNumber(String(UNITS[unit](value)), 0, max);
  return scalar(`a whole number of ${unit} from 0 to ${max}`, read, NUMERIC);
}

export function choice<const Name extends string>(...names: readonly Name[]): ConfigField<Name> {
  return choiceOr({}, ...names);
}

/** As `choice`, with other words that mean one of the names. */
export function choiceOr<const Name extends string>(
  synonyms: Readonly<Record<string, NoInfer<Name>>>,
  ...names: readonly Name[]
): ConfigField<Name> {
  const known = new Map([...Object.entries(synonyms), ...names.map((name) => [keywordOf(name), name] as const)]);
  const read = (value: string): Name | undefined => known.get(keywordOf(value));
  const editorHint = { anyOf: [{ enum: names }, VARIABLE, { type: "string", pattern: anyCaseOf([...known.keys()]) }] };
  return scalar(`one of ${names.join(", ")}`, read, editorHint, (value) => didYouMean(value, names));
}

/** JSON Schema's patterns have no flags. */
function anyCaseOf(keywords: readonly string[]): string {
  const spelt = keywords.map((each) => each.replace(/[a-z]/g, (letter) => `[${letter}${letter.toUpperCase()}]`));
  return `^(${spelt.join("|")})$`;
}

type Expansion = (value: unknown) => unknown;

/** By the first half of the pipe, since `meta` makes a new pipe of the same halves. */
const expansions: WeakMap<object, Expansion> = new WeakMap();

/** Makes a field that has a short spelling. `short` tells the editors' schema of it; see json-schema.ts. */
function withShortForm<Value>(expand: Expansion, long: ConfigField<Value>, short: object | "item"): ConfigField<Value> {
  const pipe = z.preprocess(expand, long);
  expansions.set(pipe.in, expand);
  return pipe.meta({ short });
}

/** The long spelling of a value, so that its keys are checked however it was written. */
export function expanded(field: z.ZodPipe, value: unknown): unknown {
  const expand = expansions.get(field.in);
  return expand === undefined ? value : expand(value);
}

function itemsOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value.filter((each) => each !== undefined) : [value];
}

/** A list of values, for which a single value may also stand. */
export function listOf<Value>(item: ConfigField<Value>): ConfigField<Value[]> {
  return withShortForm(itemsOf, z.array(item), ANY_SCALAR);
}

/** As `listOf`, for values that never hold a comma or a line break, so that `a, b` is two of them. */
export function wordsOf<Value>(item: ConfigField<Value>): ConfigField<Value[]> {
  const split = (value: unknown): unknown[] =>
    (typeof value === "string" && value.match(/[^\s,][^\n,]*/g)?.map((each) => each.trimEnd())) || [value];
  return withShortForm((value) => itemsOf(value).flatMap(split), z.array(item), ANY_SCALAR);
}

/** A list of maps, for which a single map may also stand. An empty item is an error, since it may be a lost guard. */
export function entriesOf<Value>(entry: ConfigField<Value>): ConfigField<Value[]> {
  return withShortForm((value) => (Array.isArray(value) ? value : [value]), z.array(entry), "item");
}

/** A map for which the value of its one needed key may also stand. */
export function orValue<Value>(key: string, map: ConfigField<Value>): ConfigField<Value> {
  const expand: Expansion = (value) => (isMap(value) || value === undefined ? value : { [key]: value });
  return withShortForm(expand, map, { anyOf: [ANY_SCALAR, { type: "array", items: ANY_SCALAR }] });
}

/** A map of settings for which `true` and `false` may also stand, or the value of `key`. False counts as unset. */
export function orFlag<Value>(map: ConfigField<Value>, key?: string): ConfigField<Value | undefined> {
  const expand: Expansion = (value) => {
    if (typeof value !== "string") return value;
    const isOn = parseFlag(value);
    if (isOn !== undefined) return isOn ? {} : undefined;
    return key === undefined ? value : { [key]: value };
  };
  return withShortForm(expand, map.optional(), { type: ["boolean", "string"] });
}

export function ignoring<const Name extends string>(...names: readonly Name[]): Record<Name, typeof ignored> {
  // Object.fromEntries forgets the type of the keys.
  return Object.fromEntries(names.map((name) => [name, ignored])) as Record<Name, typeof ignored>;
}
