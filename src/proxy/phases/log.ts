import { BridgeError } from "../../../codecs/core/index.ts";
import { type CallResult, resultOfError, resultOfStatus, SUCCESS } from "../../observe/call-result.ts";
import type { CallContext, Outcome } from "../context.ts";
import type { ProxyServices } from "../services.ts";

/** Records a call that has ended, routed or not: in the log if it failed, in the counters, and in its span. */
export function log(context: CallContext): void {
  const { failures, observer } = context.services;
  const failure = context.lifetime.reason ?? context.failure;
  if (failure !== undefined) failures.record(context, failure);
  if (observer === undefined) return;
  const result = failure === undefined ? resultOfReply(context.outcome) : resultOfError(failure);
  const latencyMs = (context.answeredAt || performance.now()) - context.startedAt;
  const { traffic } = context;
  if (traffic !== undefined) traffic.inFlight--;
  observer.traffic.record(traffic ?? observer.traffic.unrouted, context, latencyMs, result);
  context.span?.end(result, context.upstreamAddress);
}

/** Records a call that its front has refused, and that therefore has no context. */
export function logRefusal(
  { failures, observer }: ProxyServices,
  protocol: string,
  path: string,
  error: BridgeError,
): void {
  const call = { protocol, originalPath: path, requestBytes: 0, replyBytes: 0 };
  failures.record(call, error);
  observer?.traffic.record(observer.traffic.unrouted, call, 0, resultOfError(error));
}

/** A method's success is code 0, however it was rendered. Any other HTTP response counts by its status. */
function resultOfReply(outcome: Outcome | undefined): CallResult {
  if (outcome instanceof BridgeError || outcome?.kind !== "http" || outcome.isMethodReply) return SUCCESS;
  return resultOfStatus(outcome.status);
}
