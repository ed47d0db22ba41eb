import type { Log } from "../../../codecs/core/index.ts";
import { Queue } from "../../../codecs/util/index.ts";
import type { Instance, Lookup } from "../../api/selector.ts";
import { DEFAULT_NAMESPACE, type PolarisAccess, type PolarisSettings } from "../../config/polaris.ts";
import { asShared, type SharedSelector } from "../discovery/listing.ts";
import type { CacheSlot, FeedState, Sink, Source } from "../feeds/source.ts";
import { INSTANCES, type PolarisListing, polarisListing } from "./listing.ts";
import { ANY } from "./match.ts";
import { pollerOf, type ServiceName } from "./poller.ts";
import { PolarisRouter } from "./router.ts";
import { ROUTING, type RoutingRule } from "./routing-rules.ts";

type PolarisLookup = Lookup<PolarisSettings | undefined>;

const source: Source<PolarisLookup, PolarisListing> = {
  name: "polaris",
  schema: polarisListing,
  watch,
  isEmpty: ({ instances }) => instances.length === 0,
  identityOf,
  cacheOf: (lookup) => cacheSlotOf(settingsOf(lookup), identityOf(lookup)),
};

export function polarisSelector(name: string): SharedSelector<PolarisSettings | undefined, PolarisListing> {
  return asShared({
    name,
    source,
    check: settingsOf,
    instances,
    routerOf: (lookup, listing) => new PolarisRouter(listing, settingsOf(lookup).routing),
  });
}

export function cacheSlotOf(
  { cacheDir }: Pick<PolarisSettings, "cacheDir">,
  identity: readonly unknown[],
): CacheSlot | undefined {
  return cacheDir ? { folder: cacheDir, identity } : undefined;
}

export function identityAt({ servers }: PolarisAccess, ...about: readonly unknown[]): readonly unknown[] {
  return [...about, servers.map(([way]) => way?.name)];
}

/** A listing has the outbound rules of these callers, unless no rules apply. */
function identityOf(lookup: PolarisLookup): readonly unknown[] {
  const settings = settingsOf(lookup);
  const { namespace, callers, appliesRules } = settings.routing;
  return identityAt(settings, lookup.service, lookup.namespace, namespace, appliesRules ? callers : []);
}

/** Gives no list before it has the rules too, or the first calls would go where the rules forbid. */
function watch(lookup: PolarisLookup, sink: Sink<PolarisListing>, signal: AbortSignal, log: Log): void {
  const settings = settingsOf(lookup);
  const { namespace, callers, appliesRules } = settings.routing;
  const callee = { name: lookup.service, namespace: lookup.namespace || DEFAULT_NAMESPACE };
  const poller = pollerOf(settings, signal, log);
  const service = poller.follow(INSTANCES, callee, changed, signal);
  const inbound = poller.follow(ROUTING, callee, changed, signal);
  const outbound = (appliesRules ? callers : []).map((name) => ({
    caller: name,
    state: poller.follow(ROUTING, { name, namespace }, changed, signal),
  }));
  let last: unknown[] = [];

  function changed(): void {
    const states: FeedState<unknown>[] = [service(), inbound(), ...outbound.map(({ state }) => state())];
    const failure = states.find((state) => state.failure !== undefined)?.failure;
    const values = states.map(({ value }) => value);
    const isNew = values.some((value, index) => value !== last[index]);
    const { value: listed } = service();
    last = values;
    if (listed !== undefined && !values.includes(undefined) && (isNew || failure === undefined))
      sink.value({
        ...listed,
        inbound: inbound().value?.inbound ?? [],
        outbound: outbound.map(({ caller, state }) => ({ caller, rules: about(callee, state().value?.outbound) })),
      });
    if (failure !== undefined) sink.failure(failure);
  }
  changed();
}

/** A rule that names only other services has no say. Polaris's Go client would fail every call for it. */
function about({ name, namespace }: ServiceName, rules: readonly RoutingRule[] = []): RoutingRule[] {
  return rules.flatMap((rule) => {
    const destinations = rule.destinations.filter(
      (each) => [ANY, name].includes(each.service) && [ANY, namespace].includes(each.namespace),
    );
    return destinations.length === 0 ? [] : { ...rule, destinations };
  });
}

/** For a module that builds on this selector. The gateway itself reads the source, which has the rules too. */
async function* instances(lookup: PolarisLookup, signal: AbortSignal, log: Log): AsyncGenerator<readonly Instance[]> {
  signal.throwIfAborted();
  const states = new Queue<FeedState<PolarisListing>>(() => undefined);
  const stopper = new AbortController();
  const end = (): void => states.close();
  signal.addEventListener("abort", end);
  try {
    const sink = {
      value: (value: PolarisListing): void => states.push({ value }),
      failure: (failure: string): void => states.push({ failure }),
    };
    watch(lookup, sink, stopper.signal, log);
    for await (const { value, failure } of states) {
      if (value === undefined) throw new Error(failure);
      yield value.instances;
    }
  } finally {
    signal.removeEventListener("abort", end);
    stopper.abort();
  }
}

function settingsOf({ settings }: PolarisLookup): PolarisSettings {
  if (settings !== undefined) return settings;
  throw new Error(
    "this target needs to know where Polaris is; set plugins.selector.polarismesh.address_list in the framework file",
  );
}
