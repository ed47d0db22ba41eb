import { messageOf, SizeLimitExceeded } from "../core/error.ts";
import type { ConversionOptions, Format, MessageType, Serializer } from "../core/format.ts";
import { type Message, message } from "../core/payload.ts";
import { andThen, type Eventually } from "../util/eventually.ts";
import { BROTLI_FROM_BYTES, brotliCompressor } from "./compression/brotli.ts";
import { protobufSerializer } from "./protobuf/serializer.ts";

/** How the messages of one direction of a route are converted. */
export interface Converter {
  /** The messages' type. Undefined if there is no schema, which leaves the serialization as it is. */
  readonly type: MessageType | undefined;
  readonly reading: ConversionOptions;
  readonly writing: ConversionOptions;
  /** Shorter messages are not compressed. */
  readonly compressFromBytes: number;
}

/**
 * Brings a message into the wanted format, with the least work: the same bytes if nothing differs, and
 * no promise unless the message is large or compressed. A serialization that cannot be converted stays.
 */
export function convert(source: Message, wanted: Format, converter: Converter): Eventually<Message> {
  const transcodes = mustTranscode(source.serializer, wanted.serializer, converter);
  if (!transcodes && source.compressor === wanted.compressor) return source;
  if (source.compressor === undefined) return fromPlain(source, transcodes, wanted, converter);
  return decompress(source, converter.reading.maxBytes).then((plain) =>
    fromPlain(plain, transcodes, wanted, converter),
  );
}

export async function decompress({ bytes, serializer, compressor }: Message, maxBytes: number): Promise<Message> {
  // Go labels an empty body as compressed without compressing it.
  if (compressor === undefined || bytes.length === 0) return message(bytes, serializer);
  try {
    return message(await compressor.decompress(bytes, maxBytes), serializer);
  } catch (thrown) {
    throw thrown instanceof SizeLimitExceeded
      ? thrown
      : new Error(`invalid ${compressor.name} data: ${messageOf(thrown)}`);
  }
}

/** The serialization that `convert` will give to messages of this one. */
export function convertedSerializer(from: Serializer, wanted: Format, converter: Converter): Serializer {
  return mustTranscode(from, wanted.serializer, converter) ? wanted.serializer : from;
}

/** JSON is rewritten even as JSON, since the two sides may speak different dialects of it. */
function mustTranscode(from: Serializer, to: Serializer, { type }: Converter): boolean {
  if (type === undefined || from.toProtobuf === undefined || to.fromProtobuf === undefined) return false;
  return from !== protobufSerializer || to !== protobufSerializer;
}

function fromPlain(source: Message, transcodes: boolean, wanted: Format, converter: Converter): Eventually<Message> {
  const plain = transcodes ? transcode(source, wanted.serializer, converter) : source;
  const { compressor: usual, takesBrotli } = wanted;
  if (usual === undefined) return plain;
  return andThen(plain, ({ bytes, serializer }) => {
    const compressor = takesBrotli && bytes.length >= BROTLI_FROM_BYTES ? brotliCompressor : usual;
    return bytes.length < converter.compressFromBytes
      ? message(bytes, serializer)
      : compressor.compress(bytes).then((compressed) => message(compressed, serializer, compressor));
  });
}

function transcode(source: Message, to: Serializer, { type, reading, writing }: Converter): Eventually<Message> {
  const { bytes, serializer } = source;
  if (type === undefined || serializer.toProtobuf === undefined) return source;
  // In every serialization, no bytes at all stand for the default message.
  const read = bytes.length === 0 ? bytes : serializer.toProtobuf(bytes, type, reading);
  const written = andThen(read, (binary) => to.fromProtobuf?.(binary, type, writing) ?? binary);
  return andThen(written, (result) => message(result, to));
}
