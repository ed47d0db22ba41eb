import { ErrorCode, Violation } from "../violation.ts";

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

/** The bits read since the last whole code: how many, and how far they lie past the first code of that length. */
interface Prefix {
  readonly length: number;
  readonly rank: number;
  readonly isAllOnes: boolean;
}

/** In a step, above the byte that it may give and the next state. */
const [GIVES_BYTE, MAY_END, FAILS] = [1 << 16, 1 << 17, 1 << 18];

/** For each state and each four bits, one step. No code is short enough for a step to give two bytes. */
const STEPS: Int32Array = buildSteps();

function buildSteps(): Int32Array {
  const root: Prefix = { length: 0, rank: 0, isAllOnes: true };
  const states = [root];
  const numbers = new Map([[0, 0]]);
  const steps: number[] = [];
  // The loop also visits the states that it adds.
  for (const state of states)
    for (let bits = 0; bits < 16; bits++) {
      let prefix = state;
      let step = 0;
      for (let shift = 3; shift >= 0 && step < FAILS; shift--) {
        const bit = (bits >> shift) & 1;
        const [length, rank] = [prefix.length + 1, prefix.rank * 2 + bit];
        const candidates = BYTES_BY_LENGTH[length] ?? [];
        const byte = candidates[rank];
        if (byte !== undefined) step |= GIVES_BYTE | (byte << 8);
        else if (length === LONGEST) step = FAILS;
        const isAllOnes = prefix.isAllOnes && bit === 1;
        prefix = byte !== undefined || step === FAILS ? root : { length, rank: rank - candidates.length, isAllOnes };
      }
      const key = prefix.rank * 32 + prefix.length;
      if (!numbers.has(key)) numbers.set(key, states.push(prefix) - 1);
      steps.push(step | (prefix.isAllOnes && prefix.length < 8 ? MAY_END : 0) | (numbers.get(key) ?? 0));
    }
  return Int32Array.from(steps);
}

const scratch: Buffer = Buffer.allocUnsafeSlow(8192);

/** Each character of the result is one byte. */
export function decodeHuffman(bytes: Buffer, start: number, end: number): string {
  const most = ((end - start) * 8) / SHORTEST;
  const text = most < scratch.length ? scratch : Buffer.allocUnsafe(Math.floor(most) + 1);
  let size = 0;
  let step = MAY_END;
  let seen = 0;
  // A byte is stored at every step, and kept only if the step gives one: a branch here would be mispredicted.
  for (let at = start; at < end; at++) {
    const byte = bytes[at] ?? 0;
    const first = STEPS[((step & 0xff) << 4) | (byte >> 4)] ?? FAILS;
    text[size] = first >> 8;
    size += (first >> 16) & 1;
    step = STEPS[((first & 0xff) << 4) | (byte & 0xf)] ?? FAILS;
    text[size] = step >> 8;
    size += (step >> 16) & 1;
    seen |= first | step;
  }
  if (seen & FAILS || (step & MAY_END) === 0)
    throw new Violation("sent a malformed Huffman code", ErrorCode.CompressionError);
  return text.toString("latin1", 0, size);
}
