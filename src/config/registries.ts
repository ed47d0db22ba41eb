import { isIP } from "node:net";
import { z } from "zod";
import type { ClientTls } from "../../codecs/core/index.ts";
import { formatAddress } from "../../codecs/transport/index.ts";
import type { EtcdSettings, RegistryServer } from "../etcd/settings.ts";
import type { Problems } from "../files/problems.ts";
import type { Configuration } from "./configuration.ts";
import type { Located, Locator } from "./document.ts";
import { choice, countOf, ignored, ignoring, listOf, milliseconds, text } from "./fields.ts";
import { period, positive } from "./keys/upstream.ts";
import { leniently } from "./lenient.ts";
import { balancerName, NEVER } from "./policy.ts";
import { readSection } from "./sections.ts";
import type { SelectorSection } from "./targets.ts";
import { readCertificate, readPem } from "./tls.ts";
import { parseAddress, parseRatio, splitScheme } from "./values.ts";

/** The sections of the framework file's `plugins` that say how to reach etcd, Polaris and DNS. */

export interface PolarisSettings {
  /** The servers of Polaris's HTTP API. */
  readonly endpoints: readonly RegistryServer[];
  readonly timeoutMs: number;
  readonly token: string | undefined;
  /** Between two lookups, or two heartbeats. */
  readonly periodMs: number;
}

export interface DnsSettings {
  /** The DNS servers to ask. With undefined, the system chooses. */
  readonly servers?: readonly string[];
  readonly refreshMs?: number;
}

/** The space is tRPC-Go's. */
const ETCD_PREFIX = " trpc/registry/services/";
export const POLARIS_NAMES = ["polarismesh", "polaris"] as const;

const POLARIS_PORTS = { grpc: 8091, http: 8090 } as const;
const SYSTEM_TLS: ClientTls = { authorities: undefined, verify: true, certificates: [], serverName: undefined };

/** A list, or one text with commas. Each may start with `http://` or `https://`. */
const endpoints = listOf(text).transform((items, context) => {
  const all = items.flatMap((item) => item.split(",")).filter((item) => item.trim() !== "");
  if (all.length === 0) context.addIssue("expected HOST:PORT, got nothing");
  return all.flatMap((item): RegistryServer[] => {
    const [scheme, rest] = splitScheme(item);
    const name = rest.replace(/\/$/, "");
    const address = /^(https?)?$/.test(scheme) ? parseAddress(name) : undefined;
    if (address?.port) return [{ name, address, tls: scheme === "https" ? SYSTEM_TLS : undefined }];
    // What stands before an @ may be a password.
    context.addIssue(`expected HOST:PORT, got "${item.replace(/[^/]*@/, "…@")}"`);
    return [];
  });
});
const ratio = text
  .transform((value) => parseRatio(value) ?? -1)
  .refine((value) => value >= 0, "expected a ratio from 0 to 1");

const etcdAccessKeys = z
  .object({ username: text, password: text, tls: z.object({ cafile: text, certfile: text, keyfile: text }).partial() })
  .partial();
export const etcdKeys = etcdAccessKeys.extend({
  address: endpoints,
  timeout: countOf("seconds", 3600).optional(),
  Prefix: text.optional(),
});
export const etcdSelectorKeys = etcdKeys.extend({
  load_balance: z.object({ name: balancerName.optional() }).optional(),
});
export const etcdRoutesKeys = etcdAccessKeys.extend({
  endpoints,
  dialtimeout: milliseconds.optional(),
  ...ignoring("autosyncinterval", "dialkeepalivetime", "dialkeepalivetimeout", "rejectoldcluster"),
  ...ignoring("maxcallsendmsgsize", "maxcallrecvmsgsize", "permitwithoutstream"),
});

export const polarisKeys = z
  .object({
    token: text,
    connect_timeout: milliseconds,
    message_timeout: milliseconds,
    ...ignoring("protocol", "instance_location", "debug", "cluster_service"),
  })
  .partial()
  .extend({ address_list: endpoints });
