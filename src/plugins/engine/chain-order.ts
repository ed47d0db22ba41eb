import type { MethodEntry } from "../../config/keys.ts";
import type { ScopedEntry } from "./setup.ts";

/** The entries that have a say in one chain, from the widest scope to the narrowest. */
export interface ChainLayers {
  /** The names of `server.filter`, which move to the front. */
  readonly filters: readonly ScopedEntry[];
  /** The global entries, and then the client's. */
  readonly wide: readonly ScopedEntry[];
  readonly methods: readonly {
    readonly entries: readonly ScopedEntry[];
    readonly skips: MethodEntry["skip_plugins"];
  }[];
  readonly route: readonly ScopedEntry[];
  readonly routeSkips: readonly string[] | undefined;
  /** The guards of each covering route, narrowest first, with the method's names that the route matches. */
  readonly lenders: readonly { readonly guards: readonly ScopedEntry[]; readonly names: readonly number[] }[];
  isGuard(entry: ScopedEntry): boolean;
}

/** Of each name the nearest entry runs, at its own place. Only guards of methods and routes can be several of a name. */
export function orderChain(layers: ChainLayers): ScopedEntry[] {
  const { filters, wide, methods, route, routeSkips = [], lenders, isGuard } = layers;
  const skipped = new Set<string>();
  for (const { entries, skips = [] } of methods) {
    for (const name of skips) skipped.add(name);
    for (const { name, disable } of entries) if (!disable && !skips.includes(name)) skipped.delete(name);
  }
  const lent = unshadowed(lenders);
  const ofMethods = methods.flatMap(({ entries }) => entries).filter(({ disable }) => !disable);
  const written = [...wide, ...ofMethods, ...route].filter(({ disable }) => !disable);
  // A route may take many methods, so its guard does not replace a method's own, which may be stricter.
  const stays = (entry: ScopedEntry): boolean => isGuard(entry) && isLastOfName(entry, ofMethods);
  const isOutlent = (entry: ScopedEntry): boolean =>
    !lent.includes(entry) && !stays(entry) && lent.some(({ name }) => name === entry.name);
  const nearest = written.filter((entry) => stays(entry) || isLastOfName(entry, written));
  // A route's guard replaces a wider one of its name in place, so that what relies on it still comes after it.
  const own = nearest.flatMap((entry) => (isOutlent(entry) ? lent.filter(({ name }) => name === entry.name) : entry));
  // The guards of wider routes come before the route's own, which may rely on the identity that they set.
  const withWider = (entry: ScopedEntry): ScopedEntry[] =>
    route.includes(entry) ? lent.slice(0, lent.indexOf(entry) + 1) : [];
  const all = [...own.flatMap((entry) => [...withWider(entry), entry]), ...lent];
  const front = filters.map((filter) => all.find(({ name }) => name === filter.name) ?? filter);
  return [...new Set([...front, ...all])].filter(({ name }) => !skipped.has(name) && !routeSkips.includes(name));
}

function isLastOfName(entry: ScopedEntry, entries: readonly ScopedEntry[]): boolean {
  return entry === entries.findLast(({ name }) => name === entry.name);
}

/** A guard gives way to one of its name on a narrower route for the same name of the method, as it does in the router. */
function unshadowed(lenders: ChainLayers["lenders"]): ScopedEntry[] {
  const kept = lenders.map(({ guards, names }, index) => {
    const narrower = lenders.slice(0, index).filter((other) => other.names.some((name) => names.includes(name)));
    return guards.filter(({ name }) => !narrower.some((other) => other.guards.some((guard) => guard.name === name)));
  });
  return kept.reverse().flat();
}
