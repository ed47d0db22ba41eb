import type { JsonObject } from "@bufbuild/protobuf";
import { type Format, type JsonOptions, type Message, type MessageType, message } from "../../codecs/core/index.ts";
import { type Converter, convert, JSON_PRESETS, jsonSerializer } from "../../codecs/formats/index.ts";

/** Messages as plain objects with proto names, for code that favours brevity over speed. */

const MAX_BYTES: number = 64 * 2 ** 20;
export const AS_JSON: Format = { serializer: jsonSerializer, compressor: undefined };
const SPARSE: JsonOptions = { ...JSON_PRESETS.trpc, defaults: "omit" };

function converterFor(type: MessageType, json: JsonOptions): Converter {
  const options = { json, maxBytes: MAX_BYTES };
  return { type, reading: options, writing: options, compressFromBytes: 1 };
}

export async function objectOf(received: Message, type: MessageType): Promise<JsonObject> {
  const { bytes, serializer } = await convert(received, AS_JSON, converterFor(type, SPARSE));
  if (serializer !== jsonSerializer) throw new Error(`${serializer.name} cannot be read`);
  return JSON.parse(bytes.toString());
}

export async function messageOfObject(object: JsonObject, type: MessageType, format: Format): Promise<Message> {
  return convert(
    message(Buffer.from(JSON.stringify(object)), jsonSerializer),
    format,
    converterFor(type, JSON_PRESETS.trpc),
  );
}
