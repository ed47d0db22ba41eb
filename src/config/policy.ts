import { z } from "zod";
import type { Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import { isMap, type Located } from "./document.ts";
import { flag, percent, text } from "./fields.ts";
import { period, positive } from "./keys/upstream.ts";
import type { ClientEntry } from "./keys.ts";
import { readLeniently } from "./lenient.ts";
import { keywordOf, parseFlag } from "./values.ts";

export type BalancerName =
  "random" | "weighted_random" | "round_robin" | "weight_round_robin" | "consistent_hash" | "least_requests";

export interface BreakerPolicy {
  /** How many failures in a row open the breaker. */
  readonly failures: number;
  /** Percent of the latest calls. */
  readonly failureRate: number;
  readonly openMs: number;
  /** How many trial calls must succeed. */
  readonly probes: number;
}

export interface HealthCheckPolicy {
  readonly intervalMs: number;
  readonly timeoutMs: number;
  readonly failures: number;
  readonly path: string | undefined;
}

/** How a client spreads its calls over its instances, and what it does about failures. */
export interface ClusterPolicy {
  readonly balancer: BalancerName;
  readonly hashKey: string;
  readonly breaker: BreakerPolicy;
  /** The breaker counts every error, and not only those of a backend that is unreachable or silent. */
  readonly countsAnyError: boolean;
  /** With no more than this share of its instances usable, a client uses them all. */
  readonly panicRatio: number;
  readonly attempts: number;
  /** Retries earned by each call. */
  readonly retryRatio: number;
  readonly healthCheck: HealthCheckPolicy | undefined;
  /** The client finds its own limit on calls in flight. */
  readonly isAdaptive: boolean;
  /** An instance that does much worse than its siblings is left out. */
  readonly ejectsOutliers: boolean;
}

/** What applies where the client says nothing. */
export interface PolicyDefaults {
  readonly balancer?: BalancerName;
  readonly breaker?: Partial<BreakerPolicy>;
  readonly panicRatio?: number;
  readonly isAdaptive?: boolean;
}

export const NEVER: number = Number.MAX_SAFE_INTEGER;

/** Ours, tRPC-Go's and Polaris's. */
const BALANCERS: ReadonlyMap<string, BalancerName> = new Map(
  (
    [
      ["random"],
      ["weighted_random", "polaris_wr", "weightedrandom"],
      ["round_robin"],
      ["weight_round_robin", "weighted_round_robin"],
      ["consistent_hash", "polaris_hash", "polaris_ring_hash", "polaris_maglev", "polaris_l5cst"],
      ["consistent_hash", "hash", "ringhash", "maglev", "l5cst"],
      ["least_requests", "least_request", "least_conn", "least_connections"],
    ] as const
  ).flatMap((names) => names.map((name): [string, BalancerName] => [keywordOf(name), names[0]])),
);

export const balancerName: z.ZodType<BalancerName, unknown> = text.transform((name, context) => {
  const known = BALANCERS.get(keywordOf(name));
  if (known !== undefined) return known;
  const names = [...new Set(BALANCERS.values())];
  context.addIssue(`expected one of ${names.join(", ")}, got "${name}"${didYouMean(name, names)}`);
  return z.NEVER;
});

const breakerKeys = z
  .object({ failures: positive, failure_rate: percent(1, 100), open_time: period, probes: positive })
  .partial();

export function policyOf(entry: Located<ClientEntry>, defaults: PolicyDefaults, problems: Problems): ClusterPolicy {
  const { hash_key: hashKey = "", retry, health_check: check, at } = entry;
  const balancer =
    readLeniently(entry, "loadbalance", balancerName, problems) ??
    (hashKey === "" ? (defaults.balancer ?? "weighted_random") : "consistent_hash");
  if (balancer === "consistent_hash" && hashKey === "")
    problems.warn(at.in("loadbalance"), "hashing needs a parameter; add hash_key, or calls are spread at random");
  else if (balancer !== "consistent_hash" && hashKey !== "")
    problems.warn(at.in("hash_key"), `${balancer} does not use hash_key; set loadbalance: consistent_hash`);
  const isCheckable = check?.path || !entry.network?.startsWith("udp");
  if (check !== undefined && !isCheckable)
    problems.error(at.in("health_check"), "UDP has no connection to check; name a method as path, or remove this");
  const breaker = breakerOf(entry, defaults.breaker ?? {}, problems);
  const isAdaptive = entry.adaptive ?? defaults.isAdaptive ?? true;
  return {
    balancer,
    hashKey: balancer === "consistent_hash" ? hashKey : "",
    breaker,
    isAdaptive,
    ejectsOutliers: isAdaptive && breaker.failures !== NEVER,
    countsAnyError: readLeniently(entry, "report_any_err_to_selector", flag, problems) ?? false,
    panicRatio: defaults.panicRatio ?? 0,
    attempts: retry?.attempts ?? 3,
    retryRatio: (retry?.budget ?? 20) / 100,
    healthCheck: check && {
      intervalMs: check.interval ?? 5000,
      timeoutMs: check.timeout ?? 2000,
      failures: check.failures ?? 2,
      path: check.path || undefined,
    },
  };
}

/** In tRPC-Go the key names a plugin. Any such name gets our breaker. */
function breakerOf(entry: Located<ClientEntry>, defaults: Partial<BreakerPolicy>, problems: Problems): BreakerPolicy {
  const { circuitbreaker: written } = entry;
  const isOff = typeof written === "string" && (/^(none|noop)$/i.test(written.trim()) || parseFlag(written) === false);
  const keys = isMap(written) ? readLeniently(entry, "circuitbreaker", breakerKeys, problems) : undefined;
  return {
    failures: isOff ? NEVER : (keys?.failures ?? defaults.failures ?? 5),
    failureRate: isOff ? NEVER : (keys?.failure_rate ?? defaults.failureRate ?? 50),
    openMs: keys?.open_time ?? defaults.openMs ?? 1000,
    probes: keys?.probes ?? defaults.probes ?? 3,
  };
}
