import { promisify } from "node:util";
import { brotliCompress, brotliDecompress, constants } from "node:zlib";
import type { Compressor } from "../../core/format.ts";
import { rethrowAsLimit } from "./zlib.ts";

/** From this size, brotli makes JSON about as small as gzip does for less CPU. Below it, it does not. */
export const BROTLI_FROM_BYTES: number = 128 * 1024;
/** Quality 3 leaves more bytes than gzip, and 5 takes more CPU. The window is 256 KiB. */
const PARAMETERS = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 18 } as const;

const shrink = promisify(brotliCompress);
const expand = promisify(brotliDecompress);

/** For replies to HTTP callers only. tRPC has no id for it, so it is in no registry, and no request may use it. */
export const brotliCompressor: Compressor = {
  name: "brotli",
  trpcId: -1,
  httpName: "br",
  compress: (bytes: Buffer): Promise<Buffer> =>
    shrink(bytes, { params: { ...PARAMETERS, [constants.BROTLI_PARAM_SIZE_HINT]: bytes.length } }),
  decompress: (bytes: Buffer, maxBytes: number): Promise<Buffer> =>
    expand(bytes, { maxOutputLength: maxBytes }).catch((thrown: unknown) => rethrowAsLimit(thrown, maxBytes)),
};
