import type { Call, Steering, Transport } from "../../../codecs/core/index.ts";
import type { ParameterLookup } from "../../api/extension.ts";
import type { ClientPlan } from "../../config/clients.ts";
import { type ParsedTarget, parseTarget } from "../../config/targets.ts";
import type { AdaptiveLimiter } from "../overload/adaptive-limiter.ts";
import type { Cluster } from "./cluster.ts";
import { filterOf } from "./filter.ts";
import { type ClusterChoice, RetryPolicy } from "./retry-policy.ts";

export interface Clusters {
  /** The cluster of a configured target, which lasts as long as the configuration names it. */
  configured(client: ClientPlan, target: ParsedTarget): Cluster;
  /** The cluster of a target that a plugin has chosen, which lasts as long as calls ask for it. */
  steered(client: ClientPlan, target: ParsedTarget): Cluster;
}

/** One client's instances, as one generation of routes sees them. */
export class Upstream {
  readonly client: ClientPlan;
  private readonly clusters: Clusters;
  private readonly unary: ClusterChoice;
  private readonly streams: ClusterChoice;

  constructor(client: ClientPlan, clusters: Clusters, lookup: ParameterLookup | undefined) {
    this.client = client;
    this.clusters = clusters;
    const filter = filterOf(client);
    this.unary = {
      cluster: clusters.configured(client, client.target),
      filter,
      filterKey: JSON.stringify(filter),
      lookup,
    };
    this.streams = { ...this.unary, cluster: clusters.configured(client, client.streamTarget) };
  }

  /** It lasts with the cluster of the client's own target, and counts the calls to any other too. */
  get limiter(): AdaptiveLimiter {
    return this.unary.cluster.limiter;
  }

  /**
   * The transport to send a call on. Without a call, an instance is chosen now and once, and this throws if there is
   * none.
   */
  select(call?: Call, isIdempotent: boolean = false): Transport {
    if (call === undefined) return this.anyHost();
    return this.transportFor(call, this.unary, this.client.steering.target, isIdempotent);
  }

  selectForStream(call: Call): Transport {
    return this.transportFor(call, this.streams, this.client.streamTargetText, false);
  }

  private transportFor(call: Call, usual: ClusterChoice, target: string, isIdempotent: boolean): Transport {
    const choice = call.steering === undefined ? usual : this.steered(call.steering, usual, target);
    const { sole } = choice.cluster;
    if (sole === undefined || isIdempotent) return new RetryPolicy(choice, call, isIdempotent);
    call.upstreamAddress = sole.address;
    return sole;
  }

  private steered(steering: Steering, usual: ClusterChoice, usualTarget: string): ClusterChoice {
    const { client } = this;
    const { target, service, namespace } = steering;
    const filter = filterOf(client, steering);
    const filterKey = JSON.stringify(filter);
    if (!target && !service && !namespace) return { ...usual, filter, filterKey };
    const found = parseTarget(
      target || usualTarget,
      client.targetContext,
      namespace || client.steering.namespace,
      target ? undefined : service,
    );
    return { ...usual, cluster: this.clusters.steered(client, found), filter, filterKey };
  }

  private anyHost(): Transport {
    const { cluster, filter, filterKey } = this.unary;
    const host = cluster.subsetFor(filter, filterKey, undefined).pick("");
    if (host === undefined) throw cluster.noInstance(filter, filterKey, undefined);
    return host;
  }
}
