import { createHash } from "node:crypto";
import { BridgeError, type Call, Code, type Context, type Transport } from "../../../codecs/core/index.ts";
import { formatAddress } from "../../../codecs/transport/index.ts";
import type { Instance } from "../../api/selector.ts";
import type { ClientPlan } from "../../config/clients.ts";
import type { ClusterPolicy } from "../../config/policy.ts";
import type { ParsedTarget } from "../../config/targets.ts";
import { EndpointWatcher } from "../discovery/endpoint-watcher.ts";
import { AdaptiveLimiter } from "../overload/adaptive-limiter.ts";
import { OutlierDetector } from "../overload/outliers.ts";
import { hashOf } from "./balancers.ts";
import type { BreakerState } from "./breaker.ts";
import { RetryBudget } from "./budget.ts";
import type { Filter } from "./filter.ts";
import { checkHealth } from "./health-check.ts";
import { Host } from "./host.ts";
import type { Shared } from "./shared.ts";
import type { Candidate, Subset } from "./subset.ts";
import { Subsets } from "./subsets.ts";

/** One instance of one client, as this process sees it. */
export interface InstanceHealth {
  readonly client: string;
  /** The instance's address, as HOST:PORT. */
  readonly address: string;
  readonly weight: number;
  /** False if the instance's registry or its health check takes it to be down. */
  readonly healthy: boolean;
  readonly breaker: BreakerState;
  /** Whether it is left out for doing much worse than its siblings, and how often that has happened. */
  readonly ejected: boolean;
  readonly ejections: number;
  readonly inFlight: number;
  /** The open connections, which clients with the same address and settings share. */
  readonly connections: number;
  /** The calls since the instance became known, or its client's settings last changed. */
  readonly calls: number;
  readonly failures: number;
  /** How many of the instance's calls were then sent again. */
  readonly retries: number;
}

/** What clusters have in common, so that two clients of one backend share its connections and its lookups. */
export interface ClusterResources {
  readonly context: Context;
  readonly transports: Shared<Transport>;
  readonly watchers: Shared<EndpointWatcher>;
}

/** What a cluster needs of its client. It outlives the generation that made it, so it must not hold the schema. */
type ClientSettings = Pick<ClientPlan, "name" | "back" | "connection" | "policy">;

/** A selector that a changed module brings is another selector, whatever its name. */
export function keyOfTarget(target: ParsedTarget, { moduleVersions }: ClientPlan): string {
  if ("fault" in target) return JSON.stringify(target);
  const { selector, lookup } = target;
  return JSON.stringify([selector.name, moduleVersions.get(`selector ${selector.name}`), lookup]);
}

export function keyOfConnection({ back, connection, moduleVersions }: ClientPlan): string {
  return JSON.stringify([back.name, moduleVersions.get(`back ${back.name}`), connection]);
}

/** The instances of one client at one target. Once closed it follows no changes, but still serves late calls. */
export class Cluster {
  readonly policy: ClusterPolicy;
  readonly budget: RetryBudget;
  readonly limiter: AdaptiveLimiter;
  /** Set once there have been instances to compare. */
  outliers: OutlierDetector | undefined = undefined;
  /** The only host, while there is just one instance and nothing to filter it by. */
  sole: Host | undefined = undefined;
  private readonly client: ClientSettings;
  private readonly target: ParsedTarget;
  private readonly resources: ClusterResources;
  private readonly watcher: EndpointWatcher | undefined;
  private readonly targetKey: string;
  private readonly connectionKey: string;
  /** The cluster's hosts, by the keys of their transports. */
  private readonly hosts: Map<string, { readonly host: Host; readonly stopChecks?: () => void }> = new Map();
  private subsets: Subsets;
  private candidates: readonly Candidate[] = [];

  constructor(client: ClientPlan, target: ParsedTarget, resources: ClusterResources) {
    const { name, back, connection, policy } = client;
    this.client = { name, back, connection, policy };
    this.targetKey = keyOfTarget(target, client);
    this.target = target;
    this.resources = resources;
    this.policy = client.policy;
    this.budget = new RetryBudget(client.policy.retryRatio);
    this.limiter = new AdaptiveLimiter(name, resources.context.log);
    this.connectionKey = createHash("sha256").update(keyOfConnection(client)).digest("base64");
    this.subsets = new Subsets(new Map(), undefined, policy);
    if ("fault" in target) return;
    this.watcher = resources.watchers.acquire(
      this.targetKey,
      () => new EndpointWatcher(target.selector, target.lookup, resources.context.log),
    );
    this.watcher.listeners.add(this.update);
    try {
      this.update();
    } catch (thrown) {
      // A module's back may refuse to connect, and nobody else has this cluster to close it.
      this.close();
      throw thrown;
    }
  }

