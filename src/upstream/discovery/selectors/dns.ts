import { lookup as lookUp, Resolver } from "node:dns/promises";
import { isIP } from "node:net";
import type { Instance, Lookup, Selector } from "../../../api/selector.ts";
import type { DnsSettings } from "../../../config/registries.ts";
import { pause } from "../../backoff.ts";
import { listedInstances } from "./fixed.ts";

const REFRESH_MS = 5000;
const QUERY = { timeout: 1000, tries: 2 } as const;

/** `dns://HOST:PORT`, or a list as `ip://` takes: every address of each name is an instance. */
export const dnsSelector: Selector<DnsSettings | undefined> = {
  name: "dns",
  check: listedInstances,
  async *instances(lookup: Lookup<DnsSettings | undefined>, signal: AbortSignal): AsyncGenerator<Instance[]> {
    const { servers = [], refreshMs = REFRESH_MS } = lookup.settings ?? {};
    const resolve = servers.length === 0 ? bySystem : byServers(servers);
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
  return (await lookUp(name, { all: true })).map(({ address }) => address);
}

function byServers(servers: readonly string[]): (name: string) => Promise<string[]> {
  const resolver = new Resolver(QUERY);
  resolver.setServers(servers);
  return async (name) => (await anyOf([resolver.resolve4(name), resolver.resolve6(name)])).flat();
}

/** Waits for all, and fails only if all do. */
async function anyOf<Value>(promises: readonly Promise<Value>[]): Promise<Value[]> {
  const results = await Promise.allSettled(promises);
  await Promise.any(promises).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
  return results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
}
