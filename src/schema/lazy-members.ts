import { lazy } from "../../codecs/util/index.ts";

const MADE: unique symbol = Symbol("made");
/** Objects that share their getters also share their layout. */
const getters: Map<string, PropertyDescriptor> = new Map();

/** Gives `known` more members, which `make` supplies when one of them is first read. A copy by spreading has them too. */
export function withLazyMembers<Known extends object, Made extends object, Key extends keyof Made & string>(
  known: Known,
  keys: readonly Key[],
  make: () => Made,
): Known & Pick<Made, Key> {
  Object.defineProperty(known, MADE, { value: lazy(make) });
  for (const key of keys) Object.defineProperty(known, key, getterOf(key));
  // TypeScript does not follow `defineProperty`.
  return known as Known & Pick<Made, Key>;
}

function getterOf(key: string): PropertyDescriptor {
  const getter = getters.get(key) ?? {
    enumerable: true,
    get(this: { readonly [MADE]: () => Record<string, unknown> }): unknown {
      return this[MADE]()[key];
    },
  };
  getters.set(key, getter);
  return getter;
}
