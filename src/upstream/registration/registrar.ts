import { networkInterfaces } from "node:os";
import { type Address, type Log, messageOf, UNIX_SOCKET } from "../../../codecs/core/index.ts";
import { formatAddress } from "../../../codecs/transport/index.ts";
import type { Registration } from "../../config/registrations.ts";
import { retryWithBackoff } from "../backoff.ts";
import { etcdPresence } from "../registries/etcd.ts";
import { polarisPresence } from "../registries/polaris.ts";

/** A registry that is down must not hold up the shutdown. It forgets the gateway when the heartbeats stop. */
const WITHDRAW_MS = 2000;
const EVERYWHERE: readonly string[] = ["0.0.0.0", "::"];

export interface NamedAddress {
  /** The listener's `name`. */
  readonly name: string | undefined;
  readonly address: Address;
}

/** Keeps the gateway's listeners in the registries. One serves the whole gateway, however many workers it has. */
export class Registrar {
  private readonly log: Log;
  private readonly withdrawals: (() => Promise<void>)[] = [];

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

  /** Never rejects. */
  async deregister(): Promise<void> {
    await Promise.all(this.withdrawals.splice(0).map((withdraw) => withdraw()));
  }

  private announce(registration: Registration, address: Address): void {
    const { log } = this;
    const fields = { registry: registration.registry, service: registration.name, instance: formatAddress(address) };
    const presence =
      registration.registry === "etcd" ? etcdPresence(registration, address) : polarisPresence(registration, address);
    const stopper = new AbortController();
    const hold = (succeeded: () => void): Promise<void> =>
      presence.hold(stopper.signal, () => {
        succeeded();
        log.info(fields, "registered");
      });
    void retryWithBackoff(stopper.signal, hold, (failure, isNews) => {
      if (isNews) log.warn(fields, `cannot register, and will try again: ${failure}`);
    });
    this.withdrawals.push(async () => {
      stopper.abort();
      await presence.withdraw(AbortSignal.timeout(WITHDRAW_MS)).then(
        () => log.info(fields, "deregistered"),
        (thrown: unknown) => log.warn(fields, `cannot deregister: ${messageOf(thrown)}`),
      );
    });
  }
}

/** No one can call 0.0.0.0. */
function reachableHost(bound: string, localIp: string | undefined): string {
  const chosen = [bound, localIp].find((host) => host && !EVERYWHERE.includes(host));
  if (chosen !== undefined) return chosen;
  const own = Object.values(networkInterfaces()).flat();
  return own.find((each) => each?.family === "IPv4" && !each.internal)?.address ?? "127.0.0.1";
}
