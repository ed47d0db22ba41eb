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
}

type Labelled = Pick<Instance, "metadata" | "priority">;

export function filterOf({ steering: own, ownSet }: ClientNaming, steering: Steering = {}): Filter {
  const pairs = new Map([...own.metadata, ...(steering.metadata ?? [])]);
  const envName = steering.envName || own.envName;
  if (envName !== "" && (steering.disableServiceRouter ?? own.disableServiceRouter)) pairs.set("env", envName);
  return { pairs: [...pairs], setName: steering.setName || own.setName, ownSet };
}

export function describeFilter({ pairs, setName, ownSet }: Filter): string {
  const set = setName || ownSet;
  return [...pairs.map(([key, value]) => `${key}=${value}`), ...(set ? [`set ${set}`] : [])].join(", ");
}

/** The instances that pass the filter, in tiers: a call goes to a later tier only if no earlier one can take it. */
export function tiersOf<Each extends Labelled>(all: readonly Each[], filter: Filter, canary: string): Each[][] {
  const isLabelled = all.some(({ metadata }) => metadata !== undefined);
  const hasPairs = ({ metadata }: Each): boolean => filter.pairs.every(([key, value]) => metadata?.[key] === value);
  const passing = isLabelled ? inSet(all.filter(hasPairs), filter) : all;
  const rank = ({ metadata }: Each): number => {
    const tag = metadata?.canary ?? "";
    return tag === canary ? 0 : tag === "" ? 1 : 2;
  };
  const order = (left: Each, right: Each): number =>
    rank(left) - rank(right) || (left.priority ?? 0) - (right.priority ?? 0);
  const tiers: Each[][] = [];
  for (const each of passing.toSorted(order)) {
    const tier = tiers.at(-1);
    if (tier?.[0] !== undefined && order(tier[0], each) === 0) tier.push(each);
    else tiers.push([each]);
  }
  return tiers;
}

/** A set is `name.region.group`, and the group `*` stands for all of its region. */
function inSet<Each extends Labelled>(instances: Each[], { setName, ownSet }: Filter): Each[] {
  const where = (test: (set: string) => boolean): Each[] =>
    instances.filter(
      ({ metadata }) => metadata?.["internal-enable-set"] === "Y" && test(metadata["internal-set-name"] ?? ""),
    );
  if (setName !== "") return where((set) => set === setName);
  const [name, region, group] = ownSet.split(".");
  if (ownSet === "" || where((set) => set.startsWith(`${name}.`)).length === 0) return instances;
  if (group === "*") return where((set) => set.startsWith(`${name}.${region}.`));
  const same = where((set) => set === ownSet);
  return same.length > 0 ? same : where((set) => set === `${name}.${region}.*`);
}
