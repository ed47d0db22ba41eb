import type { Instance } from "../../api/selector.ts";
import type { ClusterPolicy } from "../../config/policy.ts";
import { BALANCERS, type Balancer, type WeightedHost } from "./balancers.ts";
import type { Host } from "./host.ts";

/** One entry of a selector's list. An address that is listed twice has two, with one host. */
export interface Candidate extends WeightedHost, Pick<Instance, "metadata" | "priority" | "healthy"> {
  readonly host: Host;
}

/** The instances that pass one filter, and the balancer that chooses among them. */
export class Subset {
  private readonly tiers: readonly (readonly Candidate[])[];
  private readonly balancer: Balancer;
  private readonly panicRatio: number;
  private usable: readonly Candidate[] | undefined = undefined;

  constructor(tiers: readonly (readonly Candidate[])[], { balancer, panicRatio }: ClusterPolicy) {
    this.tiers = tiers.map((tier) => tier.map((candidate) => ({ ...candidate })));
    this.balancer = BALANCERS[balancer]();
    this.panicRatio = panicRatio;
  }

  /** To be called when a host has become usable, or ceased to be. */
  invalidate(): void {
    this.usable = undefined;
  }

  pick(key: string): Host | undefined {
    this.usable ??= this.usableOf(this.tiers);
    return this.balancer(this.usable, key)?.host;
  }

  pickAnother(key: string, tried: readonly Host[]): Host | undefined {
    const untried = this.tiers.map((tier) => tier.filter(({ host }) => !tried.includes(host)));
    return this.balancer(this.usableOf(untried), key)?.host;
  }

  /**
   * The candidates of the first tier that has any that are up. When all seem to be down, a try is better than a certain
   * failure.
   */
  private usableOf(tiers: readonly (readonly Candidate[])[]): readonly Candidate[] {
    for (const tier of tiers) {
      const up = tier.filter(({ healthy, host }) => healthy !== false && host.passesCheck && host.breaker.admits);
      if (up.length === 0) continue;
      if (up.length <= this.panicRatio * tier.length) return tier;
      // An outlier is only worse than others, which is no reason to leave its tier.
      const sound = up.filter(({ host }) => host.record.admits);
      return sound.length > 0 ? sound : up;
    }
    return tiers.find((tier) => tier.length > 0) ?? [];
  }
}
