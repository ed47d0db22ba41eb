import { z } from "zod";
import { messageOf } from "../../../codecs/core/index.ts";
import { type Match, matchField, orElse, testOf, textField } from "./match.ts";
import type { ResourceKind, Warn } from "./poller.ts";

/** Polaris's routing rules, as it sends them to its clients. */

const MAX_RULES = 10_000;

const count = orElse(z.number().min(0), 0);
const party = { service: textField, namespace: textField, metadata: orElse(z.record(z.string(), matchField), {}) };
const source = z.object(party);
const destination = z.object({
  ...party,
  /** `RULE.SUBRULE.GROUP`, or empty from a server too old to name its rules. */
  name: textField,
  priority: count,
  weight: count,
  isolate: orElse(z.boolean(), false),
  transfer: textField,
});
/** It reads both what Polaris sends and what it has itself made of that. */
export const routingRule = z.object({
  name: textField,
  sources: orElse(z.array(source), []),
  destinations: orElse(z.array(destination), []),
});
export type RoutingRule = z.output<typeof routingRule>;
export type RuleSource = z.output<typeof source>;
export type RuleDestination = z.output<typeof destination>;

export interface RoutingRules {
  /** For calls to the service. */
  readonly inbound: readonly RoutingRule[];
  /** For calls that the service makes. */
  readonly outbound: readonly RoutingRule[];
}

const rules = orElse(z.array(z.unknown()).max(MAX_RULES), []);
const routing = z.object({ routing: z.object({ inbounds: rules, outbounds: rules }).nullish() });

export const ROUTING: ResourceKind<RoutingRules> = {
  type: 3,
  read(reply, warn): RoutingRules {
    const { data } = routing.safeParse(reply);
    if (data === undefined) throw new Error(`the answer holds no list of up to ${MAX_RULES} routing rules`);
    const { inbounds = [], outbounds = [] } = data.routing ?? {};
    return { inbound: usable(inbounds, "inbound", warn), outbound: usable(outbounds, "outbound", warn) };
  },
};

function usable(sent: readonly unknown[], direction: string, warn: Warn): RoutingRule[] {
  return sent.flatMap((json, index) => {
    const { data: rule } = routingRule.safeParse(json);
    const name = rule?.destinations[0]?.name.replace(/\.[^.]*$/, "") || `${direction} rule ${index + 1}`;
    try {
      if (rule === undefined) throw new Error("it cannot be read");
      for (const { metadata } of [...rule.sources, ...rule.destinations]) Object.values(metadata).forEach(check);
      if (rule.destinations.some(({ transfer }) => transfer !== ""))
        warn({ rule: name }, "a routing rule of Polaris is applied without its transfer to another service");
      const key = rule.sources.flatMap(({ metadata }) => Object.keys(metadata)).find((each) => each.startsWith("$"));
      if (key !== undefined)
        warn(
          { rule: name },
          `a routing rule of Polaris is not told a request's ${key}; as in tRPC-Go, it sees only env and selector-meta- keys`,
        );
      return { ...rule, name };
    } catch (thrown) {
      warn({ rule: name }, `a routing rule of Polaris cannot be applied, and is passed over: ${messageOf(thrown)}`);
      return [];
    }
  });
}

function check({ type, value, value_type: origin }: Match): void {
  if (origin === "TEXT") testOf(type, value);
  else if (origin !== "PARAMETER" && origin !== "VARIABLE") throw new Error(`the value type ${origin} is unknown`);
  else if (origin === "PARAMETER" && type === "REGEX") throw new Error("it would take its pattern from the caller");
  else testOf(type, "0~0");
}
