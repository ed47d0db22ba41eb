import { promisify } from "node:util";
import {
  deflate,
  deflateSync,
  gunzip,
  gunzipSync,
  gzip,
  gzipSync,
  inflate,
  inflateSync,
  type ZlibOptions,
} from "node:zlib";
import { SizeLimitExceeded } from "../../core/error.ts";
import type { Compressor } from "../../core/format.ts";

/** Small jobs cost less than the trip to the thread pool. Deflate expands at most about a thousandfold. */
const INLINE_COMPRESS_BYTES = 32 * 1024;
const INLINE_DECOMPRESS_BYTES = 4 * 1024;

interface ZlibOperation {
  inline(bytes: Buffer, options: ZlibOptions): Buffer;
  pooled(bytes: Buffer, options: ZlibOptions): Promise<Buffer>;
}

/** Throws `SizeLimitExceeded` if node:zlib has passed its `maxOutputLength`, and any other failure as it is. */
export function rethrowAsLimit(thrown: unknown, maxBytes: number): never {
  const tooLarge = thrown instanceof RangeError && "code" in thrown && thrown.code === "ERR_BUFFER_TOO_LARGE";
  throw tooLarge ? new SizeLimitExceeded(maxBytes) : thrown;
}

function zlibCompressor(
  name: string,
  trpcId: number,
  httpName: string,
  shrink: ZlibOperation,
  expand: ZlibOperation,
): Compressor {
  return {
    name,
    trpcId,
    httpName,
    async compress(bytes: Buffer): Promise<Buffer> {
      return bytes.length <= INLINE_COMPRESS_BYTES ? shrink.inline(bytes, {}) : shrink.pooled(bytes, {});
    },
    async decompress(bytes: Buffer, maxBytes: number): Promise<Buffer> {
      const options = { maxOutputLength: maxBytes };
      try {
        return bytes.length <= INLINE_DECOMPRESS_BYTES
          ? expand.inline(bytes, options)
          : await expand.pooled(bytes, options);
      } catch (thrown) {
        return rethrowAsLimit(thrown, maxBytes);
      }
    },
  };
}

export const gzipCompressor: Compressor = zlibCompressor(
  "gzip",
  1,
  "gzip",
  { inline: gzipSync, pooled: promisify(gzip) },
  { inline: gunzipSync, pooled: promisify(gunzip) },
);

export const deflateCompressor: Compressor = zlibCompressor(
  "zlib",
  3,
  "deflate",
  { inline: deflateSync, pooled: promisify(deflate) },
  { inline: inflateSync, pooled: promisify(inflate) },
);
