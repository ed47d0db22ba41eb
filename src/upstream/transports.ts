import { messageOf } from "../../codecs/error.ts";
import type { ParameterLookup } from "../../codecs/extension.ts";
import type { Context } from "../../codecs/protocol.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { Target } from "../config/targets.ts";
import { type Commons, Group, type InstanceHealth, keyOfConnection, keyOfTarget } from "./group.ts";
import { Shared } from "./shared.ts";
import { type Groups, Upstream } from "./upstream.ts";

export type { InstanceHealth, Upstream };

/** Of the targets that only plugins ask for. */
const STEERED = { most: 256, idleMs: 600_000 } as const;

/** Every client's instances and connections, kept across reloads for as long as their settings stay the same. */
export class Transports implements Groups {
  private readonly commons: Commons;
  private readonly groups: Map<string, Group> = new Map();
  /** The one that has gone unused for longest comes first. */
  private readonly steeredGroups: Map<string, { readonly group: Group; readonly timer: NodeJS.Timeout }> = new Map();
  private readonly clientKeys: WeakMap<ClientPlan, string> = new WeakMap();
  /** The groups of the generation in force. */
  private live: ReadonlySet<Group> = new Set();
  /** Those that the generation being prepared has asked for. */
  private staged: Set<Group> = new Set();

  constructor(context: Context) {
    const failedToClose = (thrown: unknown): void =>
      context.log.warn({}, `a backend's transport or selector failed to close: ${messageOf(thrown)}`);
    this.commons = { context, transports: new Shared(failedToClose), feeds: new Shared(failedToClose) };
  }

  /** Until `commit`, what this opens is seen by no call and no counter. */
  upstream(client: ClientPlan, lookup?: ParameterLookup): Upstream {
    return new Upstream(client, this, lookup);
  }

  configured(client: ClientPlan, target: Target): Group {
    const key = this.keyOf(client, target);
    const group = this.groups.get(key) ?? new Group(client, target, this.commons);
    this.groups.set(key, group);
    this.staged.add(group);
    return group;
  }

  steered(client: ClientPlan, target: Target): Group {
    const key = this.keyOf(client, target);
    const configured = this.groups.get(key);
    if (configured !== undefined && this.live.has(configured)) return configured;
    const entry = this.steeredGroups.get(key) ?? {
      group: new Group(client, target, this.commons),
      timer: setTimeout(() => this.dropSteered(key), STEERED.idleMs).unref(),
    };
    entry.timer.refresh();
    this.steeredGroups.delete(key);
    const [oldest] = this.steeredGroups.keys();
    if (oldest !== undefined && this.steeredGroups.size === STEERED.most) this.dropSteered(oldest);
    this.steeredGroups.set(key, entry);
    return entry.group;
  }

  /** One row for each client and address of the configured targets. */
  health(): InstanceHealth[] {
    const rows = new Map<string, InstanceHealth>();
    for (const row of [...this.live].flatMap((group) => group.health())) {
      const key = `${row.client} ${row.address}`;
      const earlier = rows.get(key);
      rows.set(key, earlier === undefined ? row : { ...earlier, weight: earlier.weight + row.weight });
    }
    return [...rows.values()];
  }

  /** Resolves once each target's selector has answered or failed. */
  async ready(): Promise<void> {
    await Promise.all([...this.groups.values()].map(({ pending }) => pending));
  }

  close(): void {
    for (const key of this.steeredGroups.keys()) this.dropSteered(key);
    this.live = new Set();
    this.abort();
  }

  /** Keeps what upstreams have asked for since the last commit or abort, and closes the rest. */
  commit(): void {
    this.live = this.staged;
    this.closeUnused();
  }

  /** Closes what only the upstreams since the last commit have asked for. */
  abort(): void {
    this.closeUnused();
  }

  private closeUnused(): void {
    this.staged = new Set();
    for (const [key, group] of this.groups) {
      if (this.live.has(group)) continue;
      this.groups.delete(key);
      group.close();
    }
  }

  private dropSteered(key: string): void {
    const entry = this.steeredGroups.get(key);
    this.steeredGroups.delete(key);
    clearTimeout(entry?.timer);
    entry?.group.close();
  }

  private keyOf(client: ClientPlan, target: Target): string {
    const key = this.clientKeys.get(client) ?? JSON.stringify([client.name, client.policy]) + keyOfConnection(client);
    this.clientKeys.set(client, key);
    return key + keyOfTarget(target, client);
  }
}
