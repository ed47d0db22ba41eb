import { BridgeError, messageOf, SizeLimitExceeded } from "../core/error.ts";
import type { Compressor, ConversionOptions, Format, MessageType, Serializer } from "../core/format.ts";
import type { Workspace } from "../core/memory/workspace.ts";
import { type Message, message } from "../core/payload.ts";
import { andThen, type Eventually } from "../util/eventually.ts";
import { BROTLI_FROM_BYTES, brotliCompressor } from "./compression/brotli.ts";
import { protobufSerializer } from "./protobuf/serializer.ts";

/** Work on a message of this size waits its turn. */
export const LARGE_MESSAGE_BYTES = 64 * 1024;
/** While a large message is worked on, the second thread has a copy of it and a draft of the result. */
const WORKING_COPIES = 3;
/** No format can be trusted to state its expanded size, so each try allows this many times more than the last. */
const EXPANSION_STEP = 16;

/** How the messages of one direction of a route are converted. */
export interface Converter {
  /** The messages' type. Undefined if there is no schema, which leaves the serialization as it is. */
  readonly type: MessageType | undefined;
  readonly reading: ConversionOptions;
  readonly writing: ConversionOptions;
  /** Shorter messages are not compressed. */
  readonly compressFromBytes: number;
  /** Set in the copy that is made for one large or compressed message of a call. */
  readonly workspace?: Workspace;
}

/**
 * Brings a message into the wanted format, with the least work: the same bytes if nothing differs, and
 * no promise unless the message is large or compressed. A serialization that cannot be converted stays.
 */
export function convert(source: Message, wanted: Format, converter: Converter): Eventually<Message> {
  const transcodes = mustTranscode(source.serializer, wanted.serializer, converter);
  if (!transcodes && source.compressor === wanted.compressor) return source;
  if (source.compressor === undefined) return fromPlain(source, transcodes, wanted, converter);
  return decompress(source, converter.reading.maxBytes, converter.workspace).then((plain) =>
    fromPlain(plain, transcodes, wanted, converter),
  );
}

export async function decompress(
  { bytes, serializer, compressor }: Message,
  maxBytes: number,
  workspace: Workspace | undefined,
): Promise<Message> {
  // Go labels an empty body as compressed without compressing it.
  if (compressor === undefined || bytes.length === 0) return message(bytes, serializer);
  try {
    const expanding =
      workspace === undefined ? compressor.decompress(bytes, maxBytes) : expand(bytes, compressor, maxBytes, workspace);
    return message(await expanding, serializer);
  } catch (thrown) {
    throw thrown instanceof SizeLimitExceeded || (thrown instanceof BridgeError && thrown.fault === "gateway")
      ? thrown
      : new Error(`invalid ${compressor.name} data: ${messageOf(thrown)}`);
  }
}

/** Expands a message into no more memory than has been reserved for it. */
async function expand(bytes: Buffer, compressor: Compressor, maxBytes: number, workspace: Workspace): Promise<Buffer> {
  const likely = bytes.length * EXPANSION_STEP;
  for (let allowed = Math.max(likely, LARGE_MESSAGE_BYTES); ; allowed *= EXPANSION_STEP) {
    const most = Math.min(allowed, maxBytes);
    const step = (): Promise<Buffer> => compressor.decompress(bytes, most);
    try {
      return await (allowed > LARGE_MESSAGE_BYTES
        ? workspace.runInTurn(most, step)
        : workspace.run(Math.min(likely, most), step));
    } catch (thrown) {
      if (most === maxBytes || !(thrown instanceof SizeLimitExceeded)) throw thrown;
    }
  }
}

/** Runs a step whose result is about the size of its input. */
export function charged(
  bytes: Buffer,
  workspace: Workspace | undefined,
  step: () => Eventually<Buffer>,
): Eventually<Buffer> {
  if (workspace === undefined) return step();
  return bytes.length < LARGE_MESSAGE_BYTES
    ? workspace.run(bytes.length, step)
    : workspace.runInTurn(bytes.length * WORKING_COPIES, step);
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
      : andThen(
          charged(bytes, converter.workspace, () => compressor.compress(bytes)),
          (compressed) => message(compressed, serializer, compressor),
        );
  });
}

function transcode(source: Message, to: Serializer, converter: Converter): Eventually<Message> {
  const { bytes, serializer } = source;
  const { workspace } = converter;
  if (converter.type === undefined || serializer.toProtobuf === undefined) return source;
  const written =
    workspace === undefined
      ? rewrite(source, to, converter)
      : charged(bytes, workspace, () => rewrite(source, to, converter));
  return andThen(written, (result) => message(result, to));
}

function rewrite(
  { bytes, serializer }: Message,
  to: Serializer,
  { type, reading, writing }: Converter,
): Eventually<Buffer> {
  if (type === undefined || serializer.toProtobuf === undefined) return bytes;
  // In every serialization, no bytes at all stand for the default message.
  const read = bytes.length === 0 ? bytes : serializer.toProtobuf(bytes, type, reading);
  return andThen(read, (binary) => to.fromProtobuf?.(binary, type, writing) ?? binary);
}
