import {
  BridgeError,
  Code,
  httpReply,
  message,
  NO_BYTES,
  NO_METADATA,
  only,
  type Reply,
  unaryReply,
} from "../../../codecs/core/index.ts";
import { jsonSerializer } from "../../../codecs/formats/index.ts";
import { HeaderEdits, mediaTypeOf, statusOfHttpStatus } from "../../../codecs/protocols/index.ts";
import type { Answer } from "../../api/plugin.ts";
import type { CallContext } from "../context.ts";
import { converted } from "./body-view.ts";
import { visibleBody } from "./hidden-fields.ts";
import { PluginResponse } from "./response.ts";

const CODE_BY_HTTP_STATUS: ReadonlyMap<number, number> = new Map([
  [400, Code.InvalidRequest],
  [401, Code.Unauthenticated],
  [403, Code.Unauthenticated],
  [404, Code.NoMethod],
  [429, Code.RateLimited],
  [500, Code.Internal],
  [503, Code.NoInstance],
  [504, Code.ServerTimeout],
]);

/** Puts a plugin's answer into the caller's protocol. */
export async function responseOfAnswer(answer: Answer, context: CallContext): Promise<PluginResponse> {
  const { error, status = error === undefined ? 200 : 500 } = answer;
  if (typeof answer !== "object" || !Number.isInteger(status) || status < 200 || status > 599)
    throw new Error("before must return nothing, or an answer whose status is from 200 to 599");
  const body = answer.body === undefined ? undefined : Buffer.from(answer.body);
  const fails = error !== undefined || (status >= 300 && !context.capabilities.plainHttp);
  const response = new PluginResponse(
    fails ? errorOf(answer, status, context) : await replyOf(answer, status, body ?? NO_BYTES, context),
    context,
  );
  if (error !== undefined && body !== undefined) {
    await response.bufferBody();
    if (response.body !== undefined) {
      response.body = body;
      await response.commitBody();
    }
  }
  for (const [name, value] of Object.entries(answer.headers ?? {})) response.headers.set(name, value);
  if (context.capabilities.plainHttp)
    for (const cookie of answer.cookies ?? []) response.headers.append("set-cookie", cookie);
  return response;
}

function errorOf({ error }: Answer, status: number, { listener }: CallContext): BridgeError {
  // Only tRPC-Gateway's callers expect a failure with the status 200.
  const httpStatus = status < 300 && !listener.profile.errorsInHeaders ? 500 : status;
  return new BridgeError(
    error?.code ?? CODE_BY_HTTP_STATUS.get(httpStatus) ?? Code.Unknown,
    String(error?.message ?? `a plugin answered HTTP ${status}`),
    {
      fault: status >= 500 ? "gateway" : "caller",
      status: statusOfHttpStatus(httpStatus),
      httpStatus,
      privateDetail: error?.detail,
    },
  );
}

async function replyOf({ headers = {} }: Answer, status: number, given: Buffer, context: CallContext): Promise<Reply> {
  const { method, listener } = context;
  const type = mediaTypeOf(new HeaderEdits(Object.entries(headers).flat()).get("content-type") ?? "");
  const body = status < 300 ? visibleBody(given, type, context) : given;
  if (context.capabilities.plainHttp) {
    const hasNoBody = status === 204 || status === 304;
    const lines = hasNoBody ? [] : ["content-length", String(body.length)];
    return httpReply(status, lines, hasNoBody ? NO_BYTES : body);
  }
  const streams = method?.kind === "server_streaming" || method?.kind === "bidi_streaming";
  const payload = await converted(
    message(body, listener.formats.serializerByContentType(type) ?? jsonSerializer),
    streams ? context.streamAccepts : context.accepts,
    context.handler?.transcoderFor(context).method?.output,
    listener.options.maxRequestBytes,
  );
  if (!streams) return unaryReply(payload);
  return { kind: "stream", metadata: NO_METADATA, messages: only(payload), trailers: () => NO_METADATA };
}
