import { z } from "zod";
import { didYouMean } from "../files/suggest.ts";
import { isMap } from "./document.ts";
import { parseMilliseconds, parseSize } from "./values.ts";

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
/** A boolean, also in YAML 1.1's spellings, as Go takes them. */
export const flag: ConfigField<boolean> = scalar(
  "true or false",
  (value) =>
    /^(true|yes|y|on)$/i.test(value.trim()) ? true : /^(false|no|n|off)$/i.test(value.trim()) ? false : undefined,
  { type: ["boolean", "string"] },
);
/** Accepts any value, for keys that mean something only to Go, or to a part that is not ours. */
export const ignored: z.ZodOptional<z.ZodUnknown> = z.unknown().optional();

export function integer(min: number, max: number): ConfigField<number> {
  const read = (value: string): number | undefined => {
    const number = value.trim() === "" ? Number.NaN : Number(value.replaceAll("_", ""));
    return Number.isInteger(number) && number >= min && number <= max ? number : undefined;
  };
  return scalar(`a whole number from ${min} to ${max}`, read, NUMERIC);
}

export function choice<const Name extends string>(...names: readonly Name[]): ConfigField<Name> {
  const read = (value: string): Name | undefined => names.find((name) => name === value.trim().toLowerCase());
  return scalar(`one of ${names.join(", ")}`, read, { anyOf: [{ enum: names }, VARIABLE] }, (value) =>
    didYouMean(value, names),
  );
}

/** A list of items, for which a single item may also stand. */
export function listOf<Value>(item: ConfigField<Value>): ConfigField<Value[]> {
  const toList = (value: unknown): unknown =>
    Array.isArray(value) ? value.filter((each) => each !== undefined) : [value];
  return z.preprocess(toList, z.array(item)).meta({ anyOf: [{ type: "array", items: ANY_SCALAR }, ANY_SCALAR] });
}

export function ignoring<const Name extends string>(...names: readonly Name[]): Record<Name, typeof ignored> {
  // Object.fromEntries forgets the type of the keys.
  return Object.fromEntries(names.map((name) => [name, ignored])) as Record<Name, typeof ignored>;
}
