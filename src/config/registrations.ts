import { z } from "zod";
import type { EtcdSettings } from "../etcd/settings.ts";
import type { Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import type { Configuration } from "./configuration.ts";
import type { Locator } from "./document.ts";
import { countOf, entriesOf, flag, integer, milliseconds, orValue, text } from "./fields.ts";
import { leniently } from "./lenient.ts";
import { textMap } from "./naming.ts";
import {
  DEFAULT_NAMESPACE,
  POLARIS_NAMES,
  type PolarisAccess,
  polarisAccessOf,
  polarisKeys,
  warnOfPolarisKeys,
} from "./polaris.ts";
import { etcdKeys, etcdSettingsOf } from "./registries.ts";
import { readSection } from "./sections.ts";
import { parseAddress } from "./values.ts";

interface Listing {
  /** The name of the service, and of the listener that serves it. */
  readonly name: string;
  readonly weight: number;
  readonly metadata: Readonly<Record<string, string>> | undefined;
  /** The address to register for a listener that is bound to every address. */
  readonly localIp: string | undefined;
}

export interface EtcdRegistration extends Listing {
  readonly registry: "etcd";
  readonly settings: EtcdSettings;
  readonly ttlSeconds: number;
}

export interface PolarisRegistration extends Listing {
  readonly registry: "polaris";
  readonly settings: PolarisAccess;
  readonly namespace: string;
  readonly token: string | undefined;
  readonly instanceId: string | undefined;
  /** If not, someone else has registered the instance, and it only sends heartbeats. */
  readonly registersSelf: boolean;
  readonly sendsHeartbeats: boolean;
  readonly location: Readonly<Record<string, string>> | undefined;
  /** Announced in place of the listener's. */
  readonly address: { readonly host: string; readonly port: number } | undefined;
}

/** One listener's entry in one registry, as plain data. */
export type Registration = EtcdRegistration | PolarisRegistration;

const listing = { name: text, weight: integer(0, 1_000_000).optional(), metadata: textMap.optional() };
export const etcdRegistryKeys = etcdKeys.extend({
  service: entriesOf(orValue("name", z.object({ ...listing, ttl: countOf("seconds", 86_400).optional() }))).optional(),
});
const hostAndPort = text.refine((value) => value === "" || parseAddress(value) !== undefined, "expected HOST:PORT");
const polarisServiceKeys = z
  .object({ namespace: text, token: text, instance_id: text, bind_address: hostAndPort, prefer_bind_address: flag })
  .partial()
  .extend(listing);
export const polarisRegistryKeys = polarisKeys.extend({
  register_self: flag.optional(),
  disable_health_check: flag.optional(),
  heartbeat_interval: milliseconds.optional(),
  instance_location: textMap.optional(),
  service: entriesOf(orValue("name", polarisServiceKeys)).optional(),
});

/** What `plugins.registry` asks for. A section with errors draws warnings, since the gateway can serve without it. */
export function planRegistrations(configuration: Configuration, problems: Problems): Registration[] {
  const listeners = configuration.listeners.flatMap(({ name }) => name ?? []);
  return ["etcd", ...POLARIS_NAMES].flatMap((registry) => {
    const section = configuration.settings.get(`registry.${registry}`);
    if (section === undefined) return [];
    const read = registry === "etcd" ? readEtcd : readPolaris;
    const found = leniently(problems, "until then nothing is registered there", (own) =>
      read(section.value, section.at, configuration, own),
    );
    return (found ?? []).filter(({ name }, index) => {
      if (listeners.includes(name)) return true;
      const fix = didYouMean(name, listeners) || "; give one under server.service that name";
      problems.warn(section.at.in("service", index, "name"), `no listener is named "${name}"${fix}`);
      return false;
    });
  });
}

function readEtcd(value: unknown, at: Locator, { global }: Configuration, problems: Problems): Registration[] {
  const keys = readSection(etcdRegistryKeys, value, at, problems);
  if (keys === undefined) return [];
  const settings = etcdSettingsOf(keys, problems);
  return (keys.service ?? []).map(({ name, weight, metadata, ttl }) => ({
    registry: "etcd",
    settings,
    name,
    weight: weight || 1,
    metadata,
    localIp: global?.local_ip,
    ttlSeconds: ttl || 5,
  }));
}

function readPolaris(value: unknown, at: Locator, { global }: Configuration, problems: Problems): Registration[] {
  const keys = readSection(polarisRegistryKeys, value, at, problems);
  if (keys === undefined) return [];
  warnOfPolarisKeys(value, at, problems);
  // tRPC-Go cuts it to whole seconds, so less than one counts as unset.
  const interval = keys.heartbeat_interval ?? 0;
  const settings = polarisAccessOf(keys, interval < 1000 ? 5000 : interval);
  return (keys.service ?? []).map((service) => ({
    registry: "polaris",
    settings,
    name: service.name,
    weight: service.weight ?? 100,
    metadata: service.metadata,
    localIp: global?.local_ip,
    namespace: service.namespace || global?.namespace || DEFAULT_NAMESPACE,
    token: service.token || undefined,
    instanceId: service.instance_id || undefined,
    registersSelf: keys.register_self ?? false,
    sendsHeartbeats: !keys.disable_health_check,
    location: keys.instance_location,
    address: service.prefer_bind_address ? parseAddress(service.bind_address ?? "") : undefined,
  }));
}
