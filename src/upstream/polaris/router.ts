import type { Instance } from "../../api/selector.ts";
import { LABEL_PREFIX } from "../../config/metadata-keys.ts";
import { LOCATION_LEVELS, type PolarisRouting } from "../../config/polaris.ts";
import { describeFilter, type Filter, inSet, isInAnySet, withPairs } from "../cluster/filter.ts";
import type { InstanceGroup, InstanceRouter, Placement, RoutedCall } from "../cluster/router.ts";
import type { LocatedInstance, PolarisListing } from "./listing.ts";
import type { RoutingRule } from "./routing-rules.ts";
import { type RuleCaller, RuleMatcher, type RuleShare } from "./rule-matcher.ts";

/** The environments that a call may go to, best first, as an earlier service's rules have found. */
const ENV_TRANSFER = "trpc-env";
const MAX_TRANSFERRED_ENVS = 64;
const UNMATCHED_FIX =
  "add a rule for it in Polaris, change global.env_name, or set service_router.failover: all in Polaris's selector";

/**
 * Chooses among a service's instances as tRPC-Gateway does: by metadata, by routing rules, by set, and then by place.
 * There, a `setrouter` plugin sends a call through other code than a target does, which is why it has its own case.
 */
export class PolarisRouter implements InstanceRouter {
  private readonly listing: PolarisListing;
  private readonly settings: PolarisRouting;
  private readonly instances: readonly LocatedInstance[];
  private readonly matcher: RuleMatcher;
  private readonly hasRules: boolean;
  /** The keys of the metadata that some rule asks about. */
  private readonly labelKeys: readonly (readonly [metadataKey: string, label: string])[];

  constructor(listing: PolarisListing, settings: PolarisRouting) {
    const rules = [...listing.inbound, ...listing.outbound.flatMap((each) => each.rules)];
    const asked = rules.flatMap(({ sources, destinations }) => [
      ...sources.flatMap(({ metadata }) => Object.keys(metadata)),
      ...destinations.flatMap(({ metadata }) =>
        Object.keys(metadata).filter((key) => metadata[key]?.value_type === "PARAMETER"),
      ),
    ]);
    this.listing = listing;
    this.settings = settings;
    this.instances = listing.instances.filter(({ weight }) => weight !== 0);
    this.matcher = new RuleMatcher(this.instances);
    this.hasRules = rules.length > 0;
    this.labelKeys = settings.readsMetadata ? [...new Set(asked)].map((label) => [LABEL_PREFIX + label, label]) : [];
  }

  keyOf(filter: Filter, call: RoutedCall | undefined): string {
    if (!this.isRouted(filter) || !(this.hasRules || filter.isSetSteered)) return "";
    const name = this.nameOf(call);
    if (filter.isSetSteered) return JSON.stringify([name, transferOf(call)]);
    if (this.labelKeys.length === 0 || call === undefined) return name;
    const { metadata } = call.envelope;
    let key = "";
    for (const [metadataKey] of this.labelKeys) {
      // With each value's length before it, no value can pass for another's.
      const value = metadata.get(metadataKey);
      key += value === undefined ? "-" : `${value.length}:${value.toString("latin1")}`;
    }
    return key + name;
  }

  place(filter: Filter, call: RoutedCall | undefined): Placement {
    const { shares, refusal } = this.sharesFor(filter, call);
    const groups = shares.map(({ rule, weight, instances }): InstanceGroup => {
      const paired = withPairs(instances, filter);
      const inItsSet = this.inSetOf(paired, filter);
      // A set is a place already.
      return { rule, weight, levels: inItsSet === paired ? this.byPlace(paired) : levelOf("", inItsSet) };
    });
    const empty = groups.find(({ rule, levels }) => rule !== "" && levels.length === 0);
    const asked = describeFilter(filter);
    const emptiness = empty && `the routing rule ${empty.rule} keeps no instance${asked && ` with ${asked}`}`;
    return { groups, refusal: refusal ?? emptiness };
  }

