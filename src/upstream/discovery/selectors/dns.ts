import dns from "node:dns/promises";
import { isIP } from "node:net";
import { needDescriptors } from "../../../../codecs/util/index.ts";
import type { Instance, Lookup, Selector } from "../../../api/selector.ts";
import type { DnsSettings } from "../../../config/registries.ts";
import { pause } from "../../backoff.ts";
import { listedInstances } from "./fixed.ts";

const REFRESH_MS = 5000;
const QUERY = { timeout: 1000, tries: 2 } as const;
/** The system's resolver opens a few files and a socket. */
const SYSTEM_DESCRIPTORS = 4;

/** Gives a name's addresses, and none if the name does not exist. It rejects if that cannot be found out. */
type Resolve = (name: string) => Promise<string[]>;

/** `dns://HOST:PORT`, or a list as `ip://` takes: every address of each name is an instance. */
export const dnsSelector: Selector<DnsSettings | undefined> = {
  name: "dns",
  check: listedInstances,
  whyEmpty: ({ service }) => `ENOTFOUND ${service}: the name does not exist, or has no address`,
  async *instances(lookup: Lookup<DnsSettings | undefined>, signal: AbortSignal): AsyncGenerator<Instance[]> {
    const { servers = [], refreshMs = REFRESH_MS } = lookup.settings ?? {};
    const resolve: Resolve = servers.length === 0 ? bySystem : byServers(servers);
    const names = listedInstances(lookup);
    // One name that fails keeps its last addresses, and does not hold back the others.
    const known = new Map<Instance, Instance[]>();
    for (;;) {
      const refresh = async (name: Instance): Promise<unknown> =>
        known.set(name, isIP(name.address.host) ? [name] : instancesAt(name, await resolve(name.address.host)));
      await anyOf(names.map(refresh));
      yield names.flatMap((name) => known.get(name) ?? []);
      await pause(refreshMs, signal);
    }
  },
};

/** A name with both kinds of address mostly has one of each for a machine, so IPv6 stands by. */
function instancesAt(name: Instance, addresses: readonly string[]): Instance[] {
  const { host: hostName, port } = name.address;
  return [...new Set(addresses)]
    .sort()
    .map((host) => ({ ...name, address: { host, port }, hostName, priority: isIP(host) === 6 ? 1 : 0 }));
}

async function bySystem(name: string): Promise<string[]> {
  try {
    return (await dns.lookup(name, { all: true })).map(({ address }) => address);
  } catch (thrown) {
    if (Object(thrown).code !== "ENOTFOUND") throw thrown;
    // The system says the same when it has no descriptor to ask with.
    needDescriptors(SYSTEM_DESCRIPTORS);
    return [];
  }
}

/** A and AAAA are asked apart, and the kind whose query fails keeps its last addresses. */
function byServers(servers: readonly string[]): Resolve {
  const resolver = new dns.Resolver(QUERY);
  resolver.setServers(servers);
  const known = new Map<string, string[][]>();
  return async (name) => {
    const results = await Promise.allSettled([resolver.resolve4(name), resolver.resolve6(name)]);
    const codes = results.map((result) => (result.status === "rejected" ? Object(result.reason).code : undefined));
    const isAbsent = (kind: number): boolean => codes[kind] === dns.NOTFOUND || codes[kind] === dns.NODATA;
    // That a name lacks one kind of address says nothing of the other.
    const failed = results.find((result, kind) => result.status === "rejected" && !isAbsent(kind));
    if (failed?.status === "rejected" && !codes.includes(undefined) && codes[0] !== dns.NOTFOUND) throw failed.reason;
    const byKind = results.map((result, kind) =>
      result.status === "fulfilled" ? result.value : isAbsent(kind) ? [] : (known.get(name)?.[kind] ?? []),
    );
    known.set(name, byKind);
    return byKind.flat();
  };
}

/** Waits for all, and fails only if all do. */
async function anyOf(promises: readonly Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(promises);
  await Promise.any(promises).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
}
