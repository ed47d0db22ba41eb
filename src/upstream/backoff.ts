import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../codecs/core/index.ts";

const PAUSE_MS = { first: 100, longest: 2000 } as const;

/** Waits without keeping the process alive. Rejects when the signal aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal, ref: false });
}

/**
 * Runs `work` again whenever it fails, until it returns or the signal aborts. `work` calls `succeeded` once it is
 * under way, and `failed` is told which failure is the first since then.
 */
export async function retryWithBackoff(
  signal: AbortSignal,
  work: (succeeded: () => void) => Promise<void>,
  failed: (failure: string, isFirstFailure: boolean) => void,
): Promise<void> {
  let pauseMs: number = PAUSE_MS.first;
  let isFirstFailure = true;
  while (!signal.aborted) {
    const startedAt = performance.now();
    try {
      return await work(() => {
        isFirstFailure = true;
      });
    } catch (thrown) {
      if (signal.aborted) return;
      failed(messageOf(thrown), isFirstFailure);
      isFirstFailure = false;
    }
    if (performance.now() - startedAt > PAUSE_MS.longest) pauseMs = PAUSE_MS.first;
    // The pause has jitter, or a fleet would return to a restarted registry in step.
    await pause(pauseMs * (0.5 + Math.random() / 2), signal).catch(() => undefined);
    pauseMs = Math.min(pauseMs * 2, PAUSE_MS.longest);
  }
}
