import { type Log, messageOf } from "../../../codecs/core/index.ts";

interface KeptValue {
  readonly value: unknown;
  close(): unknown;
}

/** Calls that began before a reload may still use what it has dropped. */
const CLOSE_DELAY_MS = 30_000;

/** Holds what plugins keep from one configuration to the next. */
export class PluginHost {
  readonly log: Log;
  private readonly kept: Map<string, KeptValue> = new Map();
  private wanted: ReadonlySet<string> = new Set();
  private sweeper: NodeJS.Timeout | undefined = undefined;

  constructor(log: Log) {
    this.log = log;
  }

  keep<Value>(key: string, make: () => Value, close: ((value: Value) => unknown) | undefined): Value {
    // One key is only ever asked for by one plugin, with one type.
    if (this.kept.has(key)) return this.kept.get(key)?.value as Value;
    const value = make();
    this.kept.set(key, { value, close: () => close?.(value) });
    return value;
  }

  /** Lets go of all but the values with these keys. */
  retain(keys: ReadonlySet<string>): void {
    this.wanted = keys;
    this.sweeper ??= setTimeout(() => this.sweep(), CLOSE_DELAY_MS).unref();
    this.sweeper.refresh();
  }

  close(): Promise<void> {
    clearTimeout(this.sweeper);
    this.wanted = new Set();
    return this.sweep();
  }

  private async sweep(): Promise<void> {
    for (const [key, kept] of [...this.kept]) {
      if (this.wanted.has(key)) continue;
      this.kept.delete(key);
      try {
        await kept.close();
      } catch (thrown) {
        this.log.warn({}, `a plugin failed to close: ${messageOf(thrown)}`);
      }
    }
  }
}
