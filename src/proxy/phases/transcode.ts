import {
  BridgeError,
  type HttpRequest,
  type IdleWatch,
  type Lifetime,
  type Message,
  type MessageStream,
  type Outbound,
  only,
  type Reply,
  reserve,
  type UnaryReply,
  unsupported,
  watchStream,
  withWorkspace,
} from "../../../codecs/core/index.ts";
import type { Eventually } from "../../../codecs/util/index.ts";
import { thenWith } from "../../../codecs/util/index.ts";
import type { CallContext } from "../context.ts";
import { LatestMessage } from "../latest-message.ts";
import type { MethodTranscoder } from "../method-transcoder.ts";
import type { Phase, RouteParts } from "../phase.ts";
import type { RouteHandler } from "../route-handler.ts";
import { countHop } from "./final-recipient.ts";

interface Transcoded {
  readonly transcoder: MethodTranscoder;
  readonly outbound: Outbound;
}

interface UnaryUpstreamRequest extends Transcoded {
  readonly mode: "unary";
  readonly lifetime: Lifetime;
  /** Filled in once the caller's message has been read and converted. */
  message: Message | undefined;
}

interface StreamRequest extends Transcoded {
  readonly mode: "stream";
  readonly requests: MessageStream;
  /** Each message, either way, touches it. */
  readonly idle: IdleWatch;
}

export interface PassthroughRequest {
  readonly mode: "passthrough";
  readonly http: HttpRequest;
  /** Neither the caller nor the configuration has set a time limit. */
  readonly hasDefaultLimit: boolean;
}

/** What the upstream phase is to send. */
export type UpstreamRequest = PassthroughRequest | UnaryUpstreamRequest | StreamRequest;

/**
 * Picks the call's mode, and brings its request into the backend's format and its reply into the caller's. Only now is
 * the body read, unless a route or a plugin has needed it. The unary path is hot, and makes no promise that it can spare.
 */
export function transcode({ handler }: RouteParts): Phase | undefined {
  if (handler === undefined) return undefined;
  return {
    name: "transcode",
    request(context: CallContext): Eventually<Reply | undefined> {
      handler.checkMethod(context);
      const transcoder = handler.transcoderFor(context);
      const mode = handler.modeOf(context, transcoder);
      if (mode === "stream") return prepareStream(context, transcoder, handler.streamIdleMs);
      const answer = mode === "passthrough" ? countHop(context) : undefined;
      if (answer !== undefined) return answer;
      const hasDefaultLimit = handler.startDeadline(context.lifetime, mode);
      const http = mode === "passthrough" ? context.http : undefined;
      if (http === undefined) return prepareUnary(context, transcoder);
      return preparePassthrough(context, transcoder, { mode: "passthrough", http, hasDefaultLimit });
    },
    response(context: CallContext): Eventually<Reply | undefined> {
      const { outcome, upstreamRequest: sent } = context;
      // The converted request may be large, and is of no use while the reply is written.
      context.upstreamRequest = undefined;
      if (sent === undefined || sent.mode === "passthrough") return undefined;
      const reply = outcome instanceof BridgeError ? undefined : outcome && handler.withVisibleMetadata(outcome);
      if (sent.mode === "stream") {
        if (reply?.kind === "stream") {
          const messages = replies(reply.messages, context, sent, handler);
          return { ...reply, messages, isDownload: sent.transcoder.isDownload };
        }
        sent.idle.stop();
      } else if (sent.outbound.envelope.oneWay && !sent.transcoder.hides) return undefined;
      return reply?.kind === "unary"
        ? replyToCaller(reply, context, sent.transcoder, handler.policy.status)
        : undefined;
    },
  };
}

function prepareUnary(context: CallContext, transcoder: MethodTranscoder): Eventually<undefined> {
  const request: UnaryUpstreamRequest = {
    mode: "unary",
    lifetime: context.lifetime,
    transcoder,
    outbound: transcoder.outbound(context),
    message: undefined,
  };
  context.upstreamRequest = request;
  return thenWith(transcoder.message(context, context.originalPath), convertRequest, request);
}