  private sharesFor(filter: Filter, call: RoutedCall | undefined): { shares: RuleShare[]; refusal?: string } {
    const everyone = { shares: [{ rule: "", weight: 1, instances: this.instances }] };
    const caller = this.callerOf(filter, call);
    const rules = this.rulesFor(filter, call, caller);
    if (rules.length === 0) return everyone;
    const shares = this.matcher.sharesOf(rules, caller, new Map(filter.pairs));
    if (shares.length > 0) return { shares };
    if (caller === undefined || this.settings.failsOver) return everyone;
    const labels = [...caller.labels].map(([key, value]) => `${key}=${value}`).join(", ") || "no env";
    const who = `"${caller.name}" in ${caller.namespace}, with ${labels}`;
    return {
      shares: [{ rule: "", weight: 1, instances: [] }],
      refusal: `no routing rule has an instance for the caller ${who}; ${UNMATCHED_FIX}`,
    };
  }

  /** A service that has inbound rules overrules its callers' outbound ones. */
  private rulesFor(filter: Filter, call: RoutedCall | undefined, caller?: RuleCaller): readonly RoutingRule[] {
    const { inbound, outbound } = this.listing;
    if (!filter.isSetSteered && inbound.length > 0) return inbound;
    if (caller === undefined) return [];
    const envs = filter.isSetSteered ? transferOf(call) : "";
    if (envs !== "") return [ruleOfTransfer(envs)];
    return outbound.find((each) => each.caller === caller.name)?.rules ?? [];
  }

  private callerOf(filter: Filter, call: RoutedCall | undefined): RuleCaller | undefined {
    if (!this.isRouted(filter)) return undefined;
    const { namespace, envName } = this.settings;
    const labels = new Map(envName !== "" || filter.isSetSteered ? [["env", envName]] : []);
    if (!filter.isSetSteered) for (const [key, value] of this.labelsOf(call)) labels.set(key, value);
    return { name: this.nameOf(call), namespace, labels };
  }

  private isRouted(filter: Filter): boolean {
    return this.settings.appliesRules && filter.isRouted;
  }

  /** What the gateway asks of a backend for itself, as by reflection, it asks under its first name. */
  private nameOf(call: RoutedCall | undefined): string {
    return (call?.listener === undefined ? this.settings.callers[0] : call.listener.entry.name) ?? "";
  }

  private labelsOf(call: RoutedCall | undefined): readonly [string, string][] {
    if (this.labelKeys.length === 0 || call === undefined) return [];
    const { metadata } = call.envelope;
    const labels: [string, string][] = [];
    for (const [key, label] of this.labelKeys) {
      const value = metadata.get(key);
      if (value !== undefined) labels.push([label, value.toString()]);
    }
    return labels;
  }

  /** Gives the same list if no set applies. */
  private inSetOf(instances: readonly LocatedInstance[], filter: Filter): readonly LocatedInstance[] {
    const applies = filter.isSetSteered || (this.settings.sets !== "setrouter" && this.instances.some(isInAnySet));
    return applies ? inSet(instances, filter) : instances;
  }

  /** An instance that leaves a part of its location out is near to everyone in that respect. */
  private byPlace(instances: readonly LocatedInstance[]): InstanceGroup["levels"] {
    const { location: own, nearbyLevel } = this.settings;
    if (own === undefined || !this.listing.isNearby) return levelOf("", instances);
    let within = instances;
    let levels = levelOf("anywhere", within);
    for (const level of LOCATION_LEVELS.slice(0, LOCATION_LEVELS.indexOf(nearbyLevel) + 1)) {
      const nearer = within.filter(({ location }) => !location?.[level] || location[level] === own[level]);
      levels = [...levelOf(`${level} ${own[level]}`, nearer), ...levels.slice(nearer.length === within.length ? 1 : 0)];
      within = nearer;
      if (within.length === 0) break;
    }
    return levels;
  }
}

function levelOf(name: string, instances: readonly Instance[]): InstanceGroup["levels"] {
  return instances.length === 0 ? [] : [{ name, instances }];
}

function transferOf(call: RoutedCall | undefined): string {
  return call?.envelope.metadata.get(ENV_TRANSFER)?.toString() ?? "";
}

function ruleOfTransfer(envs: string): RoutingRule {
  const destinations = envs.split(",", MAX_TRANSFERRED_ENVS).map((value, priority) => ({
    ...{ service: "", namespace: "", name: ENV_TRANSFER, priority, weight: 1, isolate: false, transfer: "" },
    metadata: { env: { type: "EXACT", value, value_type: "TEXT" } },
  }));
  return { name: ENV_TRANSFER, sources: [], destinations };
}
