import { type BridgeError, OUT_OF_MEMORY, SHED, shedder } from "../../../codecs/core/index.ts";
import { overloaded } from "../concurrency-limiter.ts";
import type { CallContext } from "../context.ts";
import type { Phase, RouteParts } from "../phase.ts";

/** A head up to this size is a part of what every call costs, which `max_calls` bounds. */
const USUAL_HEAD_BYTES = 2048;

const TOO_MANY_CONNECTIONS: BridgeError = overloaded(
  "the gateway has too many connections",
  "max_cons or max_cons_per_ip of the listener",
);

/**
 * Refuses a call for which the gateway has no room, before any of its body is read. A call keeps its place until it is
 * answered. A sub-request goes in its parent's place, or a full gateway would fail the calls that it has admitted.
 */
export const admit: Phase = {
  name: "admit",
  request(context: CallContext): BridgeError | undefined {
    if (context.ancestry !== undefined) return undefined;
    if (context.peer.surplus) return TOO_MANY_CONNECTIONS;
    if (context.listener.options.shedsLoad && shedder.shedsNow(context.lifetime.limitMs)) return SHED;
    if (!context.lifetime.memory.tryAdd(context.heldBytes + largeHeadBytes(context))) return OUT_OF_MEMORY;
    const limiter = context.services.admission.gateway;
    const refusal = limiter.acquire(context.heldBytes);
    if (refusal === undefined) context.gatewayLimiter = limiter;
    return refusal;
  },
  response(context: CallContext): undefined {
    context.releaseLimiters();
  },
};

function largeHeadBytes({ downstream: { headerLines = [], http } }: CallContext): number {
  let bytes = http?.url.length ?? 0;
  for (const text of headerLines) bytes += text.length;
  return bytes > USUAL_HEAD_BYTES ? bytes : 0;
}

/** Refuses a call for which its client has no room, if that client has `max_calls` or `max_pending_bytes`. */
export function limitClient({ handler, services }: RouteParts): Phase | undefined {
  const limiter = handler && services.admission.limiterOf(handler.client.name);
  if (limiter === undefined) return undefined;
  return {
    name: "limitClient",
    request(context: CallContext): BridgeError | undefined {
      if (context.ancestry !== undefined) return undefined;
      const refusal = limiter.acquire(context.heldBytes);
      if (refusal === undefined) context.clientLimiter = limiter;
      return refusal;
    },
  };
}
