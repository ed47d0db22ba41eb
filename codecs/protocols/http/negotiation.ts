import type { Headers } from "../../core/call.ts";
import { badRequest, UNSUPPORTED_MEDIA_TYPE } from "../../core/error.ts";
import type { Compressor, Format, Serializer } from "../../core/format.ts";
import type { Formats } from "../../core/formats.ts";
import { quote } from "../../formats/json/field-error.ts";
import { jsonSerializer } from "../../formats/json/serializer.ts";
import { protobufSerializer } from "../../formats/protobuf/serializer.ts";

/** The format in which the reply is wanted, with the name that the caller used for it. */
export interface Accepted extends Format {
  readonly contentType: string | undefined;
}

export function requestFormat(headers: Headers, formats: Formats): Format {
  return {
    serializer: serializerFor(headers["content-type"]?.toString(), formats),
    compressor: compressorFor(headers["content-encoding"]?.toString(), formats),
  };
}

/** A missing type means JSON. */
function serializerFor(contentType: string | undefined, formats: Formats): Serializer {
  const serializer = contentType ? serializerOf(contentType, formats) : jsonSerializer;
  if (serializer !== undefined) return serializer;
  const message = `the Content-Type ${quote(contentType ?? "")} is not supported; use application/json or application/x-protobuf`;
  throw badRequest(message, UNSUPPORTED_MEDIA_TYPE);
}

function compressorFor(contentEncoding: string | undefined, formats: Formats): Compressor | undefined {
  if (!contentEncoding) return undefined;
  const name = contentEncoding.toLowerCase().replace(/^x-/, "");
  const compressor = formats.compressorByHttpName(name);
  if (compressor !== undefined || name === "identity") return compressor;
  throw badRequest(
    `the Content-Encoding ${quote(name)} is not supported; send gzip or deflate`,
    UNSUPPORTED_MEDIA_TYPE,
  );
}

export function acceptedCompressor(acceptEncoding: Headers[string], formats: Formats): Compressor | undefined {
  if (acceptEncoding === undefined) return undefined;
  const best = byPreference(String(acceptEncoding)).find(
    (name) => name === "identity" || formats.compressorByHttpName(name),
  );
  return best === undefined ? undefined : formats.compressorByHttpName(best);
}

const BROTLI_AT_FULL_WEIGHT = /(?:^|,)\s*br\s*(?:;\s*q=1(?:\.0*)?\s*)?(?:,|$)/i;

/** Whether the caller likes no coding better than br. A module's own br is chosen as any other coding is. */
export function acceptsBrotli(acceptEncoding: Headers[string], formats: Formats): boolean {
  if (acceptEncoding === undefined || formats.compressorByHttpName("br") !== undefined) return false;
  return BROTLI_AT_FULL_WEIGHT.test(String(acceptEncoding));
}

/** Whether a list of encodings has this one, or there is no list. */
export function mayAccept(list: Headers[string], encoding: string): boolean {
  return list === undefined || byPreference(String(list)).includes(encoding);
}

/** What Accept asks for; else protobuf for protobuf; else JSON. */
export function acceptedFormat(headers: Headers, formats: Formats, mayCompress: boolean): Accepted {
  const accept = headers.accept?.toString();
  const sent = headers["content-type"]?.toString();
  const compressor = mayCompress ? acceptedCompressor(headers["accept-encoding"], formats) : undefined;
  const takesBrotli = compressor !== undefined && acceptsBrotli(headers["accept-encoding"], formats);
  if (accept !== undefined && accept !== "*/*") {
    for (const contentType of byPreference(accept)) {
      const serializer = formats.serializerByContentType(contentType);
      if (serializer?.fromProtobuf === undefined) continue;
      return {
        serializer,
        compressor,
        takesBrotli,
        contentType: serializer === jsonSerializer ? undefined : contentType,
      };
    }
  }
  if (sent !== undefined && serializerOf(sent, formats) === protobufSerializer) {
    return { serializer: protobufSerializer, compressor, takesBrotli, contentType: mediaTypeOf(sent) };
  }
  return { serializer: jsonSerializer, compressor, takesBrotli, contentType: undefined };
}

/** Whether Accept names a type in which one message can be written. */
export function acceptsUnary(accept: Headers[string], formats: Formats): boolean {
  return byPreference(String(accept ?? "")).some((type) => formats.serializerByContentType(type) !== undefined);
}

function serializerOf(contentType: string, formats: Formats): Serializer | undefined {
  return formats.serializerByContentType(contentType) ?? formats.serializerByContentType(mediaTypeOf(contentType));
}

export function mediaTypeOf(contentType: string): string {
  const semicolon = contentType.indexOf(";");
  return (semicolon < 0 ? contentType : contentType.slice(0, semicolon)).trim().toLowerCase();
}

/** Browsers send the same few lists over and over. */
const parsedLists: Map<string, readonly string[]> = new Map();
const MAX_PARSED_LISTS = 64;

/** The names in an Accept or Accept-Encoding header, best first, without those refused by `q=0`. */
function byPreference(header: string): readonly string[] {
  const known = parsedLists.get(header);
  if (known !== undefined) return known;
  const names = header
    .split(",")
    .map((item) => ({ name: mediaTypeOf(item), weight: Number(/;\s*q=([\d.]+)/i.exec(item)?.[1] ?? 1) }))
    .filter(({ weight }) => weight > 0)
    .sort((left, right) => right.weight - left.weight)
    .map(({ name }) => name);
  if (parsedLists.size === MAX_PARSED_LISTS) parsedLists.clear();
  parsedLists.set(header, names);
  return names;
}

export function hasHttpName({ httpName }: Compressor): boolean {
  return httpName !== undefined;
}
