import { unreadableRequest } from "../../core/error.ts";
import type { Format } from "../../core/format.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import { reserve, withWorkspace } from "../../core/memory/workspace.ts";
import { type Message, message } from "../../core/payload.ts";
import { decoderOf } from "../../formats/charset.ts";
import { charged, decompress } from "../../formats/convert.ts";
import { multipartToPairs } from "../../formats/form/multipart.ts";
import { splitPairs } from "../../formats/form/pairs.ts";
import { formSerializer, multipartSerializer } from "../../formats/form/serializer.ts";
import { jsonSerializer } from "../../formats/json/serializer.ts";
import { formDecode } from "../../util/percent.ts";
import { utf16EncodingOf } from "../../util/utf16.ts";

/** Reads a body as its sender meant it, where that takes more than its Content-Type's name. */
export function messageOfBody(
  bytes: Buffer,
  { serializer, compressor }: Format,
  contentType: string,
  maxBytes: number,
  lifetime: Lifetime,
): Message | Promise<Message> {
  const sent = message(bytes, serializer, compressor);
  const isMultipart = serializer === multipartSerializer;
  if (serializer !== jsonSerializer && serializer !== formSerializer && !isMultipart) return sent;
  const declared = contentType.includes(";") ? /;\s*charset="?([^\s";]+)/i.exec(contentType)?.[1] : undefined;
  if (compressor === undefined && !isMultipart) return chargeCopy(inUtf8(sent, declared), bytes, lifetime);
  // The body may be on its way to a backend that takes it compressed.
  if (serializer === jsonSerializer && decoderOf(declared ?? "utf-8") === undefined) return sent;
  return withWorkspace(lifetime, async (workspace) => {
    const plain = await decompress(sent, maxBytes, workspace);
    if (!isMultipart) return inUtf8(plain, declared);
    return message(await charged(plain.bytes, workspace, () => multipartToPairs(plain.bytes, contentType)), serializer);
  }).then(
    (meant) => chargeCopy(meant, bytes, lifetime),
    (thrown: unknown) => Promise.reject(unreadableRequest(thrown)),
  );
}

function chargeCopy(meant: Message, sent: Buffer, lifetime: Lifetime): Message {
  if (meant.bytes !== sent) reserve(lifetime, meant.bytes.length);
  return meant;
}

/** Whether the text starts with one of these characters, in any charset that a body can have. */
export function opensWith(bytes: Buffer, characters: string): boolean {
  const [, first] = /^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*([^\s\0])/.exec(bytes.toString("latin1", 0, 256)) ?? [];
  return first !== undefined && characters.includes(first);
}

function inUtf8(sent: Message, declared: string | undefined): Message {
  const { bytes } = sent;
  // `curl -d` labels everything a form, and no form starts with a brace.
  const isJson = sent.serializer === jsonSerializer || opensWith(bytes, "{");
  const utf16 = utf16EncodingOf(bytes);
  // A mark is the editor's word, and so better than the header's.
  const charset = utf16 ?? (declared === undefined || hasUtf8Mark(bytes) ? undefined : declared);
  const decode = charset === undefined ? undefined : decoderOf(charset);
  if (decode === undefined && sent.serializer === jsonSerializer) return sent;
  if (isJson) return message(decode === undefined ? bytes : Buffer.from(decode(bytes, "the body")), jsonSerializer);
  if (decode === undefined) return hasUtf8Mark(bytes) ? message(bytes.subarray(3), formSerializer) : sent;
  if (utf16 !== undefined) return message(Buffer.from(decode(bytes, "the body")), formSerializer);
  // In a form, the charset is that of the bytes behind the escapes.
  const recoded = (text: string): string => encodeURIComponent(decode(formDecode(text), "the form"));
  const pairs = splitPairs(bytes.toString("latin1")).map(([name, value = ""]) => `${recoded(name)}=${recoded(value)}`);
  return message(Buffer.from(pairs.join("&")), formSerializer);
}

function hasUtf8Mark(bytes: Buffer): boolean {
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
}