function convertRequest(received: Message, request: UnaryUpstreamRequest): Eventually<undefined> {
  const { transcoder, lifetime } = request;
  const converted = transcoder.toBackend(received, transcoder.backendFormat, lifetime);
  return thenWith(chargeCopy(converted, received, lifetime), keepRequest, request);
}

/** Charges a converted message to its call, unless it has kept its bytes. */
function chargeCopy(converted: Eventually<Message>, source: Message, lifetime: Lifetime): Eventually<Message> {
  if (converted instanceof Promise) return chargeCopyLater(converted, source, lifetime);
  if (converted.bytes !== source.bytes) reserve(lifetime, converted.bytes.length);
  return converted;
}

async function chargeCopyLater(converted: Promise<Message>, source: Message, lifetime: Lifetime): Promise<Message> {
  return chargeCopy(await converted, source, lifetime);
}

function keepRequest(converted: Message, request: UnaryUpstreamRequest): undefined {
  request.message = converted;
}

function replyToCaller(
  reply: UnaryReply,
  context: CallContext,
  transcoder: MethodTranscoder,
  httpStatus: number | undefined,
): Eventually<UnaryReply> {
  const { lifetime } = context;
  const { payload, attachment } = reply;
  reserve(lifetime, payload.bytes.length + attachment.length);
  const converted = chargeCopy(transcoder.toCaller(payload, transcoder.accepts(context), lifetime), payload, lifetime);
  if (converted === reply.payload && httpStatus === reply.httpStatus) return reply;
  return thenWith(converted, withPayload, httpStatus === reply.httpStatus ? reply : { ...reply, httpStatus });
}

function withPayload(payload: Message, { metadata, trailers, attachment, httpStatus }: UnaryReply): UnaryReply {
  return { kind: "unary", payload, metadata, trailers, attachment, httpStatus };
}

/** A request with validation rules is read for them, and still goes on as it came. */
function preparePassthrough(
  context: CallContext,
  transcoder: MethodTranscoder,
  request: PassthroughRequest,
): Eventually<undefined> {
  context.upstreamRequest = request;
  if (!transcoder.validates) return undefined;
  return Promise.resolve(context.message())
    .then((received) => withWorkspace(context.lifetime, (workspace) => transcoder.validated(received, workspace)))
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
  const { lifetime } = context;
  if (context.method?.kind === "server_streaming") {
    const received = await transcoder.message(context, context.originalPath);
    const request = await chargeCopy(transcoder.toBackend(received, streamFormat, lifetime), received, lifetime);
    return { serializer: request.serializer, messages: only(request) };
  }
  const source = transcoder.messages(context, context.originalPath);
  async function* converted(): AsyncGenerator<Message> {
    const latest = new LatestMessage(lifetime);
    for await (const each of source.messages) {
      idle.touch();
      idle.awaitsBackend = true;
      latest.replace(each);
      yield thenWith(transcoder.toBackend(each, streamFormat, lifetime), keepLatest, latest);
      idle.awaitsBackend = false;
    }
  }
  return {
    serializer: transcoder.streamSerializer(source.serializer),
    messages: converted(),
  };
}

function keepLatest(converted: Message, latest: LatestMessage): Message {
  return latest.keep(converted);
}

async function* replies(
  messages: AsyncIterable<Message>,
  context: CallContext,
  { transcoder, idle }: StreamRequest,
  handler: RouteHandler,
): AsyncGenerator<Message> {
  const { lifetime } = context;
  const latest = new LatestMessage(lifetime);
  try {
    for await (const each of messages) {
      idle.touch();
      idle.awaitsCaller = true;
      latest.replace(each);
      yield thenWith(transcoder.toCaller(each, context.streamAccepts, lifetime), keepLatest, latest);
      idle.awaitsCaller = false;
    }
  } catch (thrown) {
    context.failure = handler.errorFor(context, thrown);
    throw context.failure;
  } finally {
    idle.stop();
  }
}
