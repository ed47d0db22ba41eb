import { type Context, messageOf } from "../../../codecs/core/index.ts";
import type { ParameterLookup } from "../../api/extension.ts";
import type { ClientPlan } from "../../config/clients.ts";
import type { ParsedTarget } from "../../config/targets.ts";
import type { LimitFigures } from "../overload/adaptive-limiter.ts";
import { Cluster, type ClusterResources, type InstanceHealth, keyOfConnection, keyOfTarget } from "./cluster.ts";
import { Shared } from "./shared.ts";
import { type Clusters, Upstream } from "./upstream.ts";

export type { InstanceHealth, Upstream };

/** The limits on clusters whose targets only plugins ask for. */
const STEERED = { most: 256, idleMs: 600_000 } as const;

/** Every client's instances and connections, kept across reloads for as long as their settings stay the same. */
export class ClusterManager implements Clusters {
  private readonly resources: ClusterResources;
  private readonly clusters: Map<string, Cluster> = new Map();
  /** The clusters that plugins have asked for, with the least recently used first. */
  private readonly steeredClusters: Map<string, { readonly cluster: Cluster; readonly timer: NodeJS.Timeout }> =
    new Map();
  private readonly clientKeys: WeakMap<ClientPlan, string> = new WeakMap();
  /** The clusters of the generation in force. */
  private live: ReadonlySet<Cluster> = new Set();
  /** The clusters that the generation being prepared has asked for. */
  private staged: Set<Cluster> = new Set();

  constructor(context: Context) {
    const failedToClose = (thrown: unknown): void =>
      context.log.warn({}, `a backend's transport or selector failed to close: ${messageOf(thrown)}`);
    this.resources = { context, transports: new Shared(failedToClose), watchers: new Shared(failedToClose) };
  }

  /** Until `commit`, what this opens is seen by no call and no counter. */
  upstream(client: ClientPlan, lookup?: ParameterLookup): Upstream {
    return new Upstream(client, this, lookup);
  }

  configured(client: ClientPlan, target: ParsedTarget): Cluster {
    const key = this.keyOf(client, target);
    const cluster = this.clusters.get(key) ?? new Cluster(client, target, this.resources);
    this.clusters.set(key, cluster);
    this.staged.add(cluster);
    return cluster;
  }

  steered(client: ClientPlan, target: ParsedTarget): Cluster {
    const key = this.keyOf(client, target);
    const configured = this.clusters.get(key);
    if (configured !== undefined && this.live.has(configured)) return configured;
    const entry = this.steeredClusters.get(key) ?? {
      cluster: new Cluster(client, target, this.resources),
      timer: setTimeout(() => this.dropSteered(key), STEERED.idleMs).unref(),
    };
    entry.timer.refresh();
    this.steeredClusters.delete(key);
    const [oldest] = this.steeredClusters.keys();
    if (oldest !== undefined && this.steeredClusters.size === STEERED.most) this.dropSteered(oldest);
    this.steeredClusters.set(key, entry);
    return entry.cluster;
  }

  /** One row for each client and address of the configured targets. */
  health(): InstanceHealth[] {
    const rows = new Map<string, InstanceHealth>();
    for (const row of [...this.live].flatMap((cluster) => cluster.health())) {
      const key = `${row.client} ${row.address}`;
      const earlier = rows.get(key);
      rows.set(key, earlier === undefined ? row : { ...earlier, weight: earlier.weight + row.weight });
    }
    return [...rows.values()];
  }

  /** One row for each client. Its other clusters' limiters count no call. */
  limits(): LimitFigures[] {
    const now = performance.now();
    const rows = [...this.live].map(({ limiter }) => limiter.figures(now));
    return [...new Map(rows.toReversed().map((row) => [row.client, row])).values()];
  }

  /** Resolves once each target's selector has answered or failed. */
  async ready(): Promise<void> {
    await Promise.all([...this.clusters.values()].map(({ pending }) => pending));
  }

  /** The clients whose selectors have never given a list. */
  unlisted(): string[] {
    return [...this.live].flatMap(({ unlistedClient }) => unlistedClient ?? []);
  }

  close(): void {
    for (const key of this.steeredClusters.keys()) this.dropSteered(key);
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
    for (const [key, cluster] of this.clusters) {
      if (this.live.has(cluster)) continue;
      this.clusters.delete(key);
      cluster.close();
    }
  }

  private dropSteered(key: string): void {
    const entry = this.steeredClusters.get(key);
    this.steeredClusters.delete(key);
    clearTimeout(entry?.timer);
    entry?.cluster.close();
  }

  private keyOf(client: ClientPlan, target: ParsedTarget): string {
    const key = this.clientKeys.get(client) ?? JSON.stringify([client.name, client.policy]) + keyOfConnection(client);
    this.clientKeys.set(client, key);
    return key + keyOfTarget(target, client);
  }
}
