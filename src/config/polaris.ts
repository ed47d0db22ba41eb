import { z } from "zod";
import { formatAddress } from "../../codecs/transport/index.ts";
import type { RegistryServer } from "../etcd/settings.ts";
import { Problems } from "../files/problems.ts";
import type { Configuration } from "./configuration.ts";
import { isMap, type Locator } from "./document.ts";
import { choice, flag, ignored, ignoring, listOf, milliseconds, text } from "./fields.ts";
import { period, positive } from "./keys/upstream.ts";
import { readLeniently } from "./lenient.ts";
import { NEVER } from "./policy.ts";
import { cacheDirOf, endpoints } from "./registry-fields.ts";
import { readSection } from "./sections.ts";
import type { SelectorSection } from "./targets.ts";
import { parseRatio } from "./values.ts";

/** The sections of the framework file's `plugins` that say how to reach Polaris, and how to apply its rules. */

export const POLARIS_NAMES = ["polarismesh", "polaris"] as const;
/** The one that Polaris looks in when none is named. */
export const DEFAULT_NAMESPACE = "default";
/** From the widest to the nearest. */
export const LOCATION_LEVELS = ["region", "zone", "campus"] as const;

const PORTS = { grpc: 8091, http: 8090 } as const;

export type Location = Readonly<Record<(typeof LOCATION_LEVELS)[number], string>>;

interface PolarisServer extends RegistryServer {
  readonly api: "grpc" | "http";
}

export interface PolarisAccess {
  /** For each entry of `address_list`, what it may stand for, with the likelier first. */
  readonly servers: readonly (readonly PolarisServer[])[];
  readonly timeoutMs: number;
  readonly token: string | undefined;
  /** Between two rounds of lookups, or two heartbeats. */
  readonly periodMs: number;
}

/** Who and where the gateway is to Polaris's rules. */
export interface PolarisRouting {
  /** If not, the gateway tells the rules nothing about itself. */
  readonly appliesRules: boolean;
  /** Calls for which no rule has an instance go to any, and do not fail. */
  readonly failsOver: boolean;
  readonly readsMetadata: boolean;
  readonly namespace: string;
  readonly envName: string;
  /** The listeners' names. */
  readonly callers: readonly string[];
  readonly location: Location | undefined;
  readonly nearbyLevel: keyof Location;
  /** Whether `set_name` and the gateway's own set count, or only a plugin's set does. Unset, they count. */
  readonly sets: "always" | "setrouter" | undefined;
}

export interface PolarisSettings extends PolarisAccess {
  readonly cacheDir: string | undefined;
  readonly routing: PolarisRouting;
}

const ratio = text
  .transform((value) => parseRatio(value) ?? -1)
  .refine((value) => value >= 0, "expected a ratio from 0 to 1");
const location = z.object({ region: text, zone: text, campus: text }).partial();
const WINDOW = ignoring("metricStatTimeWindow", "metricNumBuckets");

export const polarisKeys = z
  .object({
    token: text,
    connect_timeout: milliseconds,
    message_timeout: milliseconds,
    ...ignoring("protocol", "instance_location", "debug", "cluster_service"),
  })
  .partial()
  .extend({ address_list: endpoints });

/** tRPC-Go's own keys load with any value, so those that are `ignored` here and have an effect are read leniently. */
export const polarisSelectorKeys = polarisKeys.extend({
  ...z
    .object({
      timeout: milliseconds,
      cache_dir: text,
      discovery: z.object({ refresh_interval: milliseconds.optional() }),
      service_router: z.object({
        percent_of_min_instances: ratio.optional(),
        failover: choice("none", "all").optional(),
        sets: choice("always", "setrouter").optional(),
        ...ignoring("nearby_matchlevel", "need_return_all_nodes"),
      }),
      circuitbreaker: z
        .object({
          chain: listOf(choice("errorcount", "errorrate")),
          errorCount: z.object({ continuousErrorThreshold: positive.optional(), ...WINDOW }),
          errorRate: z.object({ errorRateThreshold: ratio.optional(), requestVolumeThreshold: ignored, ...WINDOW }),
          sleepWindow: period,
          successCountAfterHalfOpen: positive,
          ...ignoring("requestCountAfterHalfOpen", "checkPeriod"),
        })
        .partial(),
    })
    .partial().shape,
  ...ignoring("default", "enable_servicerouter", "enable_canary", "enable_trans_meta", "report_timeout"),
  ...ignoring("loadbalance", "service_expire_time", "log_dir", "logs", "persistDir", "bind_ip"),
});
type SelectorKeys = z.output<typeof polarisSelectorKeys> & { readonly at: Locator };

const NO_OWN_LOG = "what concerns Polaris goes to the gateway's log";
const OWN_BREAKER = "the gateway's breaker has its own; see docs/resilience.md";
/** The keys that change what tRPC-Gateway does and have no effect here, with what happens instead. */
const UNAPPLIED: Readonly<Record<string, string>> = {
  debug: NO_OWN_LOG,
  log_dir: NO_OWN_LOG,
  logs: NO_OWN_LOG,
  cluster_service: "only the servers in address_list are asked",
  bind_ip: "Polaris is not asked where this address is; set instance_location",
  report_timeout: "every timeout counts against an instance",
  "circuitbreaker.checkPeriod": OWN_BREAKER,
  "circuitbreaker.requestCountAfterHalfOpen": OWN_BREAKER,
  "circuitbreaker.errorCount.metricStatTimeWindow": OWN_BREAKER,
  "circuitbreaker.errorCount.metricNumBuckets": OWN_BREAKER,
  "circuitbreaker.errorRate.metricStatTimeWindow": OWN_BREAKER,
  "circuitbreaker.errorRate.metricNumBuckets": OWN_BREAKER,
  "circuitbreaker.errorRate.requestVolumeThreshold": OWN_BREAKER,
};

