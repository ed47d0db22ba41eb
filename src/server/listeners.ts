import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import {
  type Address,
  type BridgeError,
  type Call,
  type Context,
  type Listener,
  type ListenOptions,
  type Log,
  messageOf,
  type Reply,
  type ServerTls,
} from "../../codecs/core/index.ts";
import { formatAddress } from "../../codecs/transport/index.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { badConfiguration, formatPlace, type Place } from "../files/problems.ts";
import type { Snapshot } from "../observe/snapshot.ts";
import { type BoundListener, type CallServer, reloadablePartOf, successorsOf } from "./call-server.ts";
import type { Generation } from "./generation.ts";

const LISTEN_FAILURES: Readonly<Record<string, string>> = {
  EADDRINUSE: "another program has that port; stop it, or choose another port",
  EACCES: "this user may not use that port; choose one above 1023",
  EADDRNOTAVAIL: "this machine has no such address",
};

interface LocalListener extends BoundListener {
  plan: ListenerPlan;
  /** The copy that the front reads. */
  readonly options: ListenOptions;
  readonly listener: Listener;
}

export function cannotListen(at: Place, address: Address, thrown: unknown): BridgeError {
  const cause = LISTEN_FAILURES[Object(thrown).code] ?? messageOf(thrown);
  return badConfiguration(`${formatPlace(at)}: cannot listen on ${formatAddress(address)}: ${cause}`);
}

/** The listeners of this process. */
export class LocalListeners implements CallServer {
  readonly listeners: LocalListener[] = [];
  readonly serving: boolean = true;
  readonly restarts: number = 0;
  private readonly handle: (call: Call, listener: ListenerPlan) => Promise<Reply>;
  private readonly contextFor: (slot: { readonly plan: ListenerPlan }) => Context;
  private readonly log: Log;

  constructor(handle: LocalListeners["handle"], contextFor: LocalListeners["contextFor"], log: Log) {
    this.handle = handle;
    this.contextFor = contextFor;
    this.log = log;
  }

  async start(plans: readonly ListenerPlan[]): Promise<void> {
    for (const plan of plans) {
      // The handler lasts as long as the listener, so it must not close over this first plan.
      const slot = { plan, options: { ...plan.options } };
      try {
        const listener = await plan.front.listen(slot.options, this.handlerFor(slot), this.contextFor(slot));
        this.listeners.push(Object.assign(slot, { listener, address: listener.address }));
      } catch (thrown) {
        throw cannotListen(plan.entry.at, plan.options.address, thrown);
      }
    }
  }

  /** Loading the plan has checked the certificates, and nothing else of a listener can be refused. */
  async prepare(): Promise<number> {
    return 0;
  }

  async commit({ plan }: Generation): Promise<void> {
    const successors = successorsOf(this.listeners, plan);
    for (const [index, bound] of this.listeners.entries()) {
      const next = successors[index] ?? { ...bound.plan, formats: plan.registry };
      const { tls } = next.options;
      if (tls !== undefined && !isDeepStrictEqual(tls, bound.plan.options.tls)) this.renewTls(bound, tls);
      Object.assign(bound.options, reloadablePartOf(next.options));
      bound.plan = next;
    }
  }

  async snapshot(own: Snapshot): Promise<Snapshot> {
    const connections = new Map<string, number>();
    for (const { address, listener } of this.listeners)
      connections.set(
        formatAddress(address),
        (connections.get(formatAddress(address)) ?? 0) + (listener.connections ?? 0),
      );
    return { ...own, processes: own.processes.map((figures) => ({ ...figures, connections })) };
  }

  async close(waitMs: number, graceMs: number): Promise<void> {
    if (waitMs > 0 && this.listeners.length > 0) await sleep(waitMs);
    await Promise.all(this.listeners.map(({ listener }) => listener.close(graceMs)));
  }

  private handlerFor(slot: { readonly plan: ListenerPlan }): (call: Call) => Promise<Reply> {
    return (call) => this.handle(call, slot.plan);
  }

  /** The listener may be a module's, whose failure must not stop a commit halfway. */
  private renewTls({ listener, address }: LocalListener, tls: ServerTls): void {
    try {
      listener.renewTls(tls);
    } catch (thrown) {
      this.log.error({}, `the listener on ${formatAddress(address)} keeps its old certificates: ${messageOf(thrown)}`);
    }
  }
}
