import { z } from "zod";
import type { Steering } from "../../codecs/core/index.ts";
import type { Selector } from "../api/selector.ts";
import type { Problems } from "../files/problems.ts";
import type { Configuration } from "./configuration.ts";
import type { Located } from "./document.ts";
import { flag, text } from "./fields.ts";
import type { ClientEntry } from "./keys.ts";
import { readLeniently, withOutcome } from "./lenient.ts";
import { type BalancerName, balancerName, type ClusterPolicy, policyOf } from "./policy.ts";
import { selectorSections } from "./registries.ts";
import { type ParsedTarget, parseTarget, type SelectorSection, type TargetContext } from "./targets.ts";

/** What the framework file says about finding instances, for all clients. */
export interface Naming {
  readonly selectors: ReadonlyMap<string, Selector>;
  readonly sections: ReadonlyMap<string, SelectorSection>;
  readonly namespace: string;
  readonly balancer: BalancerName | undefined;
  readonly isAdaptive: boolean | undefined;
  /** The gateway's own set, if it is in one. */
  readonly ownSet: string;
}

/** How one client finds its instances, and chooses among them. */
export interface ClientNaming {
  readonly target: ParsedTarget;
  readonly streamTarget: ParsedTarget;
  /** The client's own keys, which a call's steering overrides. */
  readonly steering: Readonly<Required<Omit<Steering, "service">>>;
  readonly streamTargetText: string;
  readonly targetContext: TargetContext;
  readonly ownSet: string;
  readonly policy: ClusterPolicy;
}

export const textMap: z.ZodType<Record<string, string>> = z.record(z.string(), text);

export function namingOf(configuration: Configuration, selectors: Naming["selectors"], problems: Problems): Naming {
  const { global, clientSection } = configuration;
  const isInSet = readLeniently(global, "enable_set", flag, problems);
  return {
    selectors,
    sections: selectorSections(configuration, problems),
    namespace: readLeniently(clientSection, "namespace", text, problems) ?? global?.namespace ?? "",
    balancer: readLeniently(clientSection, "loadbalance", balancerName, problems),
    isAdaptive: configuration.server?.adaptive,
    ownSet: (isInSet && readLeniently(global, "full_set_name", text, problems)) || "",
  };
}

export function clientNamingOf(
  entry: Located<ClientEntry>,
  targetText: string,
  defaultPort: number | undefined,
  naming: Naming,
  problems: Problems,
): ClientNaming {
  const { selectors, sections, ownSet } = naming;
  const targetContext = { selectors, sections, network: entry.network, defaultPort };
  const steering = {
    target: targetText,
    namespace: readLeniently(entry, "namespace", text, problems) ?? naming.namespace,
    envName: readLeniently(entry, "env_name", text, problems) ?? "",
    setName: readLeniently(entry, "set_name", text, problems) ?? "",
    disableServiceRouter: readLeniently(entry, "disable_servicerouter", flag, problems) ?? false,
    metadata: new Map(Object.entries(readLeniently(entry, "callee_metadata", textMap, problems) ?? {})),
  };
  const targetOf = (written: string, key: string): ParsedTarget => {
    const target = parseTarget(written, targetContext, steering.namespace);
    if ("fault" in target)
      problems.warn(entry.at.in(key), withOutcome(target.fault, "until then its calls fail with 131"));
    return target;
  };
  const target = targetOf(targetText, entry.target ? "target" : "naming_url");
  const defaults = "fault" in target ? undefined : sections.get(target.selector.name)?.defaults;
  return {
    target,
    streamTarget: entry.stream_target ? targetOf(entry.stream_target, "stream_target") : target,
    steering,
    streamTargetText: entry.stream_target || targetText,
    targetContext,
    ownSet,
    policy: policyOf(
      entry,
      { ...defaults, balancer: defaults?.balancer ?? naming.balancer, isAdaptive: naming.isAdaptive },
      problems,
    ),
  };
}
