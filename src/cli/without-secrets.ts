import type { RouteReport } from "../console/api.ts";
import { masked } from "../console/variables.ts";
import { maskOf } from "../files/secrets.ts";
import type { Plan } from "../server/plan.ts";

/** What `routes` and `explain` keep out of their output. A variable in a path or a host is shown, as it is in force. */

/** The headers in the label of a route with `match`, which is JSON. */
const LABEL_HEADERS: RegExp = /"headers":\{(?:"(?:[^"\\]|\\.)*"|[^"}])*\}/g;

export function printable<Value>(value: Value, { configuration: { secrets } }: Plan): Value {
  const mask = maskOf(secrets.ofFiles);
  return masked(value, (text) => mask(text.replace(LABEL_HEADERS, (headers) => secrets.maskValue(headers))));
}

/** For the values that a route compares a request's with, which may be tokens. */
export function withoutVariables<Value>(value: Value, { configuration: { secrets } }: Plan): Value {
  return masked(value, (text) => secrets.maskValue(text));
}

export function withoutComparedValues(report: RouteReport, plan: Plan): RouteReport {
  const { rule, match } = report;
  return {
    ...report,
    rule: withoutVariables(rule, plan),
    match:
      typeof match === "object" && "headers" in match
        ? { ...match, headers: withoutVariables(match.headers, plan) }
        : match,
  };
}
