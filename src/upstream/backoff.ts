import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../codecs/core/index.ts";

const PAUSE_MS = { first: 100, longest: 2000 } as const;

/** Waits without keeping the process alive. Rejects when the signal aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal, ref: false });
}

/**
 * Runs `work` again whenever it fails, until it returns or the signal aborts. `work` calls `succeeded` once it is
 * under way, and only the first failure after that is news.
 */
export async function retryWithBackoff(
  signal: AbortSignal,
  work: (succeeded: () => void) => Promise<void>,
  failed: (failure: string, isNews: boolean) => void,
): Promise<void> {
  let pauseMs: number = PAUSE_MS.first;
  let isNews = true;
  while (!signal.aborted) {
    const startedAt = performance.now();
    try {
      return await work(() => {
        isNews = true;
      });
    } catch (thrown) {
      if (signal.aborted) return;
      failed(messageOf(thrown), isNews);
      isNews = false;
    }
    if (performance.now() - startedAt > PAUSE_MS.longest) pauseMs = PAUSE_MS.first;
    // At random, or a fleet would return to a restarted registry in step.
    await pause(pauseMs * (0.5 + Math.random() / 2), signal).catch(() => undefined);
    pauseMs = Math.min(pauseMs * 2, PAUSE_MS.longest);
  }
}
