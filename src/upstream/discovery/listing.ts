import { z } from "zod";
import { UNIX_SOCKET } from "../../../codecs/core/index.ts";
import type { Instance, Lookup, Selector } from "../../api/selector.ts";
import type { InstanceRouter } from "../cluster/router.ts";
import { type CacheSlot, type Source, watchIterable } from "../feeds/source.ts";

export const MAX_INSTANCES = 10_000;

export const instanceSchema = z.object({
  address: z.object({ host: z.string().min(1), port: z.int().min(UNIX_SOCKET).max(65_535) }),
  weight: z.number().min(0).optional(),
  metadata: z.record(z.string(), z.string()).optional(),
  healthy: z.boolean().optional(),
  priority: z.number().optional(),
  hostName: z.string().optional(),
});
const instanceList: z.ZodType<Instance[]> = z.array(instanceSchema).max(MAX_INSTANCES);

/** What a registry says of one service. A registry with rules adds them. */
export interface Listing {
  readonly instances: readonly Instance[];
}

/** A selector whose registry is asked once for the whole gateway, by the main process. */
export interface SharedSelector<Settings = unknown, Value extends Listing = Listing> extends Selector<Settings> {
  readonly source: Source<Lookup<Settings>, Value>;
  /** For a registry that has a say in which of its instances a call goes to. */
  routerOf?(lookup: Lookup<Settings>, listing: Value): InstanceRouter;
}

const shared: WeakSet<Selector> = new WeakSet();

/** A module may copy one of ours and replace its `instances`, so it is the object that counts, and not its members. */
export function isShared(selector: Selector): selector is SharedSelector {
  return shared.has(selector);
}

export function asShared<Settings, Value extends Listing>(
  selector: SharedSelector<Settings, Value>,
): SharedSelector<Settings, Value> {
  shared.add(selector);
  return selector;
}

/** Makes a selector that yields its lists a shared one. */
export function sharing<Settings>(
  selector: Selector<Settings>,
  cacheOf: (lookup: Lookup<Settings>) => CacheSlot | undefined,
): SharedSelector<Settings> {
  const source: Source<Lookup<Settings>, Listing> = {
    name: selector.name,
    schema: z.object({ instances: instanceList }),
    cacheOf,
    isEmpty: ({ instances }) => instances.length === 0,
    watch(lookup, sink, signal, log): void {
      async function* listings(): AsyncGenerator<Listing> {
        const lists = selector.instances(lookup, signal, log);
        for await (const list of Symbol.asyncIterator in lists ? lists : [lists]) yield { instances: checkList(list) };
      }
      watchIterable(listings, sink, signal);
    },
  };
  return asShared({ ...selector, source });
}

/** Each list is checked, since users' selectors are plain JavaScript. */
export function checkList(list: unknown): Instance[] {
  const { data: instances, error } = instanceList.safeParse(list);
  if (instances !== undefined) return instances;
  const [issue] = error.issues;
  throw new Error(`the selector's list of instances is not valid at [${issue?.path.join(".")}]: ${issue?.message}`);
}
