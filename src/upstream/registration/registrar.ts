import { networkInterfaces } from "node:os";
import { type Address, type Log, messageOf, UNIX_SOCKET } from "../../../codecs/core/index.ts";
import { formatAddress } from "../../../codecs/transport/index.ts";
import type { Registration } from "../../config/registrations.ts";
import { retryWithBackoff } from "../backoff.ts";
import { polarisEntry } from "../polaris/entry.ts";
import { etcdEntry } from "../registries/etcd.ts";

/** A registry that is down must not hold up the shutdown. It forgets the gateway when the heartbeats stop. */
const DEREGISTER_MS = 2000;
const EVERYWHERE: readonly string[] = ["0.0.0.0", "::"];

export interface NamedAddress {
  /** The listener's `name`. */
  readonly name: string | undefined;
  readonly address: Address;
}

/** Keeps the gateway's listeners in the registries. One serves the whole gateway, however many workers it has. */
export class Registrar {
  private readonly log: Log;
  private readonly deregistrations: (() => Promise<void>)[] = [];

  constructor(log: Log) {
    this.log = log;
  }

  /** Returns at once, and goes on trying for as long as a registry is down. */
  register(registrations: readonly Registration[], listeners: readonly NamedAddress[]): void {
    for (const registration of registrations) {
      for (const { name, address } of listeners) {
        if (name === registration.name && address.port !== UNIX_SOCKET)
          this.announce(registration, { host: reachableHost(address.host, registration.localIp), port: address.port });
      }
    }
  }

  /** Takes the listeners out of their registries. Never rejects. */
  async deregister(): Promise<void> {
    await Promise.all(this.deregistrations.splice(0).map((deregister) => deregister()));
  }

  private announce(registration: Registration, address: Address): void {
    const { log } = this;
    const fields = { registry: registration.registry, service: registration.name, instance: formatAddress(address) };
    const entry =
      registration.registry === "etcd" ? etcdEntry(registration, address) : polarisEntry(registration, address);
    const stopper = new AbortController();
    const register = (succeeded: () => void): Promise<void> =>
      entry.register(stopper.signal, () => {
        succeeded();
        log.info(fields, "registered");
      });
    void retryWithBackoff(stopper.signal, register, (failure, isFirstFailure) => {
      if (isFirstFailure) log.warn(fields, `cannot register, and will try again: ${failure}`);
    });
    this.deregistrations.push(async () => {
      stopper.abort();
      await entry.deregister(AbortSignal.timeout(DEREGISTER_MS)).then(
        () => log.info(fields, "deregistered"),
        (thrown: unknown) => log.warn(fields, `cannot deregister: ${messageOf(thrown)}`),
      );
    });
  }
}

/** The host to register for a listener. A wildcard such as 0.0.0.0 is replaced, since no one can call it. */
function reachableHost(bound: string, localIp: string | undefined): string {
  const chosen = [bound, localIp].find((host) => host && !EVERYWHERE.includes(host));
  if (chosen !== undefined) return chosen;
  const own = Object.values(networkInterfaces()).flat();
  return own.find((each) => each?.family === "IPv4" && !each.internal)?.address ?? "127.0.0.1";
}
