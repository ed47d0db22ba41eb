import { z } from "zod";
import { messageOf } from "../../../codecs/core/index.ts";
import type { PolarisAccess, PolarisSettings } from "../../config/polaris.ts";
import type { Source } from "../feeds/source.ts";
import { enumField, type Match, matchField, orElse, testOf, textField } from "./match.ts";
import { pollerOf, type ResourceKind, type ServiceName } from "./poller.ts";
import { cacheSlotOf, identityAt } from "./selector.ts";

/** Polaris's rules for rate limits. */

const MAX_RULES = 1000;
/** A call waits in a plugin's hook, which has 10 s. */
const QUEUE_MS = { usual: 1000, longest: 5000 } as const;

const rateRule = z.object({
  id: z.string(),
  name: z.string(),
  /** A call must meet them all. `path` is the rule's own `method`, and the other kinds are its arguments. */
  conditions: z.array(
    z.object({
      kind: z.enum(["path", "CUSTOM", "METHOD", "HEADER", "QUERY", "CALLER_IP"]),
      key: z.string(),
      match: matchField,
    }),
  ),
  /** All the values that meet a condition share one budget. */
  isCombined: z.boolean(),
  /** From the shortest period to the longest. */
  amounts: z.array(z.object({ limit: z.int().min(0), perMs: z.number().positive() })).min(1),
  /** The amounts are for all gateways together. */
  isGlobal: z.boolean(),
  /** While the shared count cannot be reached, calls pass uncounted. */
  passesUncounted: z.boolean(),
  /** Set if calls are let through evenly, to how long one may wait. */
  queueMs: z.number().min(0).max(QUEUE_MS.longest).optional(),
});
export type RateRule = z.output<typeof rateRule>;

export interface RateRulesQuery {
  readonly settings: PolarisAccess & Pick<PolarisSettings, "cacheDir">;
  readonly service: ServiceName;
}

const flag = orElse(z.boolean(), false);
const count = orElse(z.int().min(0), 0);
const sentRule = z.object({
  id: textField,
  name: textField,
  disable: flag,
  resource: enumField("QPS"),
  type: enumField("GLOBAL"),
  amountMode: enumField("GLOBAL_TOTAL"),
  failover: enumField("FAILOVER_LOCAL"),
  action: textField,
  regex_combine: flag,
  max_queue_delay: count,
  method: matchField.nullish(),
  labels: orElse(z.record(z.string(), matchField), {}),
  arguments: orElse(z.array(z.object({ type: enumField("CUSTOM"), key: textField, value: matchField.nullish() })), []),
  amounts: orElse(z.array(z.object({ maxAmount: count, validDuration: textField })), []),
});
const sentRules = z.object({
  rateLimit: z.object({ rules: orElse(z.array(z.unknown()).max(MAX_RULES), []) }).nullish(),
});

const RATE_LIMITS: ResourceKind<RateRule[]> = {
  type: 4,
  read(reply, warn): RateRule[] {
    const { data } = sentRules.safeParse(reply);
    if (data === undefined) throw new Error(`the answer holds no list of up to ${MAX_RULES} rate limit rules`);
    const rules = (data.rateLimit?.rules ?? []).flatMap((json) => {
      try {
        const { data: sent } = sentRule.safeParse(json);
        if (sent === undefined) throw new Error("it cannot be read");
        return sent.disable || sent.amounts.length === 0 ? [] : ruleOf(sent);
      } catch (thrown) {
        const rule = String(Object(json).name || Object(json).id);
        warn({ rule }, `a rate limit rule of Polaris cannot be applied, and is passed over: ${messageOf(thrown)}`);
        return [];
      }
    });
    // The narrower go first, so that the calls that they refuse do not use up what all callers share.
    return rules.sort((a, b) => b.conditions.length - a.conditions.length || (a.id < b.id ? -1 : 1));
  },
};

export const rateRulesSource: Source<RateRulesQuery, RateRule[]> = {
  name: "polaris-rates",
  schema: z.array(rateRule.refine(({ conditions }) => conditions.every(({ match }) => isTestable(match)))),
  isEmpty: (rules) => rules.length === 0,
  identityOf,
  cacheOf: (query) => cacheSlotOf(query.settings, identityOf(query)),
  watch({ settings, service }, sink, signal, log): void {
    const state = pollerOf(settings, signal, log).follow(RATE_LIMITS, service, changed, signal);
    function changed(): void {
      const { value, failure } = state();
      if (failure !== undefined) sink.failure(failure);
      else if (value !== undefined) sink.value(value);
    }
    changed();
  },
};

function identityOf({ settings, service }: RateRulesQuery): readonly unknown[] {
  return identityAt(settings, service.name, service.namespace);
}

/** In a rate limit, an empty operand and `*` stand for any value. */
export function rateTestOf({ type, value }: Match): (value: string) => boolean {
  return isForAny(value) ? () => true : testOf(type, value);
}

function isForAny(operand: string): boolean {
  return operand === "" || operand === "*";
}

function isTestable(match: Match): boolean {
  try {
    return Boolean(rateTestOf(match));
  } catch {
    return false;
  }
}

function ruleOf(sent: z.output<typeof sentRule>): RateRule {
  const action = sent.action.toLowerCase() || "reject";
  if (sent.resource !== "QPS") throw new Error(`it limits ${sent.resource}, and not calls over time`);
  if (action !== "reject" && action !== "unirate") throw new Error(`the action ${action} is unknown`);
  const { method } = sent;
  const labels = Object.entries(sent.labels).map(([key, value]) => ({ type: "CUSTOM", key, value }));
  const conditions = (sent.arguments.length > 0 ? sent.arguments : labels).map(({ type, key, value }) => {
    const { data: kind } = rateRule.shape.conditions.element.shape.kind.safeParse(type);
    if (kind === undefined) throw new Error(`a call has no ${type} to match`);
    return { kind, key, match: value ?? matchField.parse({}) };
  });
  if (method && !isForAny(method.value)) conditions.push({ kind: "path", key: "", match: method });
  for (const { match } of conditions) rateTestOf(match);
  const amounts = sent.amounts.map(({ maxAmount: limit, validDuration }) => {
    const perMs = Number(/^([\d.]+)s$/.exec(validDuration)?.[1]) * 1000;
    if (!(perMs > 0)) throw new Error(`"${validDuration}" is no period`);
    return { limit, perMs };
  });
  return {
    id: sent.id,
    name: sent.name,
    conditions,
    isCombined: sent.regex_combine,
    amounts: amounts.sort((a, b) => a.perMs - b.perMs),
    isGlobal: sent.type === "GLOBAL" && sent.amountMode !== "SHARE_EQUALLY",
    passesUncounted: sent.failover === "FAILOVER_PASS",
    queueMs:
      action === "unirate" ? Math.min(sent.max_queue_delay * 1000 || QUEUE_MS.usual, QUEUE_MS.longest) : undefined,
  };
}
