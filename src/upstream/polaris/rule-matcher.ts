import type { LocatedInstance } from "./listing.ts";
import { ANY, type Match, testOf } from "./match.ts";
import type { RoutingRule, RuleDestination, RuleSource } from "./routing-rules.ts";

/** The gateway, as a routing rule sees it in one call. */
export interface RuleCaller {
  readonly name: string;
  readonly namespace: string;
  readonly labels: ReadonlyMap<string, string>;
}

export interface RuleShare {
  /** The name of the rule's group, or empty. */
  readonly rule: string;
  readonly weight: number;
  readonly instances: readonly LocatedInstance[];
}

type Labels = ReadonlyMap<string, string>;
type Test = (value: string) => boolean;

const NEVER: Test = () => false;

/** Applies routing rules to one list of instances. */
export class RuleMatcher {
  private readonly instances: readonly LocatedInstance[];
  private readonly tests: WeakMap<Match, Test> = new WeakMap();

  constructor(instances: readonly LocatedInstance[]) {
    this.instances = instances;
  }

  /**
   * The first rule counts that is for this caller and has a group with instances, and of those groups the ones with the
   * lowest priority number. Health plays no part. `pairs` is what the call asks of an instance's metadata anyway.
   */
  sharesOf(rules: readonly RoutingRule[], caller: RuleCaller | undefined, pairs: Labels): RuleShare[] {
    const labels = caller?.labels ?? new Map<string, string>();
    for (const { name, sources, destinations } of rules) {
      if (sources.length > 0 && !sources.some((source) => this.isFor(source, caller))) continue;
      const groups = destinations.flatMap((each) => {
        const instances = each.weight > 0 && !each.isolate ? this.instancesOf(each, labels, pairs) : undefined;
        return instances ? { rule: each.name || name, weight: each.weight, instances, priority: each.priority } : [];
      });
      const first = groups.reduce((least, { priority }) => Math.min(least, priority), Number.POSITIVE_INFINITY);
      if (groups.length > 0) return groups.filter(({ priority }) => priority === first);
    }
    return [];
  }

  private isFor({ service, namespace, metadata }: RuleSource, caller: RuleCaller | undefined): boolean {
    if ((service !== ANY && service !== caller?.name) || (namespace !== ANY && namespace !== caller?.namespace))
      return false;
    return Object.entries(metadata).every(([key, match]) => {
      if (key === ANY) return caller !== undefined && caller.labels.size > 0;
      const value = caller?.labels.get(key);
      if (caller === undefined || value === undefined) return false;
      return match.value === ANY || this.testFor(key, match, caller.labels)(value);
    });
  }

  /** As in Polaris's Go client, a group counts if each of its labels is on some instance, though none may have all. */
  private instancesOf({ metadata }: RuleDestination, labels: Labels, pairs: Labels): LocatedInstance[] | undefined {
    const tests: ((instance: LocatedInstance) => boolean)[] = [];
    for (const [key, match] of Object.entries(metadata)) {
      const test = this.testFor(key, match, labels);
      const fits = ({ metadata: own = {} }: LocatedInstance): boolean =>
        Object.hasOwn(own, key) && test(own[key] ?? "");
      const asked = pairs.get(key);
      if ((asked !== undefined && !test(asked)) || !this.instances.some(fits)) return undefined;
      tests.push(fits);
    }
    return this.instances.filter((instance) => tests.every((fits) => fits(instance)));
  }

  private testFor(key: string, match: Match, labels: Labels): Test {
    const { type, value, value_type: origin } = match;
    if (origin === "PARAMETER") return testOrNever(type, labels.get(key));
    const test =
      this.tests.get(match) ?? testOrNever(type, origin === "VARIABLE" ? process.env[value] || undefined : value);
    this.tests.set(match, test);
    return test;
  }
}

/** What a rule itself says was checked when it was read, so only a variable or a caller's value can be unfit. */
function testOrNever(type: string, operand: string | undefined): Test {
  try {
    return typeof operand === "string" ? testOf(type, operand) : NEVER;
  } catch {
    return NEVER;
  }
}
