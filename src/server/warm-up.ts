import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../../codecs/core/index.ts";
import type { Readiness } from "../services/readiness.ts";

export const DEFAULT_READY_TIMEOUT_MS = 30_000;
const LOOK_EVERY_MS = 100;
/** A log line names this many of the things that are waited for. */
const MOST_NAMED = 10;

export interface WarmUpOptions {
  readonly readiness: Readiness;
  /** What has yet to come: schemas by reflection, and lists of instances. */
  awaited(): Promise<readonly string[]>;
  readonly limitMs: number;
  /** Undefined in a worker, for which the main process speaks. */
  readonly log: Log | undefined;
}

/**
 * Ends a gateway's wait once nothing is awaited, or at the limit, since one backend that is down must not keep every
 * other route out of service. Resolves after the first look, and `onReady` is called whenever the wait ends.
 */
export async function awaitFirstAnswers(options: WarmUpOptions, onReady: () => void): Promise<void> {
  const { readiness, awaited, limitMs, log } = options;
  const deadline = performance.now() + limitMs;
  const end = (): void => {
    readiness.setWaiting(false);
    onReady();
  };
  let missing = limitMs === 0 ? [] : await awaited();
  if (missing.length === 0) return end();
  log?.warn({}, `/ready answers 503 for up to ${limitMs} ms, until there is ${listOf(missing)}`);
  const wait = async (): Promise<void> => {
    while (missing.length > 0 && performance.now() < deadline) {
      await sleep(LOOK_EVERY_MS, undefined, { ref: false });
      if (readiness.isClosing) return;
      missing = await awaited();
    }
    if (missing.length === 0) log?.info({}, "/ready answers 200, since all that was waited for has come");
    else log?.warn({}, `/ready answers 200 after ready_timeout, though without ${listOf(missing)}`);
    end();
  };
  void wait();
}

function listOf(missing: readonly string[]): string {
  const names = [...new Set(missing)];
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
  return names.slice(0, MOST_NAMED).join(", ") + more;
}
