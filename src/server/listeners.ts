import { setTimeout as sleep } from "node:timers/promises";
import type { Call, Reply } from "../../codecs/call.ts";
import { type BridgeError, messageOf } from "../../codecs/error.ts";
import { formatAddress } from "../../codecs/net/address.ts";
import type { Address, Context, Listener } from "../../codecs/protocol.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { badConfiguration, formatPlace, type Place } from "../files/problems.ts";
import type { Snapshot } from "../observe/snapshot.ts";
import { type BoundListener, type Crew, successorsOf } from "./call-server.ts";
import type { Plan } from "./plan.ts";

const LISTEN_FAILURES: Readonly<Record<string, string>> = {
  EADDRINUSE: "another program has that port; stop it, or choose another port",
  EACCES: "this user may not use that port; choose one above 1023",
  EADDRNOTAVAIL: "this machine has no such address",
};

interface Bound extends BoundListener {
  plan: ListenerPlan;
  readonly listener: Listener;
}

export function cannotListen(at: Place, address: Address, thrown: unknown): BridgeError {
  const cause = LISTEN_FAILURES[Object(thrown).code] ?? messageOf(thrown);
  return badConfiguration(`${formatPlace(at)}: cannot listen on ${formatAddress(address)}: ${cause}`);
}

/** The listeners of this process. */
export class Listeners implements Crew {
  readonly listeners: Bound[] = [];
  readonly serving: boolean = true;
  readonly restarts: number = 0;
  private readonly handle: (call: Call, listener: ListenerPlan) => Promise<Reply>;
  private readonly context: Context;

  constructor(handle: Listeners["handle"], context: Context) {
    this.handle = handle;
    this.context = context;
  }

  async start({ listeners }: Plan): Promise<void> {
    for (const [index, plan] of listeners.entries()) {
      const { front, options, entry } = plan;
      try {
        const handler = (call: Call): Promise<Reply> => this.handle(call, this.listeners[index]?.plan ?? plan);
        const listener = await front.listen(options, handler, this.context);
        this.listeners.push({ plan, listener, address: listener.address });
      } catch (thrown) {
        throw cannotListen(entry.at, options.address, thrown);
      }
    }
  }

  async adopt(plan: Plan): Promise<void> {
    const successors = successorsOf(this.listeners, plan);
    for (const [index, bound] of this.listeners.entries()) {
      const next = successors[index];
      if (next?.options.tls !== undefined) bound.listener.renewTls(next.options.tls);
      bound.plan = next ?? bound.plan;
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
}
