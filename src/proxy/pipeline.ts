import { BridgeError, type Reply } from "../../codecs/core/index.ts";
import type { CallContext, Outcome } from "./context.ts";

type Pending = Promise<Outcome | undefined>;

/** Takes a call down its phases and back up. It makes one promise, and waits only where a phase does. */
export function runPhases(context: CallContext): Promise<Reply> {
  const pending = advance(context);
  if (pending !== undefined) return resume(context, pending);
  const outcome = context.handBack();
  return outcome instanceof BridgeError ? rejectionWith(outcome) : Promise.resolve(outcome);
}

async function resume(context: CallContext, first: Pending): Promise<Reply> {
  for (let pending: Pending | undefined = first; pending !== undefined; pending = advance(context)) {
    try {
      context.settle(await pending);
    } catch (thrown) {
      context.settle(BridgeError.from(thrown));
    }
  }
  const outcome = context.handBack();
  if (outcome instanceof BridgeError) throw outcome;
  return outcome;
}

/** Runs hooks until one has to wait, or until the outcome has come all the way up. */
function advance(context: CallContext): Pending | undefined {
  for (;;) {
    const isGoingDown = context.outcome === undefined;
    if (isGoingDown ? context.depth === context.phases.length : context.depth === 0) return undefined;
    const hook = isGoingDown ? context.phases[context.depth++]?.request : context.phases[--context.depth]?.response;
    if (hook === undefined) continue;
    try {
      const result = hook(context);
      if (result === undefined) continue;
      if (result instanceof Promise) return result;
      context.settle(result);
    } catch (thrown) {
      context.settle(BridgeError.from(thrown));
    }
  }
}

let lastRejection: { readonly error: BridgeError; readonly promise: Promise<never> } | undefined;

/** Node tracks each new rejected promise until it is handled, so a flood of one refusal shares a single promise. */
function rejectionWith(error: BridgeError): Promise<never> {
  if (lastRejection?.error !== error) lastRejection = { error, promise: Promise.reject(error) };
  return lastRejection.promise;
}
