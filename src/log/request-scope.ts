import { AsyncLocalStorage } from "node:async_hooks";

/** A plugin has one log for all its calls, so the id of the call whose hook is running is kept here. */

const acrossAwaits: AsyncLocalStorage<string> = new AsyncLocalStorage();
let running: string | undefined;

export function currentRequestId(): string | undefined {
  return running ?? acrossAwaits.getStore();
}

/**
 * Runs a hook as part of one request. With `followsAwaits`, that also holds for what the hook does after it has waited,
 * which on Node 20 makes every promise of the process dearer from then on.
 */
export function inRequestScope<Result>(requestId: string, followsAwaits: boolean, hook: () => Result): Result {
  const outer = running;
  running = requestId;
  try {
    return followsAwaits ? acrossAwaits.run(requestId, hook) : hook();
  } finally {
    running = outer;
  }
}
