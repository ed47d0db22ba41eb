import { z } from "zod";
import { messageOf } from "../../../../codecs/core/index.ts";
import { integer, listOf, text } from "../../../config/fields.ts";

/** Kinds of prop. As in Go, an empty text or a zero is the same as none. */

export type PropSchema<Value> = z.ZodType<Value, unknown>;

export const texts: PropSchema<string[]> = listOf(text).default([]);
export const required: PropSchema<string> = text.refine((value) => value !== "", "the value may not be empty");
export const wholeNumber: PropSchema<number> = integer(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);

export function textOr(fallback: string): PropSchema<string> {
  return text.optional().transform((value) => value || fallback);
}

export function statusOr(fallback: number): PropSchema<number> {
  return integer(0, 599)
    .refine((status) => status === 0 || status >= 200, "expected an HTTP status from 200 to 599")
    .optional()
    .transform((status) => status || fallback);
}

/** What `read` throws is reported at the prop's own line. */
export function parsed<Value>(source: PropSchema<string>, read: (written: string) => Value): PropSchema<Value> {
  return source.transform((written, context) => {
    try {
      return read(written);
    } catch (thrown) {
      context.addIssue({ code: "custom", message: messageOf(thrown) });
      return z.NEVER;
    }
  });
}

export function decimal(min: number, max: number): PropSchema<number> {
  return parsed(text, (written) => {
    const number = written.trim() === "" ? Number.NaN : Number(written);
    if (number >= min && number <= max) return number;
    throw new Error(`expected a number${Number.isFinite(max) ? ` from ${min} to ${max}` : ""}, got "${written}"`);
  }).default(0);
}

/** What a hook that waits on purpose is given on top of that wait. */
export const SLACK_MS = 10_000;
