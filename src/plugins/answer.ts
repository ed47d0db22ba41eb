import { httpReply, type Reply, unaryReply } from "../../codecs/call.ts";
import { BridgeError } from "../../codecs/error.ts";
import { HeaderEdits } from "../../codecs/http/header-edits.ts";
import { mediaTypeOf } from "../../codecs/http/negotiation.ts";
import { statusOfHttpStatus } from "../../codecs/http/status.ts";
import { jsonSerializer } from "../../codecs/json/serializer.ts";
import { NO_METADATA } from "../../codecs/metadata.ts";
import { message, NO_BYTES, only } from "../../codecs/payload.ts";
import type { Answer } from "../../codecs/plugin.ts";
import { Code } from "../../codecs/status.ts";
import { Outcome } from "./outcome.ts";
import { converted } from "./views.ts";
import type { Visit } from "./visit.ts";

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
export async function outcomeOfAnswer(answer: Answer, visit: Visit): Promise<Outcome> {
  const { error, status = error === undefined ? 200 : 500 } = answer;
  if (typeof answer !== "object" || !Number.isInteger(status) || status < 200 || status > 599)
    throw new Error("before must return nothing, or an answer whose status is from 200 to 599");
  const body = answer.body === undefined ? undefined : Buffer.from(answer.body);
  const fails = error !== undefined || (status >= 300 && !visit.capabilities?.plainHttp);
  const outcome = new Outcome(
    fails ? errorOf(answer, status, visit) : await replyOf(answer, status, body ?? NO_BYTES, visit),
    visit,
  );
  if (error !== undefined && body !== undefined) {
    await outcome.holdBody();
    if (outcome.body !== undefined) {
      outcome.body = body;
      await outcome.commitBody();
    }
  }
  for (const [name, value] of Object.entries(answer.headers ?? {})) outcome.headers.set(name, value);
  return outcome;
}

function errorOf({ error }: Answer, status: number, { around }: Visit): BridgeError {
  // Only tRPC-Gateway's callers expect a failure with the status 200.
  const httpStatus = status < 300 && !around.listener.profile.errorsInHeaders ? 500 : status;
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

async function replyOf({ headers = {} }: Answer, status: number, body: Buffer, visit: Visit): Promise<Reply> {
  const { call, around } = visit;
  if (call.capabilities?.plainHttp) {
    const hasNoBody = status === 204 || status === 304;
    const lines = hasNoBody ? [] : ["content-length", String(body.length)];
    return httpReply(status, lines, hasNoBody ? NO_BYTES : body);
  }
  const type = mediaTypeOf(new HeaderEdits(Object.entries(headers).flat()).get("content-type") ?? "");
  const method = around.methodAt(call.path);
  const streams = method?.kind === "server_streaming" || method?.kind === "bidi_streaming";
  const payload = await converted(
    message(body, around.context.formats.serializerByContentType(type) ?? jsonSerializer),
    streams ? call.streamAccepts : call.accepts,
    method?.output,
    around.listener.options.maxRequestBytes,
  );
  if (!streams) return unaryReply(payload);
  return { kind: "stream", metadata: NO_METADATA, messages: only(payload), trailers: () => NO_METADATA };
}