export function readPolarisSelector(
  value: unknown,
  at: Locator,
  problems: Problems,
  configuration: Configuration,
): (SelectorSection & { readonly settings: PolarisSettings }) | undefined {
  const keys = readSection(polarisSelectorKeys, value, at, problems);
  if (keys === undefined) return undefined;
  warnOfPolarisKeys(value, at, problems);
  if (readLeniently(keys, "enable_canary", flag, problems) === false)
    problems.warn(
      at.in("enable_canary"),
      "enable_canary is ignored: instances with a canary label are always set apart",
    );
  const { chain = ["errorcount", "errorrate"], errorCount, errorRate, ...rest } = keys.circuitbreaker ?? {};
  const rate = errorRate?.errorRateThreshold;
  const breaker = {
    failures: chain.includes("errorcount") ? errorCount?.continuousErrorThreshold : NEVER,
    failureRate: chain.includes("errorrate") ? (rate ? rate * 100 : undefined) : NEVER,
    openMs: rest.sleepWindow,
    probes: rest.successCountAfterHalfOpen,
  };
  return {
    settings: {
      ...polarisAccessOf(keys, keys.discovery?.refresh_interval || 2000),
      cacheDir: cacheDirOf(keys.cache_dir ?? readLeniently(keys, "persistDir", text, problems), at),
      routing: routingOf(keys, configuration, problems),
    },
    defaults: { breaker, panicRatio: keys.service_router?.percent_of_min_instances },
  };
}

const knownSettings: WeakMap<Configuration, PolarisSettings | undefined> = new WeakMap();

/** The selector's settings, for a plugin that asks Polaris too. Their problems are reported with the selector. */
export function polarisSettingsIn(configuration: Configuration): PolarisSettings | undefined {
  if (!knownSettings.has(configuration)) {
    const section = selectorSectionIn(configuration);
    const read = section && readPolarisSelector(section.value, section.at, new Problems(), configuration);
    knownSettings.set(configuration, read?.settings);
  }
  return knownSettings.get(configuration);
}

function selectorSectionIn({ settings }: Configuration): { readonly value: unknown; readonly at: Locator } | undefined {
  return POLARIS_NAMES.map((name) => settings.get(`selector.${name}`)).find(Boolean);
}

export function polarisAccessOf(
  keys: z.output<typeof polarisKeys> & { readonly timeout?: number },
  periodMs: number,
): PolarisAccess {
  const prefersHttp = String(keys.protocol).trim().toLowerCase() === "http";
  return {
    servers: keys.address_list.map((server) => serversFor(server, prefersHttp)),
    timeoutMs: (keys.connect_timeout || 1000) + (keys.message_timeout || keys.timeout || 1000),
    token: keys.token || undefined,
    periodMs: Math.max(10, periodMs),
  };
}

export function warnOfPolarisKeys(section: unknown, at: Locator, problems: Problems): void {
  for (const [name, instead] of Object.entries(UNAPPLIED)) {
    const path = name.split(".");
    const written = path.reduce<unknown>((map, key) => (isMap(map) ? map[key] : undefined), section);
    if (written !== undefined && written !== "" && flag.safeParse(written).data !== false)
      problems.warn(at.in(...path), `${path.at(-1)} is ignored: ${instead}`);
  }
}

/** A file that names the usual gRPC port also works where only the usual HTTP port beside it can be reached. */
function serversFor(server: RegistryServer, prefersHttp: boolean): PolarisServer[] {
  const { port } = server.address;
  const address = { ...server.address, port: PORTS.http };
  const beside = port === PORTS.grpc ? { name: formatAddress(address), address } : undefined;
  const both: PolarisServer[] = [
    { ...server, api: "grpc" },
    { ...server, ...beside, api: "http" },
  ];
  return prefersHttp || port === PORTS.http ? both.reverse() : both;
}

function routingOf(keys: SelectorKeys, configuration: Configuration, problems: Problems): PolarisRouting {
  const { global, listeners } = configuration;
  const router = { ...keys.service_router, at: keys.at.in("service_router") };
  const nearbyLevel = readLeniently(router, "nearby_matchlevel", choice(...LOCATION_LEVELS), problems);
  const { region = "", zone = "", campus = "" } = readLeniently(keys, "instance_location", location, problems) ?? {};
  const isLocated = region !== "" && zone !== "" && campus !== "";
  if (!isLocated && (region || zone || campus || nearbyLevel))
    problems.warn(
      region || zone || campus ? keys.at.in("instance_location") : router.at.in("nearby_matchlevel"),
      "nearby routing is off, since Polaris is not asked where the gateway is; give instance_location a region, a zone and a campus",
    );
  return {
    appliesRules: readLeniently(keys, "enable_servicerouter", flag, problems) ?? true,
    failsOver: router.failover === "all",
    readsMetadata: readLeniently(keys, "enable_trans_meta", flag, problems) ?? false,
    namespace: global?.namespace || DEFAULT_NAMESPACE,
    envName: readLeniently(global, "env_name", text, problems) ?? "",
    callers: [...new Set(listeners.flatMap(({ name }) => name || []))],
    location: isLocated ? { region, zone, campus } : undefined,
    nearbyLevel: nearbyLevel ?? "zone",
    sets: router.sets,
  };
}
