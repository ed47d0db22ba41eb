import { protobufSerializer, rawSerializer } from "../../../codecs/formats/index.ts";
import type { CallContext } from "../context.ts";

/** A body that a plugin has written for a successful call, without what the method hides. `mediaType` is its label. */
export function visibleBody(body: Buffer, mediaType: string, context: CallContext): Buffer {
  const { handler, listener } = context;
  if (handler?.view === undefined) return body;
  const transcoder = handler.transcoderFor(context);
  const labelled = listener.formats.serializerByContentType(mediaType);
  // Under a REST rule, that label means protobuf.
  const serializer = labelled === rawSerializer && transcoder.isRest ? protobufSerializer : labelled;
  return transcoder.pluginBody(body, serializer);
}
