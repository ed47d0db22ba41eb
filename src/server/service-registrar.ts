import type { Log } from "../../codecs/core/index.ts";
import { formatAddress } from "../../codecs/transport/index.ts";
import { type NamedAddress, Registrar } from "../upstream/registration/registrar.ts";
import type { BoundListener } from "./call-server.ts";
import type { Plan } from "./plan.ts";

/** Announces the gateway's listeners, in the log and in the registries, once however many workers it has. */
export class ServiceRegistrar {
  private readonly log: Log;
  private readonly registrar: Registrar;
  private announced: string = "";
  /** The registries are told only once the gateway is ready, since callers take an entry to mean that. */
  private isAllowed: boolean = false;
  private postponed: (() => void) | undefined = undefined;
  private isClosed: boolean = false;

  constructor(log: Log) {
    this.log = log;
    this.registrar = new Registrar(log);
  }

  announce({ registrations }: Plan, listeners: readonly BoundListener[]): void {
    if (this.isClosed) return;
    for (const { plan, address } of listeners)
      this.log.info(
        { protocol: plan.front.name, address: formatAddress(address), tls: plan.options.tls && true },
        "listening",
      );
    const addresses = namedAddresses(listeners);
    this.announced = JSON.stringify([registrations, addresses]);
    this.postponed = (): void => this.registrar.register(registrations, addresses);
    if (this.isAllowed) this.allow();
  }

  allow(): void {
    this.isAllowed = true;
    if (!this.isClosed) this.postponed?.();
    this.postponed = undefined;
  }

  /** For new workers, which take on all changes to the listeners. */
  async announceChanges(plan: Plan, listeners: readonly BoundListener[]): Promise<void> {
    if (this.announced === JSON.stringify([plan.registrations, namedAddresses(listeners)])) return;
    await this.registrar.deregister();
    this.announce(plan, listeners);
  }

  /** Resolves when the registries have been told. */
  close(): Promise<void> {
    this.isClosed = true;
    return this.registrar.deregister();
  }
}

function namedAddresses(listeners: readonly BoundListener[]): NamedAddress[] {
  return listeners.map(({ plan, address }) => ({ name: plan.entry.name, address }));
}