  /** Set until the selector has first answered or failed. */
  get pending(): Promise<void> | undefined {
    return this.watcher?.pending;
  }

  /** The client's name, until the selector has first given a list. */
  get unlistedClient(): string | undefined {
    return this.watcher?.hasList === false ? this.client.name : undefined;
  }

  /** `filterKey` is the same for equal filters. */
  subsetFor(filter: Filter, filterKey: string, call: Call | undefined): Subset {
    return this.subsets.draw(filter, filterKey, call);
  }

  noInstance(filter: Filter, filterKey: string, call: Call | undefined): BridgeError {
    const { target, candidates, watcher } = this;
    const whyEmpty = "fault" in target ? undefined : target.selector.whyEmpty?.(target.lookup);
    const cause =
      candidates.length > 0
        ? this.subsets.causeOf(filter, filterKey, call)
        : (watcher?.failure ?? whyEmpty ?? "no instance is listed");
    return new BridgeError(Code.NoInstance, "the backend has no instance", {
      fault: "gateway",
      retryable: true,
      privateDetail: "fault" in target ? target.fault : `${target.selector.name}://${target.lookup.service}: ${cause}`,
    });
  }

  health(): InstanceHealth[] {
    return this.candidates.map(({ host, weight, healthy }) => ({
      client: this.client.name,
      address: host.address,
      weight,
      healthy: healthy !== false && host.passesCheck,
      breaker: host.breaker.state,
      ejected: host.record.isEjected,
      ejections: host.record.ejections,
      inFlight: host.inFlight,
      connections: host.transport.connections ?? 0,
      calls: host.calls,
      failures: host.failures,
      retries: host.retries,
    }));
  }

  close(): void {
    this.watcher?.listeners.delete(this.update);
    if (this.watcher !== undefined) this.resources.watchers.release(this.targetKey);
    this.keepOnly(new Set());
  }

  private readonly update = (): void => {
    const instances = this.watcher?.instances.filter(({ weight }) => weight !== 0) ?? [];
    const candidates = new Map<Instance, Candidate>();
    for (const listed of instances) {
      const host = this.hostFor(listed);
      const { weight = 1, metadata, priority, healthy } = listed;
      candidates.set(listed, { host, weight, metadata, priority, healthy, seed: hashOf(host.address), score: 0 });
    }
    this.candidates = [...candidates.values()];
    this.keepOnly(new Set(this.candidates.map(({ host }) => host)));
    this.compareHosts();
    this.subsets = new Subsets(candidates, this.watcher?.router, this.policy);
    const [first, second] = this.candidates;
    this.sole = second === undefined && first?.metadata === undefined ? first?.host : undefined;
  };

  private compareHosts(): void {
    const { ejectsOutliers, hashKey } = this.policy;
    if (ejectsOutliers && this.hosts.size > 1) this.outliers ??= new OutlierDetector(hashKey !== "", this.invalidate);
    this.outliers?.watch([...this.hosts.values()].map(({ host }) => host.record));
  }

  private readonly invalidate = (): void => {
    this.subsets.invalidate();
  };

  private hostFor({ address, hostName }: Instance): Host {
    const text = formatAddress(address);
    const key = `${this.connectionKey} ${text} ${hostName ?? ""}`;
    const known = this.hosts.get(key);
    if (known !== undefined) return known.host;
    const { context, transports } = this.resources;
    const { name, back, connection, policy } = this.client;
    const tls = connection.tls && { ...connection.tls, serverName: connection.tls.serverName ?? hostName };
    const options = { ...connection, address, hostName, tls };
    const transport = transports.acquire(key, () => back.connect(options, context));
    const host = new Host(name, text, transport, policy, context.log, this.invalidate);
    const report = (failure: string | undefined): void => {
      host.passesCheck = failure === undefined;
      this.invalidate();
      const fields = { client: name, instance: text };
      if (failure === undefined) context.log.info(fields, "the instance passes its health check again");
      else context.log.warn(fields, `the instance fails its health check: ${failure}`);
    };
    const stopChecks = policy.healthCheck && checkHealth({ back, options, transport }, policy.healthCheck, report);
    this.hosts.set(key, { host, stopChecks });
    return host;
  }

  private keepOnly(kept: ReadonlySet<Host>): void {
    for (const [key, { host, stopChecks }] of this.hosts) {
      if (kept.has(host)) continue;
      stopChecks?.();
      this.hosts.delete(key);
      this.resources.transports.release(key);
    }
  }
}
