import { z } from "zod";
import { messageOf } from "../../../codecs/core/index.ts";
import { re2 } from "../../router/pattern.ts";

/** How Polaris's rules, for routing and for rates alike, test a value. */

export const ANY = "*";
const MAX_PATTERN_LENGTH = 4096;

/** Polaris's HTTP API writes null for what is unset, and its gRPC API leaves it out. */
export function orElse<Value>(field: z.ZodType<Value>, unset: Value): z.ZodType<Value> {
  return field.nullish().transform((value) => value ?? unset);
}

export const textField: z.ZodType<string> = orElse(z.string(), "");

/** An enum's name, or the number of a value that is newer than this gateway. */
export function enumField(unset: string): z.ZodType<string> {
  return orElse(z.union([z.string(), z.number().transform(String)]), unset);
}

export interface Match {
  readonly type: string;
  readonly value: string;
  /** `TEXT`; `PARAMETER` for the caller's own value of the key; or `VARIABLE` for that of an environment variable. */
  readonly value_type: string;
}

export const matchField: z.ZodType<Match> = z.object({
  type: enumField("EXACT"),
  value: textField,
  value_type: enumField("TEXT"),
});

/** Throws, with the reason, for a test that cannot be made. */
export function testOf(type: string, operand: string): (value: string) => boolean {
  switch (type) {
    case "EXACT":
      return (value) => value === operand;
    case "NOT_EQUALS":
      return (value) => value !== operand;
    case "IN":
    case "NOT_IN": {
      const listed = new Set(operand.split(","));
      return (value) => listed.has(value) === (type === "IN");
    }
    case "RANGE": {
      const [, least, most] = /^(-?\d{1,19})~(-?\d{1,19})$/.exec(operand) ?? [];
      if (least === undefined || most === undefined) throw new Error(`"${operand}" is no range, such as 1~100`);
      return (value) => /^-?\d{1,19}$/.test(value) && BigInt(value) >= BigInt(least) && BigInt(value) <= BigInt(most);
    }
    case "REGEX":
      return patternTestOf(operand);
    default:
      throw new Error(`the match type ${type} is unknown`);
  }
}

/** As in Polaris's Go client, a pattern is looked for anywhere in the value, and an empty match is none. */
function patternTestOf(source: string): (value: string) => boolean {
  if (source.length > MAX_PATTERN_LENGTH) throw new Error(`a pattern has over ${MAX_PATTERN_LENGTH} characters`);
  try {
    const pattern = re2().RE2JS.compile(source);
    return (value) => {
      const matcher = pattern.matcher(value);
      return matcher.find() && matcher.end() > matcher.start();
    };
  } catch (thrown) {
    throw new Error(`${messageOf(thrown)}; patterns are in RE2's syntax, which has no look-around or back-references`);
  }
}
