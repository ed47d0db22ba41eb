import type { Call, UnaryReply } from "../../codecs/call.ts";
import { type Converter, convert } from "../../codecs/convert.ts";
import {
  type BridgeError,
  badRequest,
  messageOf,
  requestTooLarge,
  SizeLimitExceeded,
  unreadableReply,
} from "../../codecs/error.ts";
import type { Format } from "../../codecs/format.ts";
import type { Message } from "../../codecs/payload.ts";
import type { Transport } from "../../codecs/protocol.ts";

/** All that is fixed about the calls of one route, worked out at load. */
export interface Crossing {
  readonly transport: Transport;
  /** The method's name on the backend. */
  readonly path: string | undefined;
  readonly caller: string;
  readonly callee: string;
  readonly backendFormat: Format;
  readonly request: Converter;
  readonly reply: Converter;
}

/** Takes a unary call to the backend and its reply back, converting each as far as needed. */
export async function bridgeUnary(call: Call, crossing: Crossing): Promise<UnaryReply> {
  const { payload, envelope } = call;
  if (payload.kind === "stream") throw badRequest("this method takes one message, not a stream");
  const received = payload.kind === "pending" ? await payload.read() : payload;
  const request = converted(received, crossing.backendFormat, crossing.request, unreadableRequest);
  const reply = await crossing.transport.send(call, {
    path: crossing.path ?? call.path,
    caller: envelope.caller || crossing.caller,
    callee: envelope.callee || crossing.callee,
    payload: request instanceof Promise ? await request : request,
  });
  if (envelope.oneWay) return reply;
  const answer = converted(reply.payload, call.accepts, crossing.reply, (thrown) => unreadableReply(messageOf(thrown)));
  return {
    payload: answer instanceof Promise ? await answer : answer,
    metadata: reply.metadata,
    attachment: reply.attachment,
  };
}

function converted(
  source: Message,
  wanted: Format,
  converter: Converter,
  blame: (thrown: unknown) => BridgeError,
): Message | Promise<Message> {
  try {
    const result = convert(source, wanted, converter);
    return result instanceof Promise ? result.catch((thrown: unknown) => Promise.reject(blame(thrown))) : result;
  } catch (thrown) {
    throw blame(thrown);
  }
}

function unreadableRequest(thrown: unknown): BridgeError {
  return thrown instanceof SizeLimitExceeded
    ? requestTooLarge(`the request is too large: ${thrown.message}`)
    : badRequest(messageOf(thrown));
}
