import { expand } from "../convert.ts";
import { badRequest, messageOf, unreadableRequest } from "../error.ts";
import { multipartToPairs } from "../form/multipart.ts";
import { formSerializer, multipartSerializer } from "../form/serializer.ts";
import type { Format } from "../format.ts";
import { jsonSerializer } from "../json/serializer.ts";
import { type Message, message } from "../payload.ts";
import { UNSUPPORTED_MEDIA_TYPE } from "./negotiation.ts";
import { percentDecode } from "./path.ts";

/** Reads a body as its sender meant it, where that takes more than its Content-Type's name. */
export function messageOfBody(
  bytes: Buffer,
  format: Format,
  contentType: string,
  maxBytes: number,
): Message | Promise<Message> {
  const { compressor } = format;
  // `curl -d` labels everything a form, and no form starts with a brace.
  const mislabelled =
    format.serializer === formSerializer && /^(\xef\xbb\xbf)?\s*\{/.test(bytes.toString("latin1", 0, 64));
  const sent = message(bytes, mislabelled ? jsonSerializer : format.serializer, compressor);
  const recode = recoderOf(sent, contentType);
  if (recode === undefined) return sent;
  return expand(sent, maxBytes)
    .then(async (plain) => message(await recode(plain.bytes), sent.serializer))
    .catch((thrown: unknown) => Promise.reject(unreadableRequest(thrown)));
}

type Recoder = (bytes: Buffer) => Buffer | Promise<Buffer>;

function recoderOf({ serializer, bytes, compressor }: Message, contentType: string): Recoder | undefined {
  if (serializer === multipartSerializer) return (plain) => multipartToPairs(plain, contentType);
  if (serializer !== jsonSerializer && serializer !== formSerializer) return undefined;
  const declared = contentType.includes(";") ? /;\s*charset="?([^\s";]+)/i.exec(contentType)?.[1] : undefined;
  const charset = (compressor === undefined ? utf16Of(bytes) : undefined) ?? declared;
  if (charset === undefined || /^utf-?8$/i.test(charset)) return undefined;
  const decode = decoderOf(charset);
  if (serializer === jsonSerializer) return (plain) => Buffer.from(decode(plain));
  // In a form, the charset is that of the bytes behind the escapes.
  return (plain) =>
    Buffer.from(
      plain
        .toString("latin1")
        .replace(/[^&=]+/g, (text) => encodeURIComponent(decode(percentDecode(text.replaceAll("+", " "))))),
    );
}

function utf16Of(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  return bytes[0] === 0xfe && bytes[1] === 0xff ? "utf-16be" : undefined;
}

function decoderOf(charset: string): (bytes: Buffer) => string {
  try {
    const decoder = new TextDecoder(charset, { fatal: true });
    return (bytes) => decoder.decode(bytes);
  } catch (thrown) {
    throw badRequest(`the charset is not supported: ${messageOf(thrown)}`, UNSUPPORTED_MEDIA_TYPE);
  }
}
