import { isIP } from "node:net";
import { z } from "zod";
import type { EtcdSettings } from "../etcd/settings.ts";
import type { Problems } from "../files/problems.ts";
import type { Configuration } from "./configuration.ts";
import type { Located, Locator } from "./document.ts";
import { countOf, ignoring, listOf, milliseconds, text } from "./fields.ts";
import { period } from "./keys/upstream.ts";
import { leniently } from "./lenient.ts";
import { POLARIS_NAMES, readPolarisSelector } from "./polaris.ts";
import { balancerName } from "./policy.ts";
import { cacheDirOf, endpoints, SYSTEM_TLS } from "./registry-fields.ts";
import { readSection } from "./sections.ts";
import type { SelectorSection } from "./targets.ts";
import { readCertificate, readPem } from "./tls.ts";
import { parseAddress } from "./values.ts";

/** The sections of the framework file's `plugins` that say how to reach etcd and DNS, and which selector has which. */

export interface DnsSettings {
  /** The DNS servers to ask. With undefined, the system chooses. */
  readonly servers?: readonly string[];
  readonly refreshMs?: number;
  readonly cacheDir?: string;
}

/** The space is tRPC-Go's. */
const ETCD_PREFIX = " trpc/registry/services/";

const etcdAccessKeys = z
  .object({ username: text, password: text, tls: z.object({ cafile: text, certfile: text, keyfile: text }).partial() })
  .partial();
export const etcdKeys = etcdAccessKeys.extend({
  address: endpoints,
  timeout: countOf("seconds", 3600).optional(),
  Prefix: text.optional(),
});
export const etcdSelectorKeys = etcdKeys.extend({
  cache_dir: text.optional(),
  load_balance: z.object({ name: balancerName.optional() }).optional(),
});
export const etcdRoutesKeys = etcdAccessKeys.extend({
  endpoints,
  dialtimeout: milliseconds.optional(),
  ...ignoring("autosyncinterval", "dialkeepalivetime", "dialkeepalivetimeout", "rejectoldcluster"),
  ...ignoring("maxcallsendmsgsize", "maxcallrecvmsgsize", "permitwithoutstream"),
});

const nameServer = text.refine(
  (server) => isIP(server) !== 0 || (isIP(parseAddress(server)?.host ?? "") !== 0 && !/:0+$/.test(server)),
  "expected a name server's IP address, with or without a port",
);
export const dnsKeys = z.object({ servers: listOf(nameServer), refresh_interval: period, cache_dir: text }).partial();

type SectionReader = (
  value: unknown,
  at: Locator,
  problems: Problems,
  configuration: Configuration,
) => SelectorSection | undefined;

const READERS: ReadonlyMap<string, SectionReader> = new Map<string, SectionReader>([
  ["dns", readDns],
  ["etcd", readEtcd],
  ...POLARIS_NAMES.map((name): [string, SectionReader] => [name, readPolarisSelector]),
]);

/** The selectors' sections, by scheme. A module's selector checks its own; the built-in ones' are checked here. */
export function selectorSections(configuration: Configuration, problems: Problems): Map<string, SelectorSection> {
  const sections = new Map<string, SelectorSection>();
  for (const [path, { value, at }] of configuration.settings) {
    if (!path.startsWith("selector.")) continue;
    const name = path.slice("selector.".length);
    const read = READERS.get(name);
    const section = read
      ? leniently(problems, "until then this section is ignored", (own) => read(value, at, own, configuration))
      : { settings: value };
    if (section !== undefined) sections.set(name, section);
  }
  const polaris = sections.get("polarismesh") ?? sections.get("polaris");
  for (const name of POLARIS_NAMES) if (polaris && !sections.has(name)) sections.set(name, polaris);
  return sections;
}

function readDns(value: unknown, at: Locator, problems: Problems): SelectorSection | undefined {
  const keys = readSection(dnsKeys, value, at, problems);
  return (
    keys && {
      settings: {
        servers: keys.servers,
        refreshMs: keys.refresh_interval,
        cacheDir: cacheDirOf(keys.cache_dir, at),
      } satisfies DnsSettings,
    }
  );
}

function readEtcd(value: unknown, at: Locator, problems: Problems): SelectorSection | undefined {
  const keys = readSection(etcdSelectorKeys, value, at, problems);
  return (
    keys && {
      settings: { ...etcdSettingsOf(keys, problems), cacheDir: cacheDirOf(keys.cache_dir, at) },
      defaults: { balancer: keys.load_balance?.name },
    }
  );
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
