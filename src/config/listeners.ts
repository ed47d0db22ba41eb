import { networkInterfaces } from "node:os";
import { type Address, type Formats, type Front, type ListenOptions, UNIX_SOCKET } from "../../codecs/core/index.ts";
import { addressMatcher, DEFAULT_FORWARD_HEADERS, type Profile, profileOf } from "../../codecs/protocols/index.ts";
import { formatAddress } from "../../codecs/transport/index.ts";
import type { Registry } from "../api/registry.ts";
import { formatPlace, ProblemFound, type Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import type { Configuration } from "./configuration.ts";
import type { Located } from "./document.ts";
import type { ListenerEntry } from "./keys.ts";
import { type MetadataRules, planMetadata } from "./metadata-keys.ts";
import { listenerNetworks } from "./networks.ts";
import { serverTlsOf } from "./tls.ts";
import { isLoopback, parseAddress, parseSize, splitScheme } from "./values.ts";

export interface ListenerPlan {
  readonly entry: Located<ListenerEntry>;
  readonly front: Front;
  readonly options: ListenOptions;
  /** The formats that the listener's callers may send. */
  readonly formats: Formats;
  /** The caller's name, for calls that bring none. */
  readonly name: string;
  readonly timeoutMs: number;
  readonly profile: Profile;
  readonly metadata: MetadataRules;
  readonly hasRequestIds: boolean;
  readonly hasAccessLog: boolean;
}

const MIB: number = 2 ** 20;
const DEFAULT_MAX_CONNECTIONS = 262_144;
/** Longer than the 60 s of load balancers, so that it is never we who close first. */
const DEFAULT_IDLE_MS = 65_000;

export function planListeners(configuration: Configuration, registry: Registry, problems: Problems): ListenerPlan[] {
  const plans = configuration.listeners.flatMap(
    (entry) => problems.attempt(() => planListener(withUrlRead(entry), configuration, registry, problems)) ?? [],
  );
  const byAddress = new Map<string, ListenerPlan>();
  for (const plan of plans.filter(({ options }) => options.address.port !== 0)) {
    const address = formatAddress(plan.options.address);
    for (const network of plan.options.networks ?? []) {
      const rival = byAddress.get(`${network} ${address}`);
      if (rival !== undefined)
        problems.error(
          plan.entry.at,
          `${address} is also the address of the listener at ${formatPlace(rival.entry.at)}; change one`,
        );
      byAddress.set(`${network} ${address}`, plan);
    }
  }
  return plans;
}

/** The protocol that each scheme of an `address` stands for, unless the listener names its own. */
const PROTOCOL_BY_SCHEME: ReadonlyMap<string, string | undefined> = new Map([
  ...["http", "https", "grpc", "grpcs"].map((scheme): [string, string] => [scheme, "http"]),
  ["trpc", "trpc"],
  ["trpcs", "trpc"],
  ["tcp", undefined],
]);

function withUrlRead(entry: Located<ListenerEntry>): Located<ListenerEntry> {
  const { address = "", at } = entry;
  if (/^unix:(?!\d+$)/i.test(address)) return { ...entry, address: address.replace(/^unix:(\/\/)?/i, "unix://") };
  const [scheme, rest] = splitScheme(address);
  if (!PROTOCOL_BY_SCHEME.has(scheme)) return entry;
  if (scheme.endsWith("s") && !entry.tls_cert && !entry.certificates?.length)
    throw new ProblemFound(
      at.in("address"),
      `${scheme}:// needs a certificate; set tls_cert and tls_key on the listener`,
    );
  return { ...entry, address: rest, protocol: entry.protocol ?? PROTOCOL_BY_SCHEME.get(scheme) };
}

function planListener(
  entry: Located<ListenerEntry>,
  configuration: Configuration,
  registry: Registry,
  problems: Problems,
): ListenerPlan {
  const { server, global } = configuration;
  const protocol = entry.protocol ?? server?.protocol ?? "trpc";
  const front = registry.frontNamed(protocol) ?? registry.frontNamed(protocol.trim().toLowerCase());
  if (front === undefined) {
    const known = [...registry.fronts.keys()];
    throw new ProblemFound(
      entry.at.in("protocol"),
      `protocol: expected one of ${known.join(", ")}, got "${protocol}"${didYouMean(protocol, known)}`,
    );
  }
  const isPublic = entry.profile === "public";
  const answersAsGo = entry.profile === "trpc-go";
  if (answersAsGo && (!front.servesHttp || front.profile !== undefined))
    problems.error(entry.at.in("profile"), `profile: trpc-go is not for the protocol ${protocol}; set protocol: http`);
  const profile = profileOf(front, { isPublic, answersAsGo, errorFormat: entry.error_format });
  const sizeOf = (key: "max_request_body_size" | "read_buffer_size"): number | undefined =>
    readSize(entry, key, profile, problems);
  const bodyLimit = sizeOf("max_request_body_size");
  const options: ListenOptions = {
    address: addressOf(entry, configuration),
    networks: listenerNetworks(entry, server, front),
    tls: serverTlsOf(entry, problems),
    maxRequestBytes: bodyLimit ?? profile.maxRequestBytes,
    maxStreamedBytes: bodyLimit ?? Number.POSITIVE_INFINITY,
    maxHeaderBytes: Math.min(sizeOf("read_buffer_size") ?? profile.maxHeaderBytes, 16 * MIB),
    maxConnections: entry.max_cons || (front.defaults?.maxConnections ?? DEFAULT_MAX_CONNECTIONS),
    maxConnectionsPerAddress: entry.max_cons_per_ip || Number.POSITIVE_INFINITY,
    idleMs: (profile.readsIdleTime && entry.idletime) || (front.defaults?.idleMs ?? DEFAULT_IDLE_MS),
    ignoreCallerTimeout: entry.disable_request_timeout ?? false,
    forwardHeaders: entry.forward_headers ?? DEFAULT_FORWARD_HEADERS,
    trustedProxies: checkedProxies(entry),
    production: profile.hidesPrivateDetail ?? global?.namespace?.toLowerCase() === "production",
    isPublic,
    answersAsGo,
    replyHeaders: entry.reply_headers ?? profile.defaults?.reply_headers,
    errorFormat: entry.error_format,
    shedsLoad: server?.adaptive ?? true,
  };
  if (entry.profile === undefined) warnIfReachable(entry, front, options.address, problems);
  return {
    entry,
    front,
    options,
    formats: registry,
    profile,
    metadata: planMetadata(entry, profile, options.replyHeaders, problems),
    hasRequestIds: entry.request_id ?? profile.defaults?.request_id ?? false,
    hasAccessLog: entry.access_log ?? profile.defaults?.access_log ?? false,
    name: entry.name ?? "trpc.bridge.gateway.Gateway",
    timeoutMs: entry.timeout || server?.timeout || 0,
  };
}

/** The default profile believes its callers, which is right only if someone has decided so. */
function warnIfReachable({ at }: Located<ListenerEntry>, front: Front, address: Address, problems: Problems): void {
  if (!front.servesHttp || front.profile !== undefined || address.port === UNIX_SOCKET || isLoopback(address.host))
    return;
  problems.warn(
    at,
    `other machines can reach ${formatAddress(address)}, and its listener names no profile; set profile: public ` +
      "(--public) if browsers or strangers call it, or else profile: internal (--no-public)",
  );
}

/** tRPC-Gateway passes over a size that has no unit, and its users' files rely on that without knowing. */
function readSize(
  entry: Located<ListenerEntry>,
  key: "max_request_body_size" | "read_buffer_size",
  { lenientSizes }: Profile,
  problems: Problems,
): number | undefined {
  const text = entry[key];
  if (text === undefined) return undefined;
  const size = lenientSizes && /^[\d.\s]*$/.test(text) ? undefined : parseSize(text);
  if (size) return size;
  const message = `${key}: expected a size such as 10M, got "${text}"`;
  if (lenientSizes) problems.warn(entry.at.in(key), `${message}; as in tRPC-Gateway, the default applies`);
  else problems.error(entry.at.in(key), message);
  return undefined;
}

function addressOf(entry: Located<ListenerEntry>, { server, global, listeners }: Configuration): Address {
  const { at, address, port } = entry;
  const network = entry.network ?? server?.network;
  const everywhere = network?.endsWith("6") ? "::" : "0.0.0.0";
  if (address) {
    if (network === "unix" || address.startsWith("unix://"))
      return { host: address.replace("unix://", ""), port: UNIX_SOCKET };
    const parsed = parseAddress(address, address.includes(":") ? everywhere : "127.0.0.1");
    if (parsed === undefined) throw new ProblemFound(at.in("address"), `expected HOST:PORT, got "${address}"`);
    return parsed;
  }
  if (port === undefined) throw new ProblemFound(at.in("port"), "a listener needs a port or an address; add one");
  if (entry.ip && /\/|^[^:]*:\d+$/.test(entry.ip))
    throw new ProblemFound(at.in("ip"), `ip: expected a host alone, got "${entry.ip}"; HOST:PORT goes under address`);
  const host =
    entry.ip?.replace(/^\[(.*)\]$/, "$1").replace(/^\*$/, everywhere) ||
    (entry.nic && addressOfNic(entry)) ||
    global?.local_ip ||
    listeners.find(({ ip }) => ip)?.ip ||
    everywhere;
  return { host, port };
}

/** The interface's first IPv4 address, or else its first of any kind. */
export function addressOfInterface(nic: string): string | undefined {
  const addresses = new Map(Object.entries(networkInterfaces())).get(nic) ?? [];
  return (addresses.find(({ family }) => family === "IPv4") ?? addresses[0])?.address;
}

function addressOfNic({ nic = "", at }: Located<ListenerEntry>): string {
  const address = addressOfInterface(nic);
  if (address !== undefined) return address;
  throw new ProblemFound(
    at.in("nic"),
    `the interface "${nic}" has no address; choose from ${Object.keys(networkInterfaces()).join(", ")}`,
  );
}

function checkedProxies({ trusted_proxies: blocks = [], at }: Located<ListenerEntry>): string[] {
  for (const [index, block] of blocks.entries()) {
    try {
      addressMatcher([block]);
    } catch {
      throw new ProblemFound(
        at.in("trusted_proxies", index),
        `expected an address or a block such as 10.0.0.0/8, got "${block}"`,
      );
    }
  }
  return blocks;
}
