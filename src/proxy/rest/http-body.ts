import { Readable } from "node:stream";
import {
  badRequest,
  type Call,
  type HttpRequest,
  type Message,
  message,
  NO_BYTES,
  UNSUPPORTED_MEDIA_TYPE,
} from "../../../codecs/core/index.ts";
import { ByteWriter, tagOf, valuesOf, Wire } from "../../../codecs/formats/index.ts";
import { RawBody } from "../../../codecs/protocols/index.ts";

/** `google.api.HttpBody`: a body that is not the JSON of a message, in either direction. */

export const HTTP_BODY = "google.api.HttpBody";
const CONTENT_TYPE_TAG: number = tagOf(1, Wire.Bytes);
const DATA_TAG: number = tagOf(2, Wire.Bytes);
/** Far below what any backend takes in one message. */
const MAX_CHUNK_BYTES = 2 ** 16;

const out: ByteWriter = new ByteWriter();

export function contentOf(httpBody: Buffer): Message {
  const contentType = valuesOf(httpBody, CONTENT_TYPE_TAG).at(-1)?.toString() ?? "";
  return message(valuesOf(httpBody, DATA_TAG).at(-1) ?? NO_BYTES, new RawBody(contentType));
}

export function httpBodyOf({ headers }: Call, data: Buffer): Buffer {
  const encoding = String(headers["content-encoding"] ?? "identity");
  if (encoding.toLowerCase() !== "identity")
    throw badRequest("an upload is passed on as it is; send it with no Content-Encoding", UNSUPPORTED_MEDIA_TYPE);
  out.reset();
  out.varint(CONTENT_TYPE_TAG);
  out.prefixedText(String(headers["content-type"] ?? ""));
  out.varint(DATA_TAG);
  out.varint(data.length);
  return Buffer.concat([out.finish(), data]);
}

/** The body as it arrives, and one empty chunk if there is none. */
export async function* chunksOf({ lifetime }: Call, request: HttpRequest): AsyncGenerator<Buffer> {
  const body = request.body();
  if (body instanceof Readable) lifetime.onAbort({ abort: (reason) => body.on("error", () => {}).destroy(reason) });
  let isEmpty = true;
  for await (const chunk of body instanceof Readable ? body : [body ?? NO_BYTES]) {
    isEmpty &&= chunk.length === 0;
    for (let start = 0; start < chunk.length; start += MAX_CHUNK_BYTES)
      yield chunk.subarray(start, start + MAX_CHUNK_BYTES);
  }
  if (isEmpty) yield NO_BYTES;
}
