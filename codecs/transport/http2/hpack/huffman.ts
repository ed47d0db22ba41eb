/** RFC 7541, appendix B: the length in bits of each byte's code. The code is canonical, so these define it. */
const CODE_LENGTHS: readonly number[] = `
  13 23 28 28 28 28 28 28 28 24 30 28 28 30 28 28 28 28 28 28 28 28 30 28 28 28 28 28 28 28 28 28
   6 10 10 12 13  6  8 11 10 10  8 11  8  6  6  6  5  5  5  6  6  6  6  6  6  6  7  8 15  6 12 10
  13  6  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  8  7  8 13 19 13 14  6
  15  5  6  5  6  5  6  6  6  5  7  7  6  6  6  5  6  7  6  5  5  6  7  7  7  7  7 15 11 14 13 28
  20 22 20 20 22 22 22 23 22 23 23 23 23 23 24 23 24 24 22 23 24 23 23 23 23 21 22 23 22 23 23 24
  22 21 20 22 22 23 23 21 23 22 22 24 21 22 23 23 21 21 22 21 23 22 23 23 20 22 22 22 23 22 22 23
  26 26 20 19 22 23 22 25 26 26 26 27 27 26 24 25 19 21 26 27 27 26 27 24 21 21 26 26 28 27 27 27
  20 24 20 21 22 21 21 23 22 22 25 25 24 24 26 23 26 27 26 26 27 27 27 27 27 28 27 27 27 27 27 26`
  .trim()
  .split(/\s+/)
  .map(Number);
const [SHORTEST, LONGEST] = [5, 30];

/** For each length, the bytes whose codes have it. Their codes are consecutive numbers, in this order. */
const BYTES_BY_LENGTH: readonly Uint8Array[] = Array.from({ length: LONGEST + 1 }, (_, length) =>
  Uint8Array.from([...CODE_LENGTHS.keys()].filter((byte) => CODE_LENGTHS[byte] === length)),
);

/** Each character of the result is one byte. */
export function decodeHuffman(bytes: Buffer, start: number, end: number): string {
  const text = Buffer.allocUnsafe(Math.floor(((end - start) * 8) / SHORTEST));
  let size = 0;
  // Of the bits read since the last whole code: how many, and how far they lie past the first code of that length.
  let length = 0;
  let rank = 0;
  for (let bit = start * 8; bit < end * 8; bit++) {
    rank = rank * 2 + (((bytes[bit >> 3] ?? 0) >> (7 - (bit & 7))) & 1);
    const candidates = BYTES_BY_LENGTH[++length];
    if (candidates === undefined) throw malformed();
    if (rank >= candidates.length) rank -= candidates.length;
    else {
      text[size++] = candidates[rank] ?? 0;
      length = 0;
      rank = 0;
    }
  }
  const padding = 2 ** length - 1;
  if (length > 7 || ((bytes[end - 1] ?? 0) & padding) !== padding) throw malformed();
  return text.toString("latin1", 0, size);
}

function malformed(): Error {
  return new Error("the backend sent a malformed Huffman code");
}
