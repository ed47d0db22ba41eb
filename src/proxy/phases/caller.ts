import { BridgeError, type Metadata, withKeys } from "../../../codecs/core/index.ts";
import { REQUEST_ID } from "../../../codecs/protocols/index.ts";
import { mapFailure } from "../../../codecs/util/index.ts";
import { isFromTrustedProxy, requestIdOf } from "../caller.ts";
import type { CallContext, Outcome } from "../context.ts";
import type { Phase } from "../phase.ts";

const REAL_IP = "x-real-ip";

/**
 * Gives the call its id, which a sub-request shares with its parent. The backend and the plugins get the id as a header.
 * An HTTP front puts it on the response itself, and every other front gets it in the outcome's metadata.
 */
export const assignRequestId: Phase = {
  name: "assignRequestId",
  request(context: CallContext): undefined {
    const requestId = context.ancestry?.requestId ?? requestIdOf(context.downstream, context.listener);
    context.requestId = requestId;
    context.downstream.requestId = requestId;
  },
  response({ downstream, outcome, requestId, raw }: CallContext): Outcome | undefined {
    if (downstream.http !== undefined || raw !== undefined || outcome === undefined || requestId === undefined)
      return undefined;
    const withId = (metadata: Metadata): Metadata =>
      withKeys(metadata, () => true).set(REQUEST_ID, Buffer.from(requestId, "latin1"));
    const failure = (thrown: unknown): BridgeError => {
      const error = BridgeError.from(thrown);
      return error.with({ metadata: withId(error.metadata) });
    };
    if (outcome instanceof BridgeError) return failure(outcome);
    if (outcome.kind === "http") return undefined;
    const metadata = withId(outcome.metadata);
    return outcome.kind === "unary"
      ? { ...outcome, metadata }
      : { ...outcome, metadata, messages: mapFailure(outcome.messages, failure) };
  },
};

/**
 * Takes away what a stranger claims about itself, before a route, a plugin or a backend can act on it. A sub-request
 * has only what was left to its parent, and what plugins have set.
 */
export const screenCaller: Phase = {
  name: "screenCaller",
  request(context: CallContext): undefined {
    const { downstream, listener } = context;
    if (context.ancestry !== undefined || context.raw !== undefined || isFromTrustedProxy(downstream, listener)) return;
    context.isStranger = true;
    for (const name in downstream.headers) {
      if (!mayBeClaim(name)) continue;
      // Deleting a name also deletes its other spellings, and its entry in trpc-trans-info.
      for (const claim of listener.metadata.doubtedClaims) context.edits.delete(claim);
      return;
    }
  },
};

function mayBeClaim(header: string): boolean {
  return header.startsWith("trpc") || (header.length === REAL_IP.length && header.replace(/[_.]/g, "-") === REAL_IP);
}
