import { setTimeout as sleep } from "node:timers/promises";
import type { z } from "zod";
import type { Answer, Hooks, Plugin, PluginCall, PluginSetup } from "../../../api/plugin.ts";
import { choice, flag, ignoring, listOf, milliseconds, text } from "../../../config/fields.ts";
import { polarisSettingsIn } from "../../../config/polaris.ts";
import { jsonValue } from "../../../router/parameters.ts";
import type { RateRule, RateRulesQuery } from "../../../upstream/polaris/rate-rules.ts";
import { loadOf } from "../../engine/setup.ts";
import { digestOf } from "./digest.ts";
import {
  DEFAULT_MAX_KEYS,
  limiterOf,
  limiterProps,
  redisOf,
  refusalAfter,
  routeKeyOf,
  UNAVAILABLE,
} from "./limiter.ts";
import { PolarisRates, type SharedCount } from "./polaris-rates.ts";

const settingsProps = limiterProps.extend({
  polaris_down: choice("allow", "deny").optional(),
  ...ignoring("timeout", "max_retries"),
});
const props = settingsProps.extend({
  labels: listOf(text).optional(),
  parse_json_body: flag.optional(),
  limited_rsp_body: text.optional(),
  ...ignoring("namespace", "service"),
});
type Props = z.output<typeof props>;
type LabelReader = (call: PluginCall, label: string) => string;

const LIMITED = 10_003;
/** How long the first calls wait for the rules. */
const FIRST_RULES_MS = { usual: 1000, longest: 4000 } as const;
const REDIS_IS_DOWN = Number.POSITIVE_INFINITY;

/** tRPC-Gateway's limiter. Its rates are Polaris's rules, unless its props or its settings have one of their own. */
export const polarisLimiter: Plugin<Props> = {
  name: "polaris_limiter",
  props,
  guards: true,
  limitsRate: true,
  async create(own, setup): Promise<Hooks> {
    const settings = settingsProps.safeParse(setup.settings);
    const [issue] = settings.error?.issues ?? [];
    if (issue !== undefined) setup.fail(`plugins.gateway.polaris_limiter.${issue.path.join(".")}: ${issue.message}`);
    const all = { ...settings.data, ...own };
    const { limit, labels = [], parse_json_body: readsJson = false, limited_rsp_body: body } = all;
    const error = { code: LIMITED, message: "too many calls; try again later" };
    const refusal: Answer = {
      status: 429,
      error,
      ...(body && { body, headers: { "content-type": "application/json" } }),
    };
    const labelIn: LabelReader = (call, label) =>
      call.parameter(label) || (readsJson && call.body !== undefined ? jsonValue(call.body, label.split(".")) : "");
    const needsRequestBody = labels.length > 0 && (readsJson || "form");
    if (limit === undefined) {
      const query = queryOf(all, setup);
      return query ? { needsRequestBody, before: await byRules(query, all, labelIn, refusal, setup) } : {};
    }
    const limiter = await limiterOf({ ...all, limit }, refusal, setup);
    const routeKey = routeKeyOf(setup);
    return {
      needsRequestBody,
      before: (call) => limiter(JSON.stringify([routeKey(call), ...labels.map((label) => labelIn(call, label))])),
    };
  },
};

/** Undefined, with a warning, if there is nobody to ask or nothing to ask about. */
function queryOf({ service, namespace }: Props, setup: PluginSetup): RateRulesQuery | undefined {
  const configuration = loadOf(setup)?.configuration;
  const polaris = configuration && polarisSettingsIn(configuration);
  const name = text.safeParse(service).data || configuration?.listeners[0]?.name;
  if (polaris !== undefined && name) {
    const { routing, ...settings } = polaris;
    return { settings, service: { name, namespace: text.safeParse(namespace).data || routing.namespace } };
  }
  const fix = polaris ? "name the service that has the rules" : "set plugins.selector.polarismesh.address_list";
  setup.warn(`the plugin has no rate, and so limits nothing; ${fix}, or add limit: 100 and per: 1s`);
  return undefined;
}

async function byRules(
  query: RateRulesQuery,
  given: Props,
  labelIn: LabelReader,
  refusal: Answer,
  setup: PluginSetup,
): Promise<Hooks["before"]> {
  const { labels = [], max_keys: maxKeys = DEFAULT_MAX_KEYS } = given;
  const rates = setup.keep(
    `rules ${JSON.stringify([query, maxKeys])}`,
    () => new PolarisRates(query, maxKeys, setup.log),
    (kept) => kept.close(),
  );
  // The main process takes no calls, but must hold the rules for the workers that start while Polaris is down.
  loadOf(setup)?.starters.push(rates);
  const waitMs = Math.min(milliseconds.safeParse(given.timeout).data || FIRST_RULES_MS.usual, FIRST_RULES_MS.longest);
  const whenUnknown = (given.polaris_down ?? (loadOf(setup)?.isStrict ? "deny" : "allow")) === "deny";
  const sharedCount = await sharedCountOf(given, setup);
  const valueIn = (call: PluginCall, { kind, key }: RateRule["conditions"][number]): string | undefined => {
    // A method's path, aliases and REST rules are one, or each would be a way round its limit.
    const path = call.method ?? call.path;
    if (kind === "path") return path;
    if (kind === "METHOD") return call.verb;
    if (kind === "CALLER_IP") return call.clientAddress;
    if (kind === "HEADER") return call.headers.get(key);
    if (kind === "QUERY") return new URLSearchParams(call.query).get(key) ?? undefined;
    const label = labels.includes(key) ? labelIn(call, key) : "";
    return label || (key === "method" ? path : key === "router_id" ? call.route.id : undefined);
  };
  return async (call) => {
    const known = rates();
    if (known.pending !== undefined) await Promise.race([known.pending, sleep(waitMs, undefined, { ref: false })]);
    if (!known.isKnown) return whenUnknown ? UNAVAILABLE : undefined;
    const retryMs = await known.admit({ valueFor: (condition) => valueIn(call, condition), sharedCount });
    return retryMs === REDIS_IS_DOWN ? UNAVAILABLE : refusalAfter(retryMs, refusal);
  };
}

async function sharedCountOf(given: Props, setup: PluginSetup): Promise<SharedCount | undefined> {
  const store = await redisOf(given, setup);
  if (store === undefined) return undefined;
  const whenDown = { local: undefined, allow: 0, deny: REDIS_IS_DOWN }[given.redis_down ?? "local"];
  return ({ name, rate }, key) => Promise.resolve(store().budget(name, rate).take(digestOf(key))).catch(() => whenDown);
}
