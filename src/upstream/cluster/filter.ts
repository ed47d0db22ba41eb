import type { Steering } from "../../../codecs/core/index.ts";
import type { Instance } from "../../api/selector.ts";
import type { ClientNaming } from "../../config/naming.ts";

/** What a call asks of an instance's metadata. */
export interface Filter {
  readonly pairs: readonly (readonly [key: string, value: string])[];
  /** The set that the instance must be in. */
  readonly setName: string;
  /** The gateway's own set, which counts if there is no `setName`. */
  readonly ownSet: string;
  /** A plugin has named the set. */
  readonly isSetSteered: boolean;
  /** A registry's routing rules are told who calls. */
  readonly isRouted: boolean;
}

type Labelled = Pick<Instance, "metadata" | "priority">;

export function filterOf({ steering: own, ownSet }: ClientNaming, steering: Steering = {}): Filter {
  const pairs = new Map([...own.metadata, ...(steering.metadata ?? [])]);
  const envName = steering.envName || own.envName;
  const isRouted = !(steering.disableServiceRouter ?? own.disableServiceRouter);
  if (envName !== "" && !isRouted) pairs.set("env", envName);
  const setName = steering.setName || own.setName;
  return { pairs: [...pairs], setName, ownSet, isSetSteered: Boolean(steering.setName), isRouted };
}

export function describeFilter({ pairs, setName, ownSet }: Filter): string {
  const set = setName || ownSet;
  return [...pairs.map(([key, value]) => `${key}=${value}`), ...(set ? [`set ${set}`] : [])].join(", ");
}

/** The instances that pass the filter. A list with no metadata at all is not filtered. */
export function passing<Each extends Labelled>(all: readonly Each[], filter: Filter): readonly Each[] {
  return all.some(({ metadata }) => metadata !== undefined) ? inSet(withPairs(all, filter), filter) : all;
}

export function withPairs<Each extends Labelled>(instances: readonly Each[], { pairs }: Filter): readonly Each[] {
  return instances.filter(({ metadata }) => pairs.every(([key, value]) => metadata?.[key] === value));
}

/** A call goes to a later tier only if no earlier one can take it. */
export function tiersOf<Each extends Labelled>(instances: readonly Each[], canary: string): Each[][] {
  const rank = ({ metadata }: Each): number => {
    const tag = metadata?.canary ?? "";
    return tag === canary ? 0 : tag === "" ? 1 : 2;
  };
  const order = (left: Each, right: Each): number =>
    rank(left) - rank(right) || (left.priority ?? 0) - (right.priority ?? 0);
  const tiers: Each[][] = [];
  for (const each of instances.toSorted(order)) {
    const tier = tiers.at(-1);
    if (tier?.[0] !== undefined && order(tier[0], each) === 0) tier.push(each);
    else tiers.push([each]);
  }
  return tiers;
}

export function isInAnySet({ metadata }: Labelled): boolean {
  return metadata?.["internal-enable-set"] === "Y";
}

/**
 * A set is `name.region.group`, and the group `*` stands for all of its region. Where no set applies, this gives the
 * very list that it was given.
 */
export function inSet<Each extends Labelled>(instances: readonly Each[], { setName, ownSet }: Filter): readonly Each[] {
  const where = (test: (set: string) => boolean): Each[] =>
    instances.filter((each) => isInAnySet(each) && test(each.metadata?.["internal-set-name"] ?? ""));
  if (setName !== "") return where((set) => set === setName);
  const [name, region, group] = ownSet.split(".");
  if (ownSet === "" || where((set) => set.startsWith(`${name}.`)).length === 0) return instances;
  if (group === "*") return where((set) => set.startsWith(`${name}.${region}.`));
  const same = where((set) => set === ownSet);
  return same.length > 0 ? same : where((set) => set === `${name}.${region}.*`);
}
