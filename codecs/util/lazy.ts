import { createRequire } from "node:module";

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
 * Loads a CommonJS package on first use. Node remembers a failed `import()` for as long as the process runs, even
 * one that only found no free file descriptor; `require` reads the files again.
 */
export function lazyPackage<Exports>(name: string): () => Exports {
  return lazy(() => createRequire(import.meta.url)(name));
}
