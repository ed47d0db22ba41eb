import { setImmediate as nextTurn } from "node:timers/promises";
import type { UnaryReply } from "./call.ts";
import { BridgeError } from "./error.ts";
import type { Lifetime } from "./lifetime.ts";
import type { Message } from "./payload.ts";
import type { Outbound, Transport } from "./protocol.ts";

/**
 * A request that the backend may have seen is resent only once, since it may be what broke the connection. Under load,
 * a call can meet several connections in a row that have served their quota, each of which has let others through.
 */
const MOST_RESENDS = { wornOut: 32, unseen: 2, maybeSeen: 1 } as const;

function mostResendsAfter({ options, retryable }: BridgeError): number {
  return MOST_RESENDS[options.wornOut ? "wornOut" : retryable ? "unseen" : "maybeSeen"];
}

function isResendable(thrown: unknown): thrown is BridgeError {
  return thrown instanceof BridgeError && thrown.options.resendable === true;
}

/**
 * Sends a call again to the same instance after `failure`, for as long as its back says that this is safe. gRPC's
 * proposal A6 calls these transparent retries: no setting turns them off, and no breaker or budget counts them.
 */
export async function resend<Reply>(
  failure: unknown,
  lifetime: Lifetime,
  send: () => Promise<Reply>,
  request?: { readonly canReplay: boolean },
): Promise<Reply> {
  let last = failure;
  for (let count = 0; isResendable(last) && count < mostResendsAfter(last); count++) {
    // After a turn of the loop, the pool has seen which other connections were closed with this one.
    await nextTurn();
    if (lifetime.reason !== undefined) throw lifetime.reason;
    if (request?.canReplay === false) break;
    try {
      return await send();
    } catch (thrown) {
      last = thrown;
    }
  }
  throw last;
}

/** Makes one of the gateway's own unary calls, which use a transport with no `Host` around it. */
export function unaryWithResends(
  transport: Transport,
  lifetime: Lifetime,
  outbound: Outbound,
  request: Message,
): Promise<UnaryReply> {
  const send = (): Promise<UnaryReply> => transport.unary(lifetime, outbound, request);
  return send().catch((thrown: unknown) => resend(thrown, lifetime, send));
}
