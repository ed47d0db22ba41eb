import { BridgeError, type RefusedRequest } from "../../../codecs/core/index.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import { type CallResult, resultOfError, resultOfStatus, SUCCESS } from "../../observe/call-result.ts";
import { nameOfRoute } from "../../observe/snapshot.ts";
import type { AccessRecord } from "../access-log.ts";
import { clientAddressOf, requestIdOf } from "../caller.ts";
import type { CallContext, Outcome } from "../context.ts";
import type { ProxyServices } from "../services.ts";

/** Records a call that has ended, routed or not: in the log if it failed, in the access log, in the counters, and in its span. */
export function log(context: CallContext): void {
  const { failures, observer } = context.services;
  const failure = context.lifetime.reason ?? context.failure;
  if (failure !== undefined) failures.record(context, failure);
  if (context.listener.hasAccessLog) logAccess(context, failure);
  if (observer === undefined) return;
  const result = failure === undefined ? resultOfReply(context.outcome) : resultOfError(failure);
  const latencyMs = (context.answeredAt || performance.now()) - context.startedAt;
  const { traffic } = context;
  if (traffic !== undefined) traffic.inFlight--;
  observer.traffic.record(traffic ?? observer.traffic.unrouted, context, latencyMs, result);
  context.span?.end(result, context.upstreamAddress);
}

/** Records a call that its front has refused, and that therefore has no context. Gives the call's id, if it has one. */
export function logRefusal(
  { failures, observer, accessLog }: ProxyServices,
  listener: ListenerPlan,
  request: RefusedRequest,
  error: BridgeError,
): string | undefined {
  const { protocol, verb, path } = request;
  const requestId = listener.hasRequestIds ? requestIdOf(request, listener) : undefined;
  const call = { protocol, originalPath: path, requestId, requestBytes: 0, replyBytes: 0 };
  failures.record(call, error);
  observer?.traffic.record(observer.traffic.unrouted, call, 0, resultOfError(error));
  if (listener.hasAccessLog) {
    const address = clientAddressOf(request, listener);
    accessLog?.addOnceAnswered(
      { ...call, verb, path, address, code: error.code, totalMs: 0 },
      request,
      error.httpStatus,
    );
  }
  return requestId;
}

function logAccess(context: CallContext, failure: BridgeError | undefined): void {
  const { downstream, route, sentAt } = context;
  const { accessLog } = context.services;
  const now = performance.now();
  const record: AccessRecord = {
    requestId: context.requestId,
    protocol: context.protocol,
    verb: context.downstream.verb,
    path: route?.entry.report_method ? route.label : context.originalPath,
    method: context.method?.path,
    route: route && nameOfRoute(route),
    consumer: context.identity?.consumer?.toString(),
    address: context.clientAddress,
    code: failure?.code ?? 0,
    requestBytes: context.requestBytes,
    replyBytes: context.replyBytes,
    totalMs: now - context.startedAt,
    // A call that is aborted ends while it still waits for its backend.
    backendMs: sentAt === 0 ? undefined : context.upstreamMs || now - sentAt,
    instance: context.upstreamAddress,
    depth: context.ancestry?.paths.length,
  };
  const status = downstream.httpStatus ?? failure?.httpStatus ?? 200;
  if (downstream.http === undefined || downstream.httpStatus !== undefined) accessLog?.add(record, status);
  else accessLog?.addOnceAnswered(record, downstream, status);
}

/** A method's success is code 0, however it was rendered. Any other HTTP response counts by its status. */
function resultOfReply(outcome: Outcome | undefined): CallResult {
  if (outcome instanceof BridgeError || outcome?.kind !== "http" || outcome.isMethodReply) return SUCCESS;
  return resultOfStatus(outcome.status);
}
