import type { MessageType } from "../../../codecs/core/index.ts";
import { typeAt } from "../../schema/rest-rules.ts";
import type { CallContext } from "../context.ts";
import type { MethodTranscoder } from "../method-transcoder.ts";
import { HTTP_BODY } from "../rest/http-body.ts";

/** What the request and the reply of one call are made of. */
export interface BodyTypes {
  /** An HTTP body, the one message of some other protocol, or nothing that can be buffered. */
  readonly request: "body" | "message" | "none";
  /** Under a REST rule, bodies are labelled more freely, and may be less than the method's messages. */
  readonly isRest: boolean;
  /** Undefined for what is no message, or has no schema. */
  readonly input: MessageType | undefined;
  readonly output: MessageType | undefined;
}

/** Tells what plugins can be shown of a call without taking it from the backend. */
export function bodyTypesOf(context: CallContext): BodyTypes {
  const transcoder = context.handler?.transcoderFor(context);
  const method = transcoder?.method;
  const rule = transcoder?.rule;
  const request = requestOf(context, transcoder);
  if (method === undefined || rule === undefined)
    return { request, isRest: false, input: method?.input, output: method?.output };
  const [input, output] = [typeAt(method.input, rule.bodyFields), typeAt(method.output, rule.responseFields)];
  return { request, isRest: !isRaw(input), input: unlessRaw(input), output: unlessRaw(output) };
}

function requestOf(context: CallContext, transcoder: MethodTranscoder | undefined): BodyTypes["request"] {
  const { method, mode, handler } = context;
  if (method?.kind === "client_streaming" || method?.kind === "bidi_streaming") return "none";
  const chosen = transcoder && handler?.modeOf(context, transcoder);
  const passesThrough = chosen === "passthrough";
  if (context.isPlainRequest) return method !== undefined || (chosen ?? mode) !== "stream" ? "body" : "none";
  // A tunnel's frames are not ours to read, and under a rule with no body none will come.
  if (context.http?.upgrade && (passesThrough || transcoder?.rule?.body === "")) return "none";
  return method !== undefined || mode === "unary" ? "message" : "none";
}

function isRaw(type: MessageType | undefined): boolean {
  return type?.descriptor.typeName === HTTP_BODY;
}

function unlessRaw(type: MessageType | undefined): MessageType | undefined {
  return isRaw(type) ? undefined : type;
}
