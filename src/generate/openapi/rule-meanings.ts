import { ScalarType } from "@bufbuild/protobuf";
import type { Constant, Constraints } from "../../validate/constraints.ts";
import { type JsonShape, scalarName } from "../shapes.ts";

/** What validation rules imply, beyond what they spell out. */

/** Whether a field that has no presence breaks its rules when it is left out, and so counts as zero or empty. */
export function refusesZero(rules: Constraints): boolean {
  if (rules.ignoreEmpty) return false;
  const { minLength, minItems, prefix, suffix, contains, format, pattern } = rules;
  const isZero = (value: Constant): boolean => !value;
  const [lower, upper] = [rules.gt ?? rules.gte, rules.lt ?? rules.lte];
  const fails = [
    lower !== undefined && (rules.gt === undefined ? lower > 0 : lower >= 0),
    upper !== undefined && (rules.lt === undefined ? upper < 0 : upper <= 0),
  ];
  return Boolean(
    minLength ||
      minItems ||
      prefix ||
      suffix ||
      contains ||
      rules.const ||
      (format !== undefined && format !== "uri_ref") ||
      (pattern !== undefined && asRegExp(pattern)?.test("") === false) ||
      (isOutsideRange(rules) ? fails.every(Boolean) : fails.some(Boolean)) ||
      rules.in?.some(isZero) === false ||
      rules.notIn?.some(isZero),
  );
}

/** The rules of a `required` field that has no presence, which is set only if it is not zero or empty. */
export function withoutZero(given: Constraints, shape: JsonShape): Constraints {
  const rules = { ...given, ignoreEmpty: false };
  if (shape.kind === "list" || shape.kind === "map") return { ...rules, minItems: rules.minItems || 1 };
  const scalar = shape.kind === "scalar" ? shape.scalar : ScalarType.INT32;
  if (scalar === ScalarType.BOOL) return { ...rules, const: true };
  if (scalar === ScalarType.STRING || scalar === ScalarType.BYTES) return { ...rules, minLength: rules.minLength || 1 };
  return { ...rules, notIn: [...(rules.notIn ?? []), scalarName(scalar).endsWith("64") ? 0n : 0] };
}

/** An RE2 pattern in JavaScript's syntax, which JSON Schema uses. Undefined unless it reads the same there. */
export function asRegExp(pattern: string): RegExp | undefined {
  try {
    return /\(\?[^:]|\[:\^?\w+:\]|\[\^?\]/.test(pattern) ? undefined : new RegExp(pattern, "u");
  } catch {
    return undefined;
  }
}

export function isOutsideRange({ gt, gte, lt, lte }: Constraints): boolean {
  const [lower, upper] = [gt ?? gte, lt ?? lte];
  return lower !== undefined && upper !== undefined && lower > upper;
}