const POLARIS_WINDOW = ignoring("metricStatTimeWindow", "metricNumBuckets");
const polarisSelectorKeys = polarisKeys.extend({
  ...z
    .object({
      timeout: milliseconds,
      discovery: z.object({ refresh_interval: milliseconds.optional() }),
      service_router: z.object({
        percent_of_min_instances: ratio.optional(),
        ...ignoring("nearby_matchlevel", "need_return_all_nodes"),
      }),
      circuitbreaker: z
        .object({
          chain: listOf(choice("errorcount", "errorrate")),
          errorCount: z.object({ continuousErrorThreshold: positive.optional(), ...POLARIS_WINDOW }),
          errorRate: z.object({
            errorRateThreshold: ratio.optional(),
            requestVolumeThreshold: ignored,
            ...POLARIS_WINDOW,
          }),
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

const nameServer = text.refine(
  (server) => isIP(server) !== 0 || (isIP(parseAddress(server)?.host ?? "") !== 0 && !/:0+$/.test(server)),
  "expected a name server's IP address, with or without a port",
);
const dnsKeys = z.object({ servers: listOf(nameServer), refresh_interval: period }).partial();

type SectionReader = (value: unknown, at: Locator, problems: Problems) => SelectorSection | undefined;

const READERS: ReadonlyMap<string, SectionReader> = new Map<string, SectionReader>([
  ["dns", readDns],
  ["etcd", readEtcd],
  ...POLARIS_NAMES.map((name): [string, SectionReader] => [name, readPolaris]),
]);

/** The selectors' sections, by scheme. A module's selector checks its own; the built-in ones' are checked here. */
export function selectorSections({ settings }: Configuration, problems: Problems): Map<string, SelectorSection> {
  const sections = new Map<string, SelectorSection>();
  for (const [path, { value, at }] of settings) {
    if (!path.startsWith("selector.")) continue;
    const name = path.slice("selector.".length);
    const read = READERS.get(name);
    const section = read
      ? leniently(problems, "until then this section is ignored", (own) => read(value, at, own))
      : { settings: value };
    if (section !== undefined) sections.set(name, section);
  }
  const polaris = sections.get("polarismesh") ?? sections.get("polaris");
  for (const name of POLARIS_NAMES) if (polaris && !sections.has(name)) sections.set(name, polaris);
  return sections;
}

function readDns(value: unknown, at: Locator, problems: Problems): SelectorSection | undefined {
  const keys = readSection(dnsKeys, value, at, problems);
  return keys && { settings: { servers: keys.servers, refreshMs: keys.refresh_interval } satisfies DnsSettings };
}

function readEtcd(value: unknown, at: Locator, problems: Problems): SelectorSection | undefined {
  const keys = readSection(etcdSelectorKeys, value, at, problems);
  return keys && { settings: etcdSettingsOf(keys, problems), defaults: { balancer: keys.load_balance?.name } };
}

function readPolaris(value: unknown, at: Locator, problems: Problems): SelectorSection | undefined {
  const keys = readSection(polarisSelectorKeys, value, at, problems);
  if (keys === undefined) return undefined;
  const { chain = ["errorcount", "errorrate"], errorCount, errorRate, ...rest } = keys.circuitbreaker ?? {};
  const rate = errorRate?.errorRateThreshold;
  const breaker = {
    failures: chain.includes("errorcount") ? errorCount?.continuousErrorThreshold : NEVER,
    failureRate: chain.includes("errorrate") ? (rate ? rate * 100 : undefined) : NEVER,
    openMs: rest.sleepWindow,
    probes: rest.successCountAfterHalfOpen,
  };
  return {
    settings: polarisSettingsOf(keys, keys.discovery?.refresh_interval || 2000),
    defaults: { breaker, panicRatio: keys.service_router?.percent_of_min_instances },
  };
}

/** Reads `plugins.config.etcd`, which has the keys of etcd's Go client. */
export function routeStoreSettingsOf(value: unknown, at: Locator, problems: Problems): EtcdSettings | undefined {
  const keys = readSection(etcdRoutesKeys, value, at, problems);
  if (keys === undefined) return undefined;
  const settings = problems.attempt(() => etcdSettingsOf({ ...keys, address: keys.endpoints }, problems));
  return settings && { ...settings, timeoutMs: keys.dialtimeout || settings.timeoutMs };
}

export function etcdSettingsOf(keys: Located<z.output<typeof etcdKeys>>, problems: Problems): EtcdSettings {
  const { address, timeout, username, password = "", Prefix: prefix } = keys;
  const { cafile, certfile, keyfile } = keys.tls ?? {};
  const at = keys.at.in("tls");
  if (!cafile && (certfile || keyfile)) problems.warn(at, "these files are not used until cafile is set");
  const tls = cafile && {
    ...SYSTEM_TLS,
    authorities: [readPem(cafile, at.in("cafile"), problems)],
    certificates: certfile || keyfile ? [readCertificate(certfile, keyfile, at, problems)] : [],
  };
  return {
    endpoints: address.map((endpoint) => ({ ...endpoint, tls: tls || endpoint.tls })),
    timeoutMs: (timeout || 5) * 1000,
    // With no password, etcd takes the user from the certificate.
    auth: username && password ? { name: username, password } : undefined,
    prefix: prefix || ETCD_PREFIX,
  };
}

export function polarisSettingsOf(
  keys: z.output<typeof polarisKeys> & { readonly timeout?: number },
  periodMs: number,
): PolarisSettings {
  return {
    endpoints: keys.address_list.map(atHttpPort),
    timeoutMs: (keys.connect_timeout || 1000) + (keys.message_timeout || keys.timeout || 1000),
    token: keys.token || undefined,
    periodMs: Math.max(10, periodMs),
  };
}

/** Files for tRPC-Go name the gRPC port. */
function atHttpPort(endpoint: RegistryServer): RegistryServer {
  if (endpoint.address.port !== POLARIS_PORTS.grpc) return endpoint;
  const address = { ...endpoint.address, port: POLARIS_PORTS.http };
  return { ...endpoint, name: formatAddress(address), address };
}
