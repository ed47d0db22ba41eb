import type { Call } from "../../codecs/call.ts";
import type { MessageType } from "../../codecs/format.ts";
import type { Bodies } from "../plugins/surroundings.ts";
import type { Method } from "../schema/methods.ts";
import { type RestRule, typeAt } from "../schema/rest-rules.ts";
import { HTTP_BODY } from "./rest/http-body.ts";

/** Tells plugins what they can hold of a call without taking it from the backend. */
export function bodiesOf(call: Call, isRelayed: boolean, method?: Method, rule?: RestRule): Bodies {
  const request = requestOf(call, isRelayed, method, rule);
  if (method === undefined || rule === undefined)
    return { request, isRest: false, input: method?.input, output: method?.output };
  const [input, output] = [typeAt(method.input, rule.bodyFields), typeAt(method.output, rule.responseFields)];
  return { request, isRest: !isRaw(input), input: unlessRaw(input), output: unlessRaw(output) };
}

function requestOf(
  { capabilities, http, mode }: Call,
  isRelayed: boolean,
  method: Method | undefined,
  rule: RestRule | undefined,
): Bodies["request"] {
  if (method?.kind === "client_streaming" || method?.kind === "bidi_streaming") return "none";
  if (capabilities?.plainHttp && http?.upgrade === false)
    return isRelayed || method !== undefined || mode !== "stream" ? "body" : "none";
  // A tunnel's frames are not ours to read, and under a rule with no body none will come.
  if (http?.upgrade && (isRelayed || rule?.body === "")) return "none";
  return method !== undefined || mode === "unary" ? "message" : "none";
}

function isRaw(type: MessageType | undefined): boolean {
  return type?.descriptor.typeName === HTTP_BODY;
}

function unlessRaw(type: MessageType | undefined): MessageType | undefined {
  return isRaw(type) ? undefined : type;
}
