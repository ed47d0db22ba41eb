/** Runs `load` on first use only, so that a heavy module costs nothing until it is needed. */
export function lazy<Value>(load: () => Value): () => Value {
  let loaded: { value: Value } | undefined;
  return (): Value => {
    loaded ??= { value: load() };
    return loaded.value;
  };
}
