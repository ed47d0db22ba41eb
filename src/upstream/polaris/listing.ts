import { z } from "zod";
import type { Instance } from "../../api/selector.ts";
import type { Location } from "../../config/polaris.ts";
import { instanceSchema, type Listing, MAX_INSTANCES } from "../discovery/listing.ts";
import { orElse, textField } from "./match.ts";
import type { ResourceKind } from "./poller.ts";
import { type RoutingRule, routingRule } from "./routing-rules.ts";

export interface LocatedInstance extends Instance {
  readonly location?: Location | undefined;
}

interface PolarisService {
  readonly instances: readonly LocatedInstance[];
  /** The service's owner has turned nearby routing on. */
  readonly isNearby: boolean;
}

/** All that Polaris says about calls from this gateway to one service. */
export interface PolarisListing extends Listing, PolarisService {
  readonly instances: readonly LocatedInstance[];
  readonly inbound: readonly RoutingRule[];
  /** For each of the gateway's names, those of its outbound rules that are about this service. */
  readonly outbound: readonly { readonly caller: string; readonly rules: readonly RoutingRule[] }[];
}

const location = z.object({ region: textField, zone: textField, campus: textField });
export const polarisListing: z.ZodType<PolarisListing> = z.object({
  instances: z.array(instanceSchema.extend({ location: location.optional() })).max(MAX_INSTANCES),
  isNearby: z.boolean(),
  inbound: z.array(routingRule),
  outbound: z.array(z.object({ caller: z.string(), rules: z.array(routingRule) })),
});

const labels = orElse(z.record(z.string(), z.string()), {});
const discovery = z.object({
  service: z.object({ metadata: labels }).nullish(),
  instances: orElse(z.array(z.unknown()), []),
});
const listed = z.object({
  host: z.string().min(1),
  port: z.int().min(1).max(65_535),
  weight: orElse(z.number().min(0), 100),
  priority: orElse(z.number(), 0),
  healthy: orElse(z.boolean(), true),
  isolate: z.boolean().nullish(),
  metadata: labels,
  location: location.nullish(),
});

export const INSTANCES: ResourceKind<PolarisService> = {
  type: 1,
  read(reply, warn): PolarisService {
    const { data } = discovery.safeParse(reply);
    if (data === undefined) throw new Error("the answer holds no list of instances");
    if (data.instances.length > MAX_INSTANCES) throw new Error(`the answer has over ${MAX_INSTANCES} instances`);
    const all = data.instances.map((each) => listed.safeParse(each).data);
    if (all.includes(undefined))
      warn({ service: Object(reply.service).name }, "an instance that cannot be read is passed over");
    const instances = all.flatMap((each) => (each === undefined || each.isolate ? [] : instanceOf(each)));
    // Polaris lists them in another order each time.
    instances.sort(({ address: a }, { address: b }) => (a.host < b.host ? -1 : a.host > b.host ? 1 : a.port - b.port));
    return { instances, isNearby: /^(1|t|true)$/i.test(data.service?.metadata["internal-enable-nearby"] ?? "") };
  },
};

function instanceOf(sent: z.output<typeof listed>): LocatedInstance {
  const { host, port, weight, priority, healthy, metadata } = sent;
  const sorted = Object.fromEntries(Object.entries(metadata).sort(([a], [b]) => (a < b ? -1 : 1)));
  return { address: { host, port }, weight, priority, healthy, metadata: sorted, location: sent.location ?? undefined };
}
