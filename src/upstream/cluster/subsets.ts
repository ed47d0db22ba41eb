import type { Instance } from "../../api/selector.ts";
import type { ClusterPolicy } from "../../config/policy.ts";
import { describeFilter, type Filter, passing, tiersOf } from "./filter.ts";
import type { InstanceRouter, RoutedCall } from "./router.ts";
import { type Candidate, Subset } from "./subset.ts";

/** Callers can choose the values that plugins and rules go by, so the splits that are remembered are bounded. */
const MAX_SPLITS = 256;
/** A split whose key is longer is made afresh for each call. */
const MAX_KEY_LENGTH = 16_384;

/** How the calls that ask for the same are shared out. Without a registry's rules there is one share. */
interface Split {
  readonly shares: readonly { readonly subset: Subset; readonly weight: number }[];
  readonly totalWeight: number;
  readonly refusal: string | undefined;
}

/** The subsets of one list of instances, each made when a call first asks for it. */
export class Subsets {
  private readonly candidates: ReadonlyMap<Instance, Candidate>;
  private readonly router: InstanceRouter | undefined;
  private readonly policy: ClusterPolicy;
  private readonly canaries: ReadonlySet<string | undefined>;
  /** By the filter's key and then by the call's, so that the usual call joins no strings. */
  private readonly splits: Map<string, Map<string, Split>> = new Map();
  private count: number = 0;

  constructor(candidates: ReadonlyMap<Instance, Candidate>, router: InstanceRouter | undefined, policy: ClusterPolicy) {
    this.candidates = candidates;
    this.router = router;
    this.policy = policy;
    this.canaries = new Set([...candidates.keys()].map(({ metadata }) => metadata?.canary).filter(Boolean));
  }

  /** `filterKey` is the same for equal filters. Where rules share calls out by weight, this draws a share. */
  draw(filter: Filter, filterKey: string, call: RoutedCall | undefined): Subset {
    const { shares, totalWeight } = this.splitFor(filter, filterKey, call);
    let point = shares.length === 1 ? 0 : Math.random() * totalWeight;
    for (const { subset, weight } of shares) {
      point -= weight;
      if (point < 0) return subset;
    }
    return new Subset([], this.policy);
  }

  /** Why such a call has found no instance in a list that has some. */
  causeOf(filter: Filter, filterKey: string, call: RoutedCall | undefined): string {
    return this.splitFor(filter, filterKey, call).refusal ?? `no instance has ${describeFilter(filter)}`;
  }

  /** To be called when a host has become usable, or ceased to be. */
  invalidate(): void {
    for (const splits of this.splits.values())
      for (const { shares } of splits.values()) for (const { subset } of shares) subset.invalidate();
  }

  private splitFor(filter: Filter, filterKey: string, call: RoutedCall | undefined): Split {
    const tag = this.canaries.size === 0 ? undefined : call?.envelope.metadata.get("trpc-canary")?.toString();
    // A tag that no instance has chooses as no tag does.
    const canary = tag !== undefined && this.canaries.has(tag) ? tag : "";
    const routed = this.router?.keyOf(filter, call) ?? "";
    const key = canary === "" ? routed : JSON.stringify([routed, canary]);
    const known = this.splits.get(filterKey)?.get(key);
    if (known !== undefined) return known;
    const split = this.split(filter, call, canary);
    if (filterKey.length + key.length > MAX_KEY_LENGTH) return split;
    if (this.count++ === MAX_SPLITS) {
      this.splits.clear();
      this.count = 1;
    }
    this.splits.set(filterKey, (this.splits.get(filterKey) ?? new Map<string, Split>()).set(key, split));
    return split;
  }

  private split(filter: Filter, call: RoutedCall | undefined, canary: string): Split {
    const { candidates } = this;
    const { groups, refusal } = this.router?.place(filter, call) ?? {
      groups: [{ weight: 1, levels: [{ instances: passing([...candidates.keys()], filter) }] }],
    };
    const shares = groups.map(({ weight, levels }) => {
      const tiers = levels.flatMap(({ instances }) => tiersOf(instances, canary));
      const ofHosts = tiers.map((tier) => tier.flatMap((instance) => candidates.get(instance) ?? []));
      return { subset: new Subset(ofHosts, this.policy), weight };
    });
    return { shares, totalWeight: shares.reduce((sum, { weight }) => sum + weight, 0), refusal };
  }
}
