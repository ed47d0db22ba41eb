import { z } from "zod";
import { Problems } from "../files/problems.ts";
import type { Locator } from "./document.ts";
import { readSection } from "./sections.ts";

/** Runs a step whose errors must not stop the gateway: they become warnings that end in `outcome`. */
export function leniently<Result>(
  problems: Problems,
  outcome: string,
  step: (own: Problems) => Result | undefined,
): Result | undefined {
  const own = new Problems(problems.inputs);
  const result = own.attempt(() => step(own));
  for (const warning of own.warnings) problems.warn(warning, warning.message);
  for (const error of own.errors) problems.warn(error, withOutcome(error.message, outcome));
  return own.errors.length === 0 ? result : undefined;
}

export function withOutcome(message: string, outcome: string): string {
  return message.endsWith("?") ? `${message} (${outcome})` : `${message}; ${outcome}`;
}

/** Reads one key of a section. A value that does not fit counts as unset, with a warning. */
export function readLeniently<Key extends string, Value>(
  section: (Partial<Record<Key, unknown>> & { readonly at: Locator }) | undefined,
  key: Key,
  field: z.ZodType<Value>,
  problems: Problems,
): Value | undefined {
  const value = section?.[key];
  if (section === undefined || value === undefined || value === "") return undefined;
  return leniently(
    problems,
    "the default applies",
    (own) => readSection(z.object({ [key]: field }), { [key]: value }, section.at, own)?.[key],
  );
}
