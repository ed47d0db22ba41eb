import { ScalarType } from "@bufbuild/protobuf";
import type { JsonOptions } from "../../../codecs/core/index.ts";
import type { Constant, Constraints, Expression } from "../../validate/constraints.ts";
import { paragraphs } from "../comments.ts";
import { isFloat, type JsonShape, scalarName } from "../shapes.ts";
import { type JsonSchema, nonEmpty } from "./json-schema.ts";
import { asRegExp, isOutsideRange } from "./rule-meanings.ts";

/** Validation rules as JSON Schema. What it has no keyword for is said in the description. */

const FORMATS: ReadonlyMap<string, string> = new Map([
  ...["email", "hostname", "ipv4", "ipv6", "uri", "uuid"].map((name): [string, string] => [name, name]),
  ["uri_ref", "uri-reference"],
]);

const BOUNDS = [
  ["gt", "exclusiveMinimum", ">"],
  ["gte", "minimum", ">="],
  ["lt", "exclusiveMaximum", "<"],
  ["lte", "maximum", "<="],
] as const;

/** Narrows the schema of a shape. The rules of a list's elements are its caller's to apply. */
export function constrained(schema: JsonSchema, shape: JsonShape, rules: Constraints, json: JsonOptions): JsonSchema {
  const { description, ...keywords } = keywordsOf(shape, rules, json);
  const given = Object.entries(keywords).filter(([, value]) => value !== undefined);
  const zero = zeroOf(shape, json);
  // A float has an `anyOf` of its own, which must stay.
  const overlaps = keywords.anyOf !== undefined && schema.anyOf !== undefined;
  const demands = Object.fromEntries(given);
  const narrowed =
    rules.ignoreEmpty && zero !== undefined && given.length > 0
      ? { ...schema, if: { enum: zero }, else: demands }
      : { ...schema, ...(overlaps ? { allOf: [demands] } : demands) };
  return {
    ...narrowed,
    description: paragraphs(schema.description, description, inWords(rules.expressions)) || undefined,
  };
}

export function inWords(expressions: readonly Expression[] = []): string {
  return paragraphs(
    ...expressions.map(({ expression, message }) => `Rule: \`${expression}\`${message && ` (${message})`}`),
  );
}

function keywordsOf(shape: JsonShape, rules: Constraints, json: JsonOptions): JsonSchema {
  const { minItems, maxItems } = rules;
  if (shape.kind === "list") return { minItems, maxItems, uniqueItems: rules.unique };
  if (shape.kind === "map") return { minProperties: minItems, maxProperties: maxItems };
  if (shape.kind === "enum") {
    const defined = rules.definedOnly ? shape.descriptor.values.map(({ number }) => number) : undefined;
    return choices({ ...rules, in: rules.in ?? defined }, (value) => spellingsOf(value, shape, json));
  }
  if (shape.kind !== "scalar") return {};
  if (shape.scalar === ScalarType.BYTES) return bytesKeywords(rules);
  return {
    ...choices(rules, (value) => spellingsOf(value, shape, json)),
    ...(shape.scalar === ScalarType.STRING ? stringKeywords(rules) : rangeKeywords(rules, shape.scalar)),
  };
}

function choices(rules: Constraints, spell: (value: Constant) => unknown[]): JsonSchema {
  const spelled = (values: readonly Constant[] = []): readonly unknown[] | undefined =>
    nonEmpty([...new Set(values.flatMap(spell))]);
  const refused = spelled(rules.notIn);
  return { enum: spelled(rules.const === undefined ? rules.in : [rules.const]), not: refused && { enum: refused } };
}

/** The ways in which a request's schema lets a value be written. */
function spellingsOf(value: Constant, shape: JsonShape, json: JsonOptions): unknown[] {
  if (shape.kind === "enum" && json.enums === "names") {
    const names = shape.descriptor.values.filter(({ number }) => number === value).map(({ name }) => name);
    return names.length > 0 ? names : [value];
  }
  if (typeof value === "bigint")
    return Number.isSafeInteger(Number(value)) ? [String(value), Number(value)] : [String(value)];
  return typeof value === "number" && !Number.isFinite(value) ? [String(value)] : [value];
}

function zeroOf(shape: JsonShape, json: JsonOptions): unknown[] | undefined {
  if (shape.kind === "list" || shape.kind === "map") return [shape.kind === "list" ? [] : {}];
  if (shape.kind === "enum") return spellingsOf(0, shape, json);
  if (shape.kind !== "scalar") return undefined;
  if (shape.scalar === ScalarType.STRING || shape.scalar === ScalarType.BYTES) return [""];
  return shape.scalar === ScalarType.BOOL ? [false] : [0, "0"];
}

function stringKeywords({ minLength, maxLength, pattern, prefix, suffix, contains, format }: Constraints): JsonSchema {
  const escaped = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const isPortable = pattern === undefined || asRegExp(pattern) !== undefined;
  const [first, ...others] = [
    isPortable && pattern,
    prefix && `^${escaped(prefix)}`,
    suffix && `${escaped(suffix)}$`,
    contains && escaped(contains),
  ].filter(Boolean);
  return {
    minLength,
    maxLength,
    pattern: first,
    allOf: nonEmpty(others.map((each) => ({ pattern: each }))),
    format: FORMATS.get(format ?? ""),
    description: paragraphs(
      !isPortable && `Must match the RE2 pattern \`${pattern}\`.`,
      format !== undefined && !FORMATS.has(format) && `Must have the format \`${format}\`.`,
    ),
  };
}

/** The lengths are those of base64, which may come without its padding. */
function bytesKeywords({ minLength: least, maxLength: most }: Constraints): JsonSchema {
  const range = [least !== undefined && `at least ${least}`, most !== undefined && `at most ${most}`].filter(Boolean);
  return {
    minLength: least && Math.ceil((least * 4) / 3),
    maxLength: most && Math.ceil(most / 3) * 4,
    description: range.length === 0 ? undefined : `Must have ${range.join(" and ")} bytes.`,
  };
}

function rangeKeywords(rules: Constraints, scalar: ScalarType): JsonSchema {
  const bounds = BOUNDS.flatMap(([rule, keyword, sign]) => {
    const value = rules[rule];
    return value === undefined ? [] : [{ keyword, sign, value }];
  });
  const exact = bounds
    .filter(({ value }) => (isFloat(scalar) ? Number.isFinite(value) : Number.isSafeInteger(Number(value))))
    .map(({ keyword, value }) => ({ [keyword]: shortest(Number(value), scalar) }));
  const isOutside = isOutsideRange(rules);
  const words = bounds.map(({ sign, value }) => `${sign} ${value}`).join(isOutside ? " or " : " and ");
  return {
    ...(isOutside ? { anyOf: exact.length === 2 ? exact : undefined } : Object.assign({}, ...exact)),
    // The keywords do not reach an integer that is written as a string.
    description: words !== "" && scalarName(scalar).endsWith("64") ? `Must be ${words}.` : undefined,
  };
}

/** The 0.1 that was written, not the 0.10000000149 that a float holds. */
function shortest(value: number, scalar: ScalarType): number {
  if (scalar !== ScalarType.FLOAT) return value;
  const roundings = [6, 7, 8, 9].map((digits) => Number(value.toPrecision(digits)));
  return roundings.find((each) => Math.fround(each) === Math.fround(value)) ?? value;
}
