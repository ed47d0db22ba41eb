import { SizeLimitExceeded } from "../../core/error.ts";
import type { Compressor } from "../../core/format.ts";
import { lazyPackage } from "../../util/lazy.ts";
import { WireReader } from "../protobuf/reader.ts";

const library: () => typeof import("snappy") = lazyPackage("snappy");

const STREAM_IDENTIFIER: Buffer = Buffer.from("\xff\x06\x00\x00sNaPpY", "latin1");
const CHUNK_HEADER_BYTES = 4;
const CHECKSUM_BYTES = 4;
const CHUNK_TYPE = { compressed: 0, stored: 1 } as const;

export const snappyBlockCompressor: Compressor = {
  name: "snappy-block",
  trpcId: 5,
  async compress(bytes: Buffer): Promise<Buffer> {
    return library().compress(bytes);
  },
  async decompress(bytes: Buffer, maxBytes: number): Promise<Buffer> {
    if (blockSize(bytes) > maxBytes) throw new SizeLimitExceeded(maxBytes);
    const expanded = await library().uncompress(bytes, { asBuffer: true });
    return typeof expanded === "string" ? Buffer.from(expanded) : expanded;
  },
};

export const snappyFramedCompressor: Compressor = {
  name: "snappy-framed",
  trpcId: 4,
  async compress(bytes: Buffer): Promise<Buffer> {
    const stream = new (library().Compressor)();
    return Buffer.concat([stream.update(bytes), await stream.finish()]);
  },
  async decompress(bytes: Buffer, maxBytes: number): Promise<Buffer> {
    if (framedSize(bytes) > maxBytes) throw new SizeLimitExceeded(maxBytes);
    const stream = new (library().Decompressor)();
    return Buffer.concat([stream.update(bytes), await stream.finish()]);
  },
};

const javaSnappyCompressor: Compressor = { ...snappyBlockCompressor, name: "snappy", trpcId: 2 };

/** Id 2 is the framed format to Go, and the block format to Java and C++. We read both, and write Go's. */
export const ambiguousSnappyCompressor: Compressor = {
  name: "snappy",
  trpcId: 2,
  compress: snappyFramedCompressor.compress,
  decompress: (bytes: Buffer, maxBytes: number): Promise<Buffer> =>
    (isFramed(bytes) ? snappyFramedCompressor : snappyBlockCompressor).decompress(bytes, maxBytes),
  variantFor: (bytes: Buffer): Compressor => (isFramed(bytes) ? ambiguousSnappyCompressor : javaSnappyCompressor),
};

function isFramed(bytes: Buffer): boolean {
  return bytes.length === 0 || STREAM_IDENTIFIER.equals(bytes.subarray(0, STREAM_IDENTIFIER.length));
}

/** A block starts with its expanded size, which the library holds it to. */
function blockSize(block: Buffer): number {
  try {
    return new WireReader(block).varint() >>> 0;
  } catch {
    throw new Error("the block does not start with its size");
  }
}

function framedSize(bytes: Buffer): number {
  let size = 0;
  for (let start = 0; start < bytes.length; ) {
    const contentStart = start + CHUNK_HEADER_BYTES;
    const end = contentStart > bytes.length ? contentStart : contentStart + bytes.readUIntLE(start + 1, 3);
    if (end > bytes.length) throw new Error("the data ends in the middle of a chunk");
    if (bytes[start] === CHUNK_TYPE.compressed) size += blockSize(bytes.subarray(contentStart + CHECKSUM_BYTES, end));
    else if (bytes[start] === CHUNK_TYPE.stored) size += Math.max(0, end - contentStart - CHECKSUM_BYTES);
    start = end;
  }
  return size;
}
