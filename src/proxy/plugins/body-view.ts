import {
  type Format,
  type Lifetime,
  type Message,
  type MessageType,
  message,
  type Serializer,
  Workspace,
} from "../../../codecs/core/index.ts";
import { convert, decompress, JSON_PRESETS, jsonSerializer } from "../../../codecs/formats/index.ts";

/** JSON with its defaults printed is several times the size of its protobuf. */
const GROWTH_AS_JSON = 8;
const JSON_FOR_PLUGINS = { ...JSON_PRESETS.trpc, unknownFields: "ignore" } as const;

/** A held body as plugins see it, and the way back for one that they have changed. */
export interface BodyView {
  readonly bytes: Buffer;
  readonly type: string;
  /** Uncompressed. */
  restore(edited: Buffer): Message | Promise<Message>;
}

/** For a media type that we do not know. */
export function serializerNamed(type: string): Serializer {
  return { name: type, trpcId: -1, contentTypes: [type] };
}

/** Protobuf, and what converts to it and back, is shown as JSON where its type is known, so that one plugin serves every caller. */
export async function viewOf(
  source: Message,
  type: MessageType | undefined,
  maxBytes: number,
  lifetime: Lifetime,
): Promise<BodyView> {
  // An `after` hook also sees the body of a call that has been aborted, which can be charged nothing more.
  const workspace = lifetime.reason === undefined ? new Workspace(lifetime) : undefined;
  const plain = await decompress(source, maxBytes, workspace);
  const { serializer } = plain;
  if (serializer === jsonSerializer || !serializer.toProtobuf || !serializer.fromProtobuf || type === undefined) {
    const restore = (edited: Buffer): Message => message(edited, serializer);
    return { bytes: plain.bytes, type: serializer.contentTypes[0] ?? "application/octet-stream", restore };
  }
  const { bytes } = await converted(
    plain,
    { serializer: jsonSerializer, compressor: undefined },
    type,
    maxBytes,
    workspace,
  );
  return {
    bytes,
    type: "application/json",
    restore: (edited) => converted(message(edited, jsonSerializer), plain, type, maxBytes, workspace),
  };
}

export function converted(
  source: Message,
  wanted: Format,
  type: MessageType | undefined,
  maxBytes: number,
  workspace?: Workspace,
): Message | Promise<Message> {
  const options = { json: JSON_FOR_PLUGINS, maxBytes: maxBytes * GROWTH_AS_JSON };
  return convert(source, wanted, { type, reading: options, writing: options, compressFromBytes: 1, workspace });
}
