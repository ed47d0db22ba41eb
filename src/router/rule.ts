import type { Locator } from "../config/document.ts";
import type { RouteEntry } from "../config/keys.ts";
import { ProblemFound, type Problems } from "../files/problems.ts";
import type { Parameters, Source } from "./parameters.ts";
import { compilePattern } from "./pattern.ts";

export interface Rule {
  readonly conditions: readonly Condition[];
  readonly holds: Test;
}

export interface Condition {
  readonly source: Source;
  readonly key: string;
  /** As written, such as `appver >= 660`. */
  readonly text: string;
  readonly holds: Test;
}

type Test = (parameters: Parameters) => boolean;
type RuleKeys = NonNullable<RouteEntry["rule"]>;

const MAX_EXPRESSION_TOKENS = 1000;
const ORDERINGS: Readonly<Record<string, (order: number) => boolean>> = {
  ">": (order) => order > 0,
  ">=": (order) => order >= 0,
  "<": (order) => order < 0,
  "<=": (order) => order <= 0,
};

/** Undefined for a route with no conditions, which has no rule. */
export function compileRule(
  { conditions: written = [], expression = "" }: RuleKeys,
  at: Locator,
  problems: Problems,
): Rule | undefined {
  const conditions = written.map(({ key = "", val = "", oper = "", in: source = "parameter" }, index): Condition => {
    if (key === "")
      problems.warn(at.in("conditions", index), "this condition compares nothing; name a parameter as key");
    const accepts = comparison(oper, val, at.in("conditions", index), problems);
    return { source, key, text: `${key} ${oper} ${val}`, holds: (parameters) => accepts(parameters.get(source, key)) };
  });
  if (expression.trim() !== "")
    return { conditions, holds: parseExpression(expression, conditions, at.in("expression")) };
  if (conditions.length === 0) return undefined;
  problems.warn(
    at,
    `these conditions have no expression, so the rule never holds; add one, such as "${conditions.map((_, index) => index).join("&&")}"`,
  );
  return { conditions, holds: () => false };
}

function comparison(operator: string, wanted: string, at: Locator, problems: Problems): (value: string) => boolean {
  if (operator === "==" || operator === "!=") return (value) => (value === wanted) === (operator === "==");
  if (operator === "in" || operator === "!in") {
    const items = new Set(wanted.split(",").map((item) => item.trim()));
    return (value) => items.has(value) === (operator === "in");
  }
  if (operator === "regexp") return compilePattern(wanted, at.in("val")).foundIn;
  const ordering = Object.hasOwn(ORDERINGS, operator) ? ORDERINGS[operator] : undefined;
  if (ordering !== undefined) return (value) => ordering(compare(value, wanted));
  problems.warn(
    at.in("oper"),
    `the operator "${operator}" is unknown, so this condition never holds; use ==, !=, >, >=, <, <=, in, !in or regexp`,
  );
  return () => false;
}

function compare(left: string, right: string): number {
  const [a, b] = [int64Of(left), int64Of(right)];
  return a === undefined || b === undefined
    ? Buffer.compare(Buffer.from(left), Buffer.from(right))
    : Number(a > b) - Number(a < b);
}

function int64Of(text: string): bigint | undefined {
  const integer = /^[+-]?0*\d{1,19}$/.test(text) ? BigInt(text) : undefined;
  return integer !== undefined && integer === BigInt.asIntN(64, integer) ? integer : undefined;
}

/** `&&` and `||` apply from left to right, with no precedence, as in tRPC-Gateway. */
function parseExpression(text: string, conditions: readonly Condition[], at: Locator): Test {
  const tokens = text.match(/\d+|&&|\|\||\S/g) ?? [];
  let position = 0;
  const unexpected = (expected: string): ProblemFound =>
    new ProblemFound(
      at,
      `expression: expected ${expected}, got ${position < tokens.length ? `"${tokens[position]}"` : "its end"}`,
    );
  if (tokens.length > MAX_EXPRESSION_TOKENS)
    throw new ProblemFound(at, `expression: it has more than ${MAX_EXPRESSION_TOKENS} parts`);

  function operand(): Test {
    const token = tokens[position] ?? "";
    if (token === "(") {
      position++;
      const inner = chain();
      if (tokens[position] !== ")") throw unexpected('")"');
      position++;
      return inner;
    }
    const condition = /^\d+$/.test(token) ? conditions[Number(token)] : undefined;
    if (condition === undefined)
      throw unexpected(`the index of one of the ${conditions.length} conditions, counted from 0`);
    position++;
    return condition.holds;
  }

  function chain(): Test {
    let test = operand();
    while (tokens[position] === "&&" || tokens[position] === "||") {
      const [isAnd, left, right] = [tokens[position++] === "&&", test, operand()];
      test = isAnd
        ? (parameters) => left(parameters) && right(parameters)
        : (parameters) => left(parameters) || right(parameters);
    }
    return test;
  }

  const whole = chain();
  if (position < tokens.length) throw unexpected("&& or ||");
  return whole;
}
