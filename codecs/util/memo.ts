const MAX_KEYS = 512;
const MAX_KEY_LENGTH = 100;

/**
 * Remembers what `work` gives for the few short texts that come in every request, such as headers' names. It starts
 * afresh when it is full, so that a caller with odd names cannot keep the usual ones out.
 */
export function memo<Value extends object | string | number | boolean>(
  work: (key: string) => Value,
): (key: string) => Value {
  const known = new Map<string, Value>();
  return (key: string): Value => {
    let value = known.get(key);
    if (value !== undefined) return value;
    if (key.length > MAX_KEY_LENGTH) return work(key);
    // A copy, since a slice of a longer text would keep all of that in memory.
    const copy = interned(key);
    value = work(copy);
    if (known.size === MAX_KEYS) known.clear();
    known.set(copy, value);
    return value;
  };
}

/** The one copy of a text that V8 keeps for property keys, which it compares and looks up by address. */
export function interned(text: string): string {
  return Object.keys({ [text]: 0 })[0] ?? text;
}
