import {
  type Formats,
  message,
  reserve,
  type Serializer,
  unreadableRequest,
  Workspace,
} from "../../../codecs/core/index.ts";
import {
  decompress,
  formSerializer,
  jsonSerializer,
  protobufSerializer,
  rawSerializer,
} from "../../../codecs/formats/index.ts";
import { mediaTypeOf, messageOfBody, opensWith, requestFormat } from "../../../codecs/protocols/index.ts";
import { bufferBody, bufferMessage } from "../buffering.ts";
import type { CallContext } from "../context.ts";
import { type BodyTypes, bodyTypesOf } from "./body-types.ts";
import { type BodyView, serializerNamed, viewOf } from "./body-view.ts";

/** Reads the one message of a request, for plugins. Undefined for a stream of them. */
export async function bufferRequest(context: CallContext): Promise<BodyView | undefined> {
  const types = bodyTypesOf(context);
  if (types.request === "none") return undefined;
  try {
    if (types.request === "body") return await viewOfBody(context, await bufferBody(context), types);
    return await viewOf(
      await bufferMessage(context),
      types.input,
      context.listener.options.maxRequestBytes,
      context.lifetime,
    );
  } catch (thrown) {
    throw unreadableRequest(thrown);
  }
}

/** Puts a body that plugins have changed in the place of the caller's. */
export async function replaceRequest(context: CallContext, view: BodyView, edited: Buffer): Promise<void> {
  reserve(context.lifetime, edited.length);
  const restored = await view.restore(edited);
  const { bytes, serializer } = restored;
  const { edits, listener } = context;
  if (!context.isPlainRequest) {
    context.bufferedMessage = () => restored;
    const asHttp = context.downstream.withMessage?.(bytes, context.query);
    if (asHttp === undefined) return;
    context.query = asHttp.query;
    replaceBody(context, asHttp.body);
    return;
  }
  const sentType = edits.get("content-type") ?? "";
  const isMislabelled = mediaTypeOf(sentType) !== view.type || /charset=(?!"?utf-?8)/i.test(sentType);
  if (isText(serializer) && isMislabelled && !edits.replaces("content-type")) edits.set("content-type", view.type);
  replaceBody(context, bytes);
  // The body is read by the headers as they then stand, which a later plugin may change.
  context.bufferedMessage = () =>
    messageOfBody(
      bytes,
      requestFormat(context.headers, listener.formats),
      edits.get("content-type") ?? "",
      listener.options.maxRequestBytes,
      context.lifetime,
    );
}

function replaceBody(context: CallContext, bytes: Buffer): void {
  context.newBody = bytes;
  context.edits.delete("content-encoding");
  context.edits.set("content-length", String(bytes.length));
}

/** A body of a type that we do not know is shown as it is: it may be on its way to an HTTP backend. */
async function viewOfBody(
  { edits, listener, lifetime }: CallContext,
  sentBytes: Buffer,
  types: BodyTypes,
): Promise<BodyView> {
  const { formats } = listener;
  const contentType = edits.get("content-type") ?? "";
  const manners = types.isRest ? undefined : listener.profile.manners;
  const type = manners?.mediaTypeOf(contentType) ?? mediaTypeOf(contentType);
  const { compressor } = requestFormat({ "content-encoding": edits.get("content-encoding") }, formats);
  const { maxRequestBytes } = listener.options;
  const { bytes } = await decompress(
    message(sentBytes, rawSerializer, compressor),
    maxRequestBytes,
    new Workspace(lifetime),
  );
  const sent = message(bytes, serializerOfBody(type, bytes, types, formats) ?? serializerNamed(type));
  const meant = isText(sent.serializer)
    ? await messageOfBody(bytes, sent, contentType, maxRequestBytes, lifetime)
    : sent;
  return viewOf(meant, types.input, maxRequestBytes, lifetime);
}

/** What the backend's side will take the body for, so that no label lets it pass a plugin unread. */
function serializerOfBody(
  type: string,
  bytes: Buffer,
  { isRest, input }: BodyTypes,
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
