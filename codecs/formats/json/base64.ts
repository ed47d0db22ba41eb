import type { ByteWriter } from "../protobuf/writer.ts";
import { Char } from "./characters.ts";

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
/** From this size on, Node's encoder repays the cost of the call and the string. */
const NATIVE_FROM_BYTES = 192;

const SEXTETS: DataView = new DataView(new Int8Array(256).fill(-1).buffer);
for (const [sextet, letter] of [...ALPHABET].entries()) SEXTETS.setInt8(letter.charCodeAt(0), sextet);
SEXTETS.setInt8("-".charCodeAt(0), 62);
SEXTETS.setInt8("_".charCodeAt(0), 63);

/**
 * Replaces the output from `start` on with the bytes that it spells, in either alphabet, padded or not.
 * Returns false if it is not base64, which Node's own decoder would pass over in silence.
 */
export function decodeBase64InPlace(out: ByteWriter, start: number): boolean {
  const { view } = out;
  let end = out.length;
  if ((end - start) % 4 === 0) {
    while (end > start && out.length - end < 2 && view.getUint8(end - 1) === Char.Equals) end--;
  }
  let written = start;
  let bits = 0;
  let bitCount = 0;
  for (let position = start; position < end; position++) {
    const sextet = SEXTETS.getInt8(view.getUint8(position));
    if (sextet < 0) return false;
    bits = (bits << 6) | sextet;
    bitCount += 6;
    if (bitCount >= 8) {
      bitCount -= 8;
      view.setUint8(written++, bits >> bitCount);
    }
  }
  out.length = written;
  return bitCount !== 6;
}

export function encodeBase64(source: Buffer, start: number, end: number, out: ByteWriter): void {
  out.reserve(Math.ceil((end - start) / 3) * 4);
  if (end - start >= NATIVE_FROM_BYTES) {
    out.length += out.bytes.write(source.toString("base64", start, end), out.length, "latin1");
    return;
  }
  const { view } = out;
  for (let position = start; position < end; position += 3) {
    const left = end - position;
    const bits =
      ((source[position] ?? 0) << 16) |
      (left > 1 ? (source[position + 1] ?? 0) << 8 : 0) |
      (left > 2 ? (source[position + 2] ?? 0) : 0);
    view.setUint8(out.length, ALPHABET.charCodeAt(bits >> 18));
    view.setUint8(out.length + 1, ALPHABET.charCodeAt((bits >> 12) & 63));
    view.setUint8(out.length + 2, left > 1 ? ALPHABET.charCodeAt((bits >> 6) & 63) : Char.Equals);
    view.setUint8(out.length + 3, left > 2 ? ALPHABET.charCodeAt(bits & 63) : Char.Equals);
    out.length += 4;
  }
}
