import {
  BridgeError,
  type HttpRequest,
  type IdleWatch,
  type Message,
  type MessageStream,
  type Outbound,
  only,
  type Reply,
  type UnaryReply,
  unsupported,
  watchStream,
} from "../../../codecs/core/index.ts";
import type { Eventually } from "../../../codecs/util/index.ts";
import type { CallContext } from "../context.ts";
import type { MethodTranscoder } from "../method-transcoder.ts";
import type { Phase, RouteParts } from "../phase.ts";
import type { RouteHandler } from "../route-handler.ts";

interface Transcoded {
  readonly transcoder: MethodTranscoder;
  readonly outbound: Outbound;
}

interface StreamRequest extends Transcoded {
  readonly mode: "stream";
  readonly requests: MessageStream;
  /** Each message, either way, touches it. */
  readonly idle: IdleWatch;
}

/** What the upstream phase is to send. */
export type UpstreamRequest =
  | { readonly mode: "passthrough"; readonly http: HttpRequest }
  | (Transcoded & { readonly mode: "unary"; readonly message: Message })
  | StreamRequest;

/**
 * Picks the call's mode, and brings its request into the backend's format and its reply into the caller's. Only now is
 * the body read, unless a route or a plugin has needed it. The unary path is hot, and makes no promise that it can spare.
 */
export function transcode({ handler }: RouteParts): Phase | undefined {
  if (handler === undefined) return undefined;
  return {
    name: "transcode",
    request(context: CallContext): Eventually<undefined> {
      handler.checkMethod(context);
      const transcoder = handler.transcoderFor(context);
      const mode = handler.modeOf(context, transcoder);
      if (mode === "stream") return prepareStream(context, transcoder, handler.streamIdleMs);
      handler.startDeadline(context.lifetime, mode);
      const http = mode === "passthrough" ? context.http : undefined;
      return http === undefined ? prepareUnary(context, transcoder) : preparePassthrough(context, transcoder, http);
    },
    response(context: CallContext): Eventually<Reply | undefined> {
      const { outcome, upstreamRequest: sent } = context;
      // The converted request may be large, and is of no use while the reply is written.
      context.upstreamRequest = undefined;
      if (sent === undefined || sent.mode === "passthrough") return undefined;
      const reply = outcome instanceof BridgeError ? undefined : outcome && handler.withVisibleMetadata(outcome);
      if (sent.mode === "stream") {
        if (reply?.kind === "stream") return { ...reply, messages: replies(reply.messages, context, sent, handler) };
        sent.idle.stop();
      } else if (sent.outbound.envelope.oneWay && !sent.transcoder.hides) return undefined;
      return reply?.kind === "unary"
        ? replyToCaller(reply, context, sent.transcoder, handler.policy.status)
        : undefined;
    },
  };
}

function prepareUnary(context: CallContext, transcoder: MethodTranscoder): Eventually<undefined> {
  const outbound = transcoder.outbound(context);
  const keep = (message: Message): undefined => {
    context.upstreamRequest = { mode: "unary", transcoder, outbound, message };
  };
  const convert = (received: Message): Eventually<undefined> => {
    const converted = transcoder.toBackend(received, transcoder.backendFormat);
    return converted instanceof Promise ? converted.then(keep) : keep(converted);
  };
  const received = transcoder.message(context, context.originalPath);
  return received instanceof Promise ? received.then(convert) : convert(received);
}

function replyToCaller(
  reply: UnaryReply,
  context: CallContext,
  transcoder: MethodTranscoder,
  httpStatus: number | undefined,
): Eventually<UnaryReply> {
  const { metadata, trailers, attachment } = reply;
  const replyOf = (payload: Message): UnaryReply => ({
    kind: "unary",
    payload,
    metadata,
    trailers,
    attachment,
    httpStatus,
  });
  const converted = transcoder.toCaller(reply.payload, transcoder.accepts(context));
  return converted instanceof Promise ? converted.then(replyOf) : replyOf(converted);
}

/** A request with validation rules is read for them, and still goes on as it came. */
function preparePassthrough(
  context: CallContext,
  transcoder: MethodTranscoder,
  http: HttpRequest,
): Eventually<undefined> {
  context.upstreamRequest = { mode: "passthrough", http };
  if (!transcoder.validates) return undefined;
  return Promise.resolve(context.message())
    .then((received) => transcoder.validated(received))
    .then(() => undefined);
}

/** Each side of a stream pulls from the other, so nothing is read that cannot be sent on. */
async function prepareStream(context: CallContext, transcoder: MethodTranscoder, idleMs: number): Promise<undefined> {
  if (context.mode === "unary") throw unsupported(`${context.path} is a streaming method, and this is a unary call`);
  const idle = watchStream(context.lifetime, idleMs);
  const outbound = transcoder.outbound(context);
  const requests = await requestsOf(context, transcoder, idle);
  context.upstreamRequest = { mode: "stream", transcoder, outbound, requests, idle };
}

async function requestsOf(context: CallContext, transcoder: MethodTranscoder, idle: IdleWatch): Promise<MessageStream> {
  const { streamFormat } = transcoder;
  if (context.method?.kind === "server_streaming") {
    const request = await transcoder.toBackend(await transcoder.message(context, context.originalPath), streamFormat);
    return { serializer: request.serializer, messages: only(request) };
  }
  const source = transcoder.messages(context, context.originalPath);
  async function* converted(): AsyncGenerator<Message> {
    for await (const each of source.messages) {
      idle.touch();
      yield transcoder.toBackend(each, streamFormat);
    }
  }
  return {
    serializer: transcoder.streamSerializer(source.serializer),
    messages: converted(),
  };
}

async function* replies(
  messages: AsyncIterable<Message>,
  context: CallContext,
  { transcoder, idle }: StreamRequest,
  handler: RouteHandler,
): AsyncGenerator<Message> {
  try {
    for await (const each of messages) {
      idle.touch();
      yield transcoder.toCaller(each, context.streamAccepts);
    }
  } catch (thrown) {
    context.failure = handler.errorFor(context, thrown);
    throw context.failure;
  } finally {
    idle.stop();
  }
}
