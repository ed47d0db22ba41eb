import { z } from "zod";
import { lazyImport } from "../../../../codecs/util/index.ts";
import type { Answer, PluginCall, PluginSetup } from "../../../api/plugin.ts";
import { choice, integer, listOf, milliseconds, text } from "../../../config/fields.ts";
import { LocalBudget, type Rate } from "./budget.ts";
import { digestOf } from "./digest.ts";
import type { RedisStore } from "./redis-budget.ts";
import type { RedisSettings } from "./redis-client.ts";

const redisBudget: () => Promise<typeof import("./redis-budget.ts")> = lazyImport(() => import("./redis-budget.ts"));

const count = integer(1, 2 ** 31 - 1);

export const limiterProps = z
  .object({
    limit: count,
    per: milliseconds,
    burst: count,
    max_keys: integer(2, 10_000_000),
    redis: listOf(text),
    redis_sentinel: text,
    redis_sentinel_password: text,
    redis_down: choice("local", "allow", "deny"),
    redis_timeout: milliseconds,
  })
  .partial();

/** Counts a call under its key, and gives the answer for one that may not pass. */
export type Limiter = (key: string) => Answer | undefined | Promise<Answer | undefined>;

export const DEFAULT_MAX_KEYS = 100_000;
const DEFAULTS = { perMs: 1000, redisTimeoutMs: 200 } as const;
const LONGEST_KEY = 100;
export const UNAVAILABLE: Answer = {
  status: 503,
  headers: { "retry-after": "1" },
  error: { message: "the rate limit cannot be checked" },
};

/** `refusal` lacks only Retry-After. An entry's budget lasts across reloads, and is the same one on every gateway. */
export async function limiterOf(
  props: z.output<typeof limiterProps> & { readonly limit: number },
  refusal: Answer,
  setup: PluginSetup,
): Promise<Limiter> {
  const { limit, per = DEFAULTS.perMs, burst = limit, max_keys: maxKeys = DEFAULT_MAX_KEYS } = props;
  if (per === 0) setup.fail("per must be longer than 0", "per");
  const rate = rateOf(limit, per, burst);
  const name = digestOf(JSON.stringify([setup.scope, rate, refusal.error?.code])).slice(0, 12);
  const local = setup.keep(`${name} ${maxKeys}`, () => new LocalBudget(rate, maxKeys));
  const verdict = (waitMs: number): Answer | undefined => refusalAfter(waitMs, refusal);
  const locally: Limiter = (key) => verdict(local().take(shortKeyOf(key)));
  const store = await redisOf(props, setup);
  if (store === undefined) return locally;

  const whenDown: Limiter = { local: locally, allow: () => undefined, deny: () => UNAVAILABLE }[
    props.redis_down ?? "local"
  ];
  // Redis gets only a digest, since a key may be a caller's credential.
  return (key) => Promise.resolve(store().budget(name, rate).take(digestOf(key))).then(verdict, () => whenDown(key));
}

export function rateOf(limit: number, perMs: number, burst: number): Rate {
  // The half microsecond keeps rounding from costing the last call of a burst.
  return { intervalMs: perMs / limit, toleranceMs: (perMs / limit) * (burst - 1) + 0.0005 };
}

export function shortKeyOf(key: string): string {
  return key.length > LONGEST_KEY ? digestOf(key) : key;
}

/** Undefined for a call that need not wait. */
export function refusalAfter(waitMs: number, refusal: Answer): Answer | undefined {
  if (waitMs === 0) return undefined;
  return { ...refusal, headers: { ...refusal.headers, "retry-after": String(Math.ceil(waitMs / 1000)) } };
}

/** Undefined if the props name no Redis. */
export async function redisOf(
  props: z.output<typeof limiterProps>,
  setup: PluginSetup,
): Promise<(() => RedisStore) | undefined> {
  const settings = redisSettingsOf(props, setup);
  if (settings === undefined) return undefined;
  const { RedisStore } = await redisBudget();
  return setup.keep(
    JSON.stringify(settings),
    () => new RedisStore(settings, setup.log),
    (kept) => kept.close(),
  );
}

function redisSettingsOf(props: z.output<typeof limiterProps>, setup: PluginSetup): RedisSettings | undefined {
  const { redis: urls, redis_sentinel: name, redis_sentinel_password: password } = props;
  if (password !== undefined && !name)
    setup.fail("name the sentinels' primary too, as in redis_sentinel: mymaster", "redis_sentinel_password");
  if (urls === undefined && !name) return undefined;
  const [first = "", ...others] = urls ?? [];
  for (const url of [first, ...others]) {
    if (!/^rediss?:\/\//.test(url) || !URL.canParse(url))
      setup.fail("expected a URL such as redis://127.0.0.1:6379", "redis");
    if (url.startsWith("rediss") !== first.startsWith("rediss"))
      setup.fail("the URLs must all be redis:// or all be rediss://", "redis");
  }
  if (others.length > 0 && !name && Number(new URL(first).pathname.slice(1)) > 0)
    setup.fail("a cluster has only the database 0; take the number off the URL, or set redis_sentinel", "redis");
  const timeoutMs = props.redis_timeout || DEFAULTS.redisTimeoutMs;
  return { urls: [first, ...others], sentinel: name ? { name, password } : undefined, timeoutMs };
}

/** What has a budget under `by: route`. All the doors that an entry guards for one method share it. */
export function routeKeyOf({ scope }: PluginSetup): (call: PluginCall) => string {
  // A route's entry is met only by that route's calls, and by those that it lends its guards to.
  if (scope.startsWith("route ")) return () => "";
  const isMethods = scope.startsWith("method ");
  return ({ method, isExposed, route }) => ((isMethods || isExposed) && method) || route.id || route.label;
}
