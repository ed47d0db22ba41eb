import {
  BridgeError,
  type Call,
  Code,
  endsWithHop,
  NO_BYTES,
  type Reply,
  without,
} from "../../../codecs/core/index.ts";
import { errorResponse, forwardFilterOf, HeaderEdits, PlainCall } from "../../../codecs/protocols/index.ts";
import { type MemoryResponse, MemoryWire } from "../../../codecs/transport/index.ts";
import type { PluginCall, SubReply, SubRequest } from "../../api/plugin.ts";
import { isFromTrustedProxy } from "../caller.ts";
import type { Ancestry, CallContext } from "../context.ts";

const MAX_DEPTH = 3;
const MAX_REPLY_BYTES: number = 10 * 2 ** 20;
const LOOP_DETECTED = 508;
/** These describe the caller's own body, protocol or connection. */
const NOT_COPIED: RegExp =
  /^(?::|(?:content-length|content-encoding|accept|accept-encoding|expect|trailer|trpc-call-type)$|connect-|grpc-|sec-websocket-)/;

/** A sub-request is plain HTTP, whatever its caller spoke, and comes from the same peer through the same listener. */
export async function sendSubRequest(
  request: SubRequest,
  parent: PluginCall,
  call: CallContext,
  ancestry: Ancestry,
): Promise<SubReply> {
  const { listener, services } = call;
  const { options, profile, formats } = listener;
  const wire = wireOf(request, parent, call);
  const handler = (sub: Call): Promise<Reply> =>
    ancestry.paths.length > MAX_DEPTH || ancestry.paths.includes(sub.path)
      ? Promise.reject(loop())
      : services.dispatch(sub, listener, ancestry);
  const sub = new PlainCall(wire, {
    options,
    profile,
    filter: forwardFilterOf(options.forwardHeaders),
    handler,
    context: { formats, log: services.log },
    closing: false,
  });
  const response = new Promise<MemoryResponse>((resolve, reject) => {
    wire.response.then(resolve, reject);
    sub.lifetime.onAbort({ abort: reject });
  });
  if (!request.detached) call.lifetime.onAbort(sub.lifetime);
  // Its own timer, since the lifetime's deadline is lifted once an HTTP backend has begun to answer.
  const timer = setTimeout(() => sub.lifetime.expire(), request.timeoutMs).unref();
  sub.lifetime.limit(request.timeoutMs, Code.Timeout);
  sub.serve();
  // A failure is written to the wire too, just after it has aborted the lifetime, and that is the better answer.
  const { status, headers, body } = await response
    .catch((thrown: unknown) => (wire.output.writableEnded ? wire.response : Promise.reject(thrown)))
    .catch((thrown: unknown) => errorResponse(BridgeError.from(thrown), options));
  clearTimeout(timer);
  return { status, headers: new HeaderEdits(headers), body };
}

function wireOf({ path, query, body: given, detached }: SubRequest, parent: PluginCall, call: CallContext): MemoryWire {
  const body = given ?? parent.body ?? NO_BYTES;
  const isPlain = call.isPlainRequest;
  // JSON and forms are in UTF-8 by now, whatever the caller's label says.
  const keepsType = isPlain && !/^application\/(?:json|x-www-form-urlencoded)$/.test(parent.bodyType);
  const connection = call.edits.get("connection");
  const headers = without(
    call.edits.lines,
    (name) => NOT_COPIED.test(name) || endsWithHop(name, connection) || (name === "content-type" && !keepsType),
  );
  if (!keepsType && parent.bodyType !== "") headers.push("content-type", parent.bodyType);
  if (body.length > 0) headers.push("content-length", String(body.length));
  const search = query ?? (isPlain ? call.query : "");
  return new MemoryWire({
    verb: isPlain ? call.verb : "POST",
    url: search === "" ? path : `${path}?${search}`,
    host: call.host,
    headers,
    body,
    peer: { isTrustedProxy: isFromTrustedProxy(call, call.listener), ...call.peer },
    maxReplyBytes: MAX_REPLY_BYTES,
    memory: detached ? undefined : call.lifetime.memory,
  });
}

function loop(): BridgeError {
  const message = `a sub-request may not lead back to its own route, or be more than ${MAX_DEPTH} deep`;
  return new BridgeError(Code.Internal, message, { fault: "gateway", httpStatus: LOOP_DETECTED });
}
