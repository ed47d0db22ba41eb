import { createRequire } from "node:module";
import { needDescriptors } from "./descriptors.ts";

/** `require` has one file open at a time, and `import()` all that one module imports. Other threads may take a few. */
const SPARE_DESCRIPTORS = { require: 4, import: 32 } as const;

/** Runs `load` on first use only, so that a heavy module costs nothing until it is needed. A failure is not kept. */
export function lazy<Value>(load: () => Value): () => Value {
  let loaded: { value: Value } | undefined;
  return (): Value => {
    if (loaded !== undefined) return loaded.value;
    const value = load();
    loaded = { value };
    if (value instanceof Promise)
      value.catch(() => {
        loaded = undefined;
      });
    return value;
  };
}

/**
 * Loads a CommonJS package on first use. Node takes a package.json that it cannot open for missing, for as long as the
 * process runs, so nothing is tried while descriptors are short.
 */
export function lazyPackage<Exports>(name: string): () => Exports {
  return lazy(() => {
    needDescriptors(SPARE_DESCRIPTORS.require);
    return createRequire(import.meta.url)(name);
  });
}

/** As `lazyPackage`, for `() => import(...)`. Node remembers an import that has failed, whatever the cause. */
export function lazyImport<Exports>(load: () => Promise<Exports>): () => Promise<Exports> {
  return lazy(async () => {
    needDescriptors(SPARE_DESCRIPTORS.import);
    return load();
  });
}
