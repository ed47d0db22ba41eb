import { ScalarType } from "@bufbuild/protobuf";
import { paragraphs } from "../comments.ts";
import { type Direction, isFloat, scalarName, type WellKnown } from "../shapes.ts";

/** A JSON Schema of the 2020-12 draft. What is undefined is left out when it is printed. */
export interface JsonSchema {
  readonly description?: string | undefined;
  readonly [keyword: string]: unknown;
}

const NOT_FINITE: JsonSchema = { type: "string", enum: ["NaN", "Infinity", "-Infinity"] };

export const WELL_KNOWN_SCHEMAS: Readonly<Record<WellKnown, JsonSchema>> = {
  any: { type: "object", properties: { "@type": { type: "string" } }, additionalProperties: true },
  timestamp: { type: "string", format: "date-time" },
  duration: { type: "string", pattern: "^-?\\d+(\\.\\d{1,9})?s$", examples: ["1.5s"] },
  fieldMask: { type: "string", description: "Field paths in lowerCamelCase, joined by commas." },
  value: {},
  null: { type: "null" },
};

export function scalarSchema(scalar: ScalarType, direction: Direction): JsonSchema {
  const name = scalarName(scalar);
  if (scalar === ScalarType.BOOL) return { type: "boolean" };
  if (scalar === ScalarType.STRING) return { type: "string" };
  if (scalar === ScalarType.BYTES) return { type: "string", format: "byte", contentEncoding: "base64" };
  if (isFloat(scalar)) return { anyOf: [{ type: "number", format: name }, NOT_FINITE] };
  const isUnsigned = /^(uint|fixed)/.test(name);
  if (name.endsWith("32"))
    return isUnsigned
      ? { type: "integer", format: "int64", minimum: 0, maximum: 2 ** 32 - 1 }
      : { type: "integer", format: "int32" };
  const type = direction === "request" ? ["string", "integer"] : "string";
  return { type, format: isUnsigned ? "uint64" : "int64", pattern: isUnsigned ? "^\\d+$" : "^-?\\d+$" };
}

/** The schema of a map's keys, which are strings whatever their type. */
export function keySchema(scalar: ScalarType): JsonSchema | undefined {
  if (scalar === ScalarType.STRING) return undefined;
  return scalar === ScalarType.BOOL ? { enum: ["true", "false"] } : { pattern: "^-?\\d+$" };
}

export function orNull({ description, ...schema }: JsonSchema): JsonSchema {
  const isSimple = schema.type !== undefined && schema.enum === undefined && schema.const === undefined;
  return isSimple
    ? { ...schema, type: [schema.type, "null"].flat(), description }
    : { anyOf: [schema, { type: "null" }], description };
}

/** Puts texts before the schema's own description. */
export function described(schema: JsonSchema, ...texts: (string | false | undefined)[]): JsonSchema {
  return { ...schema, description: paragraphs(...texts, schema.description) || undefined };
}

export function nonEmpty<Item>(items: readonly Item[]): readonly Item[] | undefined {
  return items.length === 0 ? undefined : items;
}
