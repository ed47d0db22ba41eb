import type { Log } from "../../../codecs/core/index.ts";
import { formatAddress } from "../../../codecs/transport/index.ts";
import type { ClientNaming } from "../../config/naming.ts";
import { describeFilter, filterOf, tiersOf } from "../cluster/filter.ts";
import type { InstanceGroup, RoutedCall } from "../cluster/router.ts";
import { EndpointWatcher } from "./endpoint-watcher.ts";
import { isShared } from "./listing.ts";

/** Where a registry's rules send one call. */
export interface PlacementReport {
  readonly groups: readonly GroupReport[];
  /** Why the registry could not be asked, or why calls fail. */
  readonly failure?: string | undefined;
  /** What was said of rules and instances that are passed over. */
  readonly warnings: readonly string[];
}

interface GroupReport {
  /** Empty if no rule has chosen the instances. */
  readonly rule: string;
  readonly share: number;
  /** Where they are, under nearby routing. */
  readonly place: string;
  /** Those that get the calls, as far as the registry knows their health. */
  readonly instances: readonly string[];
  /** Those that are kept too, and get calls when the others cannot. */
  readonly standby: readonly string[];
}

/** Asks the client's registry. Undefined if that is not one with rules. */
export async function reportPlacement(client: ClientNaming, call: RoutedCall): Promise<PlacementReport | undefined> {
  const { target } = client;
  if ("fault" in target || !isShared(target.selector) || target.selector.routerOf === undefined) return undefined;
  const warnings: string[] = [];
  const warn = (fields: object, message: string): void => {
    if ("rule" in fields) warnings.push(`${fields.rule}: ${message}`);
    else if ("file" in fields) warnings.push(message);
  };
  const log: Log = { debug: ignore, info: ignore, warn, error: warn };
  const watcher = new EndpointWatcher(target.selector, target.lookup, log);
  // The watcher's own timers do not keep a process alive.
  const alive = setInterval(ignore, 1000);
  await watcher.pending;
  clearInterval(alive);
  watcher.close();
  const filter = filterOf(client);
  const { groups = [], refusal } = watcher.router?.place(filter, call) ?? {};
  const total = groups.reduce((sum, { weight }) => sum + weight, 0);
  const canary = call.envelope.metadata.get("trpc-canary")?.toString() ?? "";
  const emptiness = watcher.instances.length === 0 ? "no instance is listed" : refusal;
  const hasEmptyGroup = groups.some(({ levels }) => levels.length === 0);
  return {
    groups: groups.filter(({ levels }) => levels.length > 0).map((group) => reportOf(group, total, canary)),
    failure:
      watcher.failure ?? (hasEmptyGroup ? (emptiness ?? `no instance has ${describeFilter(filter)}`) : undefined),
    warnings,
  };
}

function reportOf({ rule, weight, levels }: InstanceGroup, totalWeight: number, canary: string): GroupReport {
  const tiers = levels.flatMap(({ name, instances }) =>
    tiersOf(instances, canary).map((all) => ({ name, all, up: all.filter(({ healthy }) => healthy !== false) })),
  );
  const { name = "", all = [], up = [] } = tiers.find((tier) => tier.up.length > 0) ?? tiers[0] ?? {};
  const used = up.length > 0 ? up : all;
  const rest = levels.at(-1)?.instances.filter((instance) => !used.includes(instance)) ?? [];
  return {
    rule,
    share: weight / totalWeight,
    place: name,
    instances: used.map(({ address }) => formatAddress(address)),
    standby: rest.map(({ address }) => formatAddress(address)),
  };
}

function ignore(): void {}
