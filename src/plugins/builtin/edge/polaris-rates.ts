import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../../../../codecs/core/index.ts";
import { subscribe } from "../../../upstream/feeds/feeds.ts";
import type { FeedState } from "../../../upstream/feeds/source.ts";
import {
  type RateRule,
  type RateRulesQuery,
  rateRulesSource,
  rateTestOf,
} from "../../../upstream/polaris/rate-rules.ts";
import { LocalBudget, type Rate } from "./budget.ts";
import { digestOf } from "./digest.ts";
import { rateOf, shortKeyOf } from "./limiter.ts";

type Condition = RateRule["conditions"][number];

/** One amount of one rule. */
export interface Quota {
  /** The same on every gateway, and for as long as the rule counts the same. */
  readonly name: string;
  readonly rate: Rate;
  readonly local: LocalBudget;
}

/** Counts a call with all gateways. It gives the time to wait, as a budget does, or undefined if it cannot count. */
export type SharedCount = (quota: Quota, key: string) => Promise<number | undefined>;

/** What a rule is asked about. */
export interface RatedCall {
  /** Undefined for what the call does not have, which meets no condition. */
  valueFor(condition: Condition): string | undefined;
  readonly sharedCount: SharedCount | undefined;
}

interface CountedRule {
  readonly rule: RateRule;
  readonly conditions: readonly (Condition & { readonly test: (value: string) => boolean })[];
  /** Undefined if an amount is 0, so that nothing passes. */
  readonly quotas: readonly Quota[] | undefined;
}

const CLOSED_MS = 1000;

/** One service's rate limit rules, followed in Polaris, with their budgets. All the entries that name it share them. */
export class PolarisRates {
  /** Set until Polaris has first answered or failed. */
  pending: Promise<void> | undefined;
  private readonly query: RateRulesQuery;
  private readonly maxKeys: number;
  private readonly log: Log;
  private readonly unsubscribe: () => void;
  private rules: readonly CountedRule[] | undefined = undefined;
  private isFailing: boolean = false;
  private settle: () => void = () => undefined;

  constructor(query: RateRulesQuery, maxKeys: number, log: Log) {
    this.query = query;
    this.maxKeys = maxKeys;
    this.log = log;
    this.pending = new Promise((resolve) => {
      this.settle = resolve;
    });
    this.unsubscribe = subscribe(rateRulesSource, query, { log, changed: (state) => this.take(state) });
  }

  get isKnown(): boolean {
    return this.rules !== undefined;
  }

  /** Counts the call under every rule that it meets. Gives 0 once it may pass, or else how long until one may. */
  async admit({ valueFor, sharedCount }: RatedCall): Promise<number> {
    let delayMs = 0;
    for (const { rule, conditions, quotas } of this.rules ?? []) {
      const values: string[] = [];
      for (const condition of conditions) {
        const value = valueFor(condition);
        if (value === undefined || !condition.test(value)) break;
        values.push(value);
      }
      if (values.length < conditions.length) continue;
      if (quotas === undefined) return CLOSED_MS;
      const key = rule.isCombined ? "" : shortKeyOf(JSON.stringify(values));
      const isShared = sharedCount !== undefined && rule.isGlobal && rule.queueMs === undefined;
      for (const quota of quotas) {
        if (rule.queueMs !== undefined) delayMs = Math.max(delayMs, quota.local.owedMs(key));
        const counted = isShared ? await sharedCount(quota, key) : undefined;
        const waitMs = counted ?? (isShared && rule.passesUncounted ? 0 : quota.local.take(key));
        if (waitMs > 0) return waitMs;
      }
    }
    if (delayMs >= 1) await sleep(delayMs);
    return 0;
  }

  close(): void {
    this.unsubscribe();
    this.settle();
  }

  private take({ value, failure }: FeedState<readonly RateRule[]>): void {
    const fields = { service: this.query.service.name, namespace: this.query.service.namespace };
    if (value !== undefined) {
      const known = new Map(this.rules?.flatMap(({ quotas = [] }) => quotas.map((quota) => [quota.name, quota])));
      this.rules = value.map((rule) => ({
        rule,
        conditions: rule.conditions.map((condition) => ({ ...condition, test: rateTestOf(condition.match) })),
        quotas: this.quotasOf(rule, known),
      }));
    }
    const outcome = this.isKnown ? "the last known ones stay" : "polaris_down decides";
    if (failure === undefined) this.log.info({ ...fields, rules: value?.length }, "found rate limit rules");
    else if (!this.isFailing) this.log.warn(fields, `cannot look up rate limit rules, so ${outcome}: ${failure}`);
    this.isFailing = failure !== undefined;
    this.pending = undefined;
    this.settle();
  }

  /** A quota that has not changed keeps its counts. */
  private quotasOf({ id, amounts, queueMs }: RateRule, known: ReadonlyMap<string, Quota>): Quota[] | undefined {
    if (amounts.some(({ limit }) => limit === 0)) return undefined;
    const rates = amounts.map(({ limit, perMs }) => rateOf(limit, perMs, limit));
    const intervalMs = Math.max(...rates.map((rate) => rate.intervalMs));
    return (queueMs === undefined ? rates : [{ intervalMs, toleranceMs: queueMs }]).map((rate) => {
      const name = digestOf(JSON.stringify([this.query.service, id, rate])).slice(0, 12);
      return known.get(name) ?? { name, rate, local: new LocalBudget(rate, this.maxKeys) };
    });
  }
}
