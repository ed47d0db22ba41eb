import { posix } from "node:path";
import { z } from "zod";
import type { Address, Log } from "../../../codecs/core/index.ts";
import { formatAddress } from "../../../codecs/transport/index.ts";
import type { Instance, Lookup, Selector } from "../../api/selector.ts";
import type { EtcdRegistration } from "../../config/registrations.ts";
import { parseAddress } from "../../config/values.ts";
import { followKeys, type Stored } from "../../etcd/keys.ts";
import { base64, withEtcd } from "../../etcd/session.ts";
import type { EtcdSettings } from "../../etcd/settings.ts";
import { pause } from "../backoff.ts";
import type { RegistryEntry } from "./entry.ts";

/** Services in etcd, in the layout of tRPC-Go's naming plugin. */

/** When a whole fleet starts, its keys are taken in batches. */
const SETTLE_MS = 50;

const node = z.object({
  name: z.string().nullish(),
  address: z.string(),
  metadata: z.record(z.string(), z.string()).nullish(),
  weight: z.number().min(0).nullish(),
});

export const etcdSelector: Selector<EtcdSettings | undefined> = {
  name: "etcd",
  check: settingsOf,
  async *instances(
    lookup: Lookup<EtcdSettings | undefined>,
    signal: AbortSignal,
    log: Log,
  ): AsyncGenerator<Instance[]> {
    const settings = settingsOf(lookup);
    const parsed = new WeakMap<Stored, Instance | undefined>();
    for await (const keys of followKeys(settings, folderOf(settings, lookup.service), signal)) {
      // A process that restarts leaves its old key until the lease runs out. The newer one counts.
      const byAddress = new Map<string, Instance>();
      for (const [key, stored] of [...keys].sort(([, left], [, right]) => left.revision - right.revision)) {
        if (!parsed.has(stored)) parsed.set(stored, instanceOf(key, stored, lookup.service, log));
        const instance = parsed.get(stored);
        if (instance !== undefined) byAddress.set(formatAddress(instance.address), instance);
      }
      yield [...byAddress.values()];
      await pause(SETTLE_MS, signal);
    }
  },
};

export function etcdEntry(registration: EtcdRegistration, address: Address): RegistryEntry {
  const { settings, name, metadata = null, weight, ttlSeconds } = registration;
  const id = `${address.host}-${address.port}-${process.pid}`;
  const key = base64(folderOf(settings, name) + id);
  const value = base64(JSON.stringify({ name, id, address: formatAddress(address), metadata, weight }));
  // A renewal gets this long too, which leaves as much again to move from a silent member to another.
  const renewMs = (ttlSeconds * 1000) / 3;
  return {
    register: (signal: AbortSignal, registered: () => void): Promise<void> =>
      withEtcd(
        settings,
        async (etcd) => {
          const { id: lease } = await etcd.call<{ id: string }>("Lease/LeaseGrant", { seconds: ttlSeconds });
          await etcd.call("KV/Put", { key, value, lease });
          registered();
          for (;;) {
            await pause(renewMs, signal);
            const { seconds } = await etcd.call<{ seconds: string }>("Lease/LeaseKeepAlive", { id: lease }, renewMs);
            if (Number(seconds) <= 0) throw new Error("the lease has run out");
          }
        },
        signal,
      ),
    deregister: (signal: AbortSignal): Promise<unknown> =>
      withEtcd(settings, (etcd) => etcd.call("KV/DeleteRange", { key }), signal),
  };
}

function settingsOf({ settings }: Lookup<EtcdSettings | undefined>): EtcdSettings {
  if (settings !== undefined) return settings;
  throw new Error("etcd:// needs to know where etcd is; set plugins.selector.etcd.address in the framework file");
}

/** The prefix of a service's keys. It ends in a slash, or `a.B` would take in `a.B2`. */
function folderOf({ prefix }: EtcdSettings, service: string): string {
  return posix.join(prefix, service.replaceAll("/", "-"), "/");
}

function instanceOf(key: string, { value }: Stored, service: string, log: Log): Instance | undefined {
  try {
    const { name, address: text, metadata, weight } = node.parse(JSON.parse(value.toString()));
    const address = parseAddress(text);
    // `a/b` and `a-b` share a folder.
    if (name && name !== service) return undefined;
    if (address?.port) return { address, weight: weight || 1, metadata: metadata ?? undefined };
  } catch {
    // Reported below, as one without an address is.
  }
  log.warn({ key }, 'this key of etcd is passed over, since it is not JSON such as {"address":"HOST:PORT"}');
  return undefined;
}
