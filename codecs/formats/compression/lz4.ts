import { SizeLimitExceeded } from "../../core/error.ts";
import type { Compressor } from "../../core/format.ts";
import { lazyPackage } from "../../util/lazy.ts";

/** LZ4 does not state its expanded size and the library takes no limit, so the size is added up first. */

const library: () => typeof import("lz4-napi") = lazyPackage("lz4-napi");

/** The library's blocks start with their expanded size; tRPC's do not. */
const SIZE_PREFIX_BYTES = 4;
const MIN_MATCH = 4;
const FRAME_MAGIC = 0x184d2204;
const FRAME_FLAG = { dictionary: 0x01, contentChecksum: 0x04, contentSize: 0x08, blockChecksums: 0x10 } as const;
const STORED_BLOCK = 0x8000_0000;

export const lz4BlockCompressor: Compressor = {
  name: "lz4-block",
  trpcId: 7,
  async compress(bytes: Buffer): Promise<Buffer> {
    return (await library().compress(bytes)).subarray(SIZE_PREFIX_BYTES);
  },
  async decompress(bytes: Buffer, maxBytes: number): Promise<Buffer> {
    const size = blockSize(bytes, 0, bytes.length);
    if (size > maxBytes) throw new SizeLimitExceeded(maxBytes);
    const prefix = Buffer.alloc(SIZE_PREFIX_BYTES);
    prefix.writeUInt32LE(size);
    return library().uncompress(Buffer.concat([prefix, bytes]));
  },
};

export const lz4FrameCompressor: Compressor = {
  name: "lz4-frame",
  trpcId: 6,
  async compress(bytes: Buffer): Promise<Buffer> {
    return library().compressFrame(bytes);
  },
  async decompress(bytes: Buffer, maxBytes: number): Promise<Buffer> {
    if (frameSize(bytes) > maxBytes) throw new SizeLimitExceeded(maxBytes);
    return library().decompressFrame(bytes);
  },
};

function blockSize(bytes: Buffer, start: number, end: number): number {
  let position = start;
  let size = 0;
  const next = (): number => {
    if (position >= end) throw truncated();
    return bytes[position++] ?? 0;
  };
  const lengthFrom = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15 ? 255 : 0; more === 255; length += more) more = next();
    return length;
  };
  // Each sequence is literals and then a match, but the last, which has no match.
  for (;;) {
    const token = next();
    const literals = lengthFrom(token >> 4);
    size += literals;
    position += literals;
    if (position === end) return size;
    position += 2;
    size += lengthFrom(token & 15) + MIN_MATCH;
  }
}

function frameSize(bytes: Buffer): number {
  const word = (at: number): number => {
    if (at + 4 > bytes.length) throw truncated();
    return bytes.readUInt32LE(at);
  };
  if (word(0) !== FRAME_MAGIC) throw new Error("the data does not start as an LZ4 frame");
  const flags = word(4) & 0xff;
  let position = 7 + (flags & FRAME_FLAG.contentSize ? 8 : 0) + (flags & FRAME_FLAG.dictionary ? 4 : 0);
  let size = 0;
  for (let header = word(position); header !== 0; header = word(position)) {
    const length = header & ~STORED_BLOCK;
    size +=
      header & STORED_BLOCK ? length : blockSize(bytes, position + 4, Math.min(position + 4 + length, bytes.length));
    position += 4 + length + (flags & FRAME_FLAG.blockChecksums ? 4 : 0);
  }
  const end = position + 4 + (flags & FRAME_FLAG.contentChecksum ? 4 : 0);
  if (end !== bytes.length) throw new Error("the data is not exactly one LZ4 frame");
  return size;
}

function truncated(): Error {
  return new Error("the data ends in the middle of a block");
}
