import { rawSerializer } from "../../codecs/bytes/serializer.ts";
import { expand } from "../../codecs/convert.ts";
import type { EditableCall } from "../../codecs/editable-call.ts";
import { unreadableRequest } from "../../codecs/error.ts";
import { formSerializer } from "../../codecs/form/serializer.ts";
import type { Serializer } from "../../codecs/format.ts";
import type { Formats } from "../../codecs/formats.ts";
import { messageOfBody, opensWith } from "../../codecs/http/content.ts";
import { mediaTypeOf, requestFormat } from "../../codecs/http/negotiation.ts";
import { jsonSerializer } from "../../codecs/json/serializer.ts";
import { type Message, message } from "../../codecs/payload.ts";
import { protobufSerializer } from "../../codecs/protobuf/serializer.ts";
import { Code } from "../../codecs/status.ts";
import type { Bodies, Surroundings } from "./surroundings.ts";
import { serializerNamed, type View, viewOf } from "./views.ts";

/** For a body that is read before the backend's time limit applies. */
const BODY_TIMEOUT_MS = 60_000;

/** Reads the one message of a request. Undefined for a stream of them. */
export async function holdRequest(call: EditableCall, around: Surroundings): Promise<View | undefined> {
  const bodies = around.bodiesOf(call);
  if (bodies.request === "none") return undefined;
  const { lifetime, http } = call;
  const lifts = lifetime.deadline === Number.POSITIVE_INFINITY;
  const { maxRequestBytes } = around.listener.options;
  lifetime.limit(BODY_TIMEOUT_MS, Code.BudgetSpent);
  try {
    if (bodies.request === "body" && http !== undefined)
      return await viewOfBody(call, await http.wholeBody(), bodies, around);
    const received = await call.message();
    // A WebSocket or a tRPC stream gives its message only once.
    call.content = { bytes: undefined, message: () => received };
    return await viewOf(received, bodies.input, maxRequestBytes);
  } catch (thrown) {
    throw unreadableRequest(thrown);
  } finally {
    if (lifts) lifetime.lift();
  }
}

/** Puts a body that plugins have changed in the place of the caller's. */
export async function replaceRequest(
  call: EditableCall,
  view: View,
  edited: Buffer,
  around: Surroundings,
): Promise<void> {
  const restored = await view.restore(edited);
  const { bytes, serializer } = restored;
  const { edits } = call;
  if (!call.capabilities?.plainHttp || call.http?.upgrade !== false) {
    const sent = call.withMessage?.(bytes, call.query);
    call.query = sent?.query ?? call.query;
    call.content = {
      bytes: sent && describeBody(call, sent.body),
      message: () => restored,
    };
    return;
  }
  const sentType = edits.get("content-type") ?? "";
  const isMislabelled = mediaTypeOf(sentType) !== view.type || /charset=(?!"?utf-?8)/i.test(sentType);
  if (isText(serializer) && isMislabelled && !edits.replaces("content-type")) edits.set("content-type", view.type);
  describeBody(call, bytes);
  const read = (): Message | Promise<Message> =>
    messageOfBody(
      bytes,
      requestFormat(call.headers, around.context.formats),
      edits.get("content-type") ?? "",
      around.listener.options.maxRequestBytes,
    );
  call.content = { bytes, message: read };
}

function describeBody({ edits }: EditableCall, bytes: Buffer): Buffer {
  edits.delete("content-encoding");
  edits.set("content-length", String(bytes.length));
  return bytes;
}

/** A body of a type that we do not know is shown as it is: it may be on its way to an HTTP backend. */
async function viewOfBody(
  { edits }: EditableCall,
  sentBytes: Buffer,
  bodies: Bodies,
  { context: { formats }, listener }: Surroundings,
): Promise<View> {
  const contentType = edits.get("content-type") ?? "";
  const type = mediaTypeOf(contentType);
  const { compressor } = requestFormat({ "content-encoding": edits.get("content-encoding") }, formats);
  const { maxRequestBytes } = listener.options;
  const { bytes } = await expand(message(sentBytes, rawSerializer, compressor), maxRequestBytes);
  const sent = message(bytes, serializerOfBody(type, bytes, bodies, formats) ?? serializerNamed(type));
  const meant = isText(sent.serializer) ? await messageOfBody(bytes, sent, contentType, maxRequestBytes) : sent;
  return viewOf(meant, bodies.input, maxRequestBytes);
}

/** What the backend's side will take the body for, so that no label lets it pass a plugin unread. */
function serializerOfBody(
  type: string,
  bytes: Buffer,
  { isRest, input }: Bodies,
  formats: Formats,
): Serializer | undefined {
  if (bytes.length > 0 && type === "" && (isRest || input !== undefined)) return jsonSerializer;
  const labelled = formats.serializerByContentType(type);
  if (!isRest) return labelled;
  if (labelled === rawSerializer) return protobufSerializer;
  const isJson = (labelled === undefined || labelled === formSerializer) && opensWith(bytes, '{["');
  return isJson || (labelled === undefined && type.endsWith("+json")) ? jsonSerializer : labelled;
}

function isText(serializer: Serializer): boolean {
  return serializer === jsonSerializer || serializer === formSerializer;
}
