import { Socket } from "node:net";
import type { Readable } from "node:stream";
import {
  BridgeError,
  type HttpReply,
  type Message,
  type Reply,
  reserve,
  type StreamReply,
  type UnaryReply,
  unaryReply,
  unsupported,
  watchDownload,
} from "../../../codecs/core/index.ts";
import { grpcError } from "../../../codecs/protocols/index.ts";
import { relayedNames } from "../caller.ts";
import type { CallContext } from "../context.ts";
import type { Phase, RouteParts } from "../phase.ts";
import { openedInTime } from "../quiet-stream.ts";
import type { RouteHandler } from "../route-handler.ts";
import { dropWait, endWait, refusalOf, startWait } from "./adapt.ts";
import type { PassthroughRequest } from "./transcode.ts";

/** Takes the backend's place for what the gateway answers itself, such as its OpenAPI document. */
export function answerLocally({ answer }: RouteParts): Phase | undefined {
  return answer && { name: "answerLocally", request: answer };
}

/** Takes the backend's time, where a plugin, the access log or the listener's profile may report it. */
export function timeUpstream({ handler, plugins, listener }: RouteParts): Phase | undefined {
  const isReported = plugins.length > 0 || listener.hasAccessLog || listener.profile.finishHeaders !== undefined;
  if (handler === undefined || !isReported) return undefined;
  return {
    name: "timeUpstream",
    request(context: CallContext): undefined {
      context.sentAt = performance.now();
    },
    response(context: CallContext): undefined {
      context.upstreamMs = performance.now() - context.sentAt;
    },
  };
}

/** Sends the request to an instance of the route's client. Choosing one, and retrying, are `src/upstream`'s. */
export function callUpstream({ handler }: RouteParts): Phase | undefined {
  if (handler === undefined) return undefined;
  const { upstream } = handler;
  return {
    name: "callUpstream",
    request(context: CallContext): Promise<Reply> | BridgeError {
      const { upstreamRequest: request, lifetime, method } = context;
      if (request === undefined) throw new Error("the transcode phase has prepared no request");
      // Other calls may have taken the last places while this one was read.
      const refusal = refusalOf(context);
      if (refusal !== undefined) return refusal;
      // A one-way call has no answer to time.
      if (request.mode === "passthrough" || !request.outbound.envelope.oneWay) startWait(context);
      lifetime.memory.hasReachedBackend = true;
      if (request.mode === "passthrough") return passThrough(context, request, handler);
      if (request.mode === "unary") {
        if (request.message === undefined) throw new Error("the transcode phase has prepared no message");
        return upstream
          .select(context, handler.isIdempotent(method))
          .unary(lifetime, request.outbound, request.message);
      }
      const { compressor } = request.transcoder.streamFormat;
      const opening = upstream
        .selectForStream(context)
        .stream?.(lifetime, request.outbound, request.requests, compressor);
      if (opening === undefined) throw unsupported(`${context.path} needs a stream, which its backend cannot carry`);
      if (method?.kind === "client_streaming") return opening.then(soleReplyOf);
      return context.downstream.needsKeepalive && !request.transcoder.isDownload ? openedInTime(opening) : opening;
    },
    response: endWait,
  };
}

/** The time limit runs until the response's head, and not while a body is being uploaded. */
async function passThrough(
  context: CallContext,
  request: PassthroughRequest,
  handler: RouteHandler,
): Promise<HttpReply> {
  const { lifetime, listener } = context;
  const { route, client, upstream } = handler;
  const { preserve_host, request_buffering, response_buffering } = route.entry;
  const isMatch = route.matcher.kind === "match";
  const isNamed = listener.profile.namesCalls || client.back.relaysTo === "trpc";
  const transport = upstream.select(context, handler.isIdempotent(undefined));
  if (transport.relay === undefined)
    throw new Error(`the back ${client.back.name} declares relaysTo, but has no relay`);
  let isAnswered = false;
  try {
    const reply = await transport.relay(context, request.http, {
      preserveHost: context.isHostSet || (preserve_host ?? !isMatch),
      path: context.spelling?.routed === context.path ? context.spelling.preserved : undefined,
      holdRequest: (request_buffering ?? isMatch) && context.mode !== "stream",
      holdResponse: (response_buffering ?? isMatch) && context.mode !== "stream",
      names: isNamed ? relayedNames(context, listener, client.entry.callee ?? client.name) : undefined,
      hasDefaultLimit: request.hasDefaultLimit,
      onUpload(body: Readable): void {
        lifetime.lift();
        dropWait(context);
        body.once("end", () => {
          if (isAnswered) return;
          handler.startDeadline(lifetime, "passthrough");
          startWait(context);
        });
      },
    });
    lifetime.lift();
    if (Buffer.isBuffer(reply.body)) reserve(lifetime, reply.body.length);
    else if (reply.status === 101) closeWhenIdle(reply.body, handler.streamIdleMs);
    else {
      watchDownload(reply.body, lifetime, handler.streamIdleMs);
      reply.body.on("error", (cause: Error) => {
        context.failure = BridgeError.from(cause);
      });
    }
    return listener.profile.relayedReply?.(reply, client.back, listener.options) ?? reply;
  } catch (thrown) {
    const error = BridgeError.from(thrown);
    throw listener.profile.relayedError?.(error, client.back) ?? error;
  } finally {
    isAnswered = true;
  }
}

/** Every byte of a tunnel, either way, crosses the backend's socket. */
function closeWhenIdle(tunnel: Readable, idleMs: number): void {
  if (tunnel instanceof Socket) tunnel.setTimeout(idleMs, () => tunnel.destroy(new Error("the tunnel was idle")));
}

async function soleReplyOf({ messages, metadata, trailers }: StreamReply): Promise<UnaryReply> {
  let sole: Message | undefined;
  for await (const each of messages) {
    if (sole !== undefined) throw grpcError("UNIMPLEMENTED", "the backend sent several messages where one is due");
    sole = each;
  }
  if (sole === undefined) throw grpcError("UNIMPLEMENTED", "the backend sent no message where one is due");
  return unaryReply(sole, metadata, trailers());
}
