// PROPERTY_RUNS makes these tests run longer, and PROPERTY_SEED sends them down other paths.
import fc from "fast-check";

const RUNS = Number(process.env.PROPERTY_RUNS ?? 200);
const SEED = Number(process.env.PROPERTY_SEED ?? 20261221);

/** A long run may take as long as it needs. */
export const PATIENT = process.env.PROPERTY_RUNS ? { timeout: 0 } : {};

const runsFor = (weight) => ({ seed: SEED, numRuns: Math.ceil(RUNS * weight), includeErrorInReport: true });

/** `weight` gives cheap properties more runs, and dear ones fewer. */
export function forAll(weight, ...arbitrariesAndCheck) {
  fc.assert(fc.property(...arbitrariesAndCheck), runsFor(weight));
}

export const forAllAsync = (weight, ...arbitrariesAndCheck) =>
  fc.assert(fc.asyncProperty(...arbitrariesAndCheck), runsFor(weight));

const place = fc.noBias(fc.nat());

/** A sample after a few edits, each of which puts a byte, one of the `words` or a piece of the sample over some bytes. */
export function damaged(samples, words = [""], mostEdits = 3) {
  const patch = fc.oneof(
    fc.uint8Array({ maxLength: 1 }).map((bytes) => () => bytes),
    { weight: 3, arbitrary: fc.noBias(fc.constantFrom(...words)).map((word) => () => Buffer.from(word)) },
    fc.tuple(place, fc.nat(40)).map(
      ([at, size]) =>
        (bytes) =>
          bytes.subarray(at % (bytes.length + 1)).subarray(0, size),
    ),
  );
  const edits = fc.array(fc.tuple(place, fc.constantFrom(0, 0, 1, 1, 1, 2, 5, 1e6), patch), {
    minLength: 1,
    maxLength: mostEdits,
  });
  return fc.tuple(samples, edits).map(([sample, list]) =>
    list.reduce((bytes, [where, cut, make]) => {
      const at = where % (bytes.length + 1);
      return Buffer.concat([bytes.subarray(0, at), make(bytes), bytes.subarray(at + cut)]);
    }, Buffer.from(sample)),
  );
}

/** Lengths and varints at their edges, and tags of every wire type. */
export const BINARY_WORDS =
  "00 01 7f 80 ff 0a 0b 0c 0d 0e 0f 09 8000 ffff ffffffff ffffffff07 ffffffff0f 8080808010 ffffffffffffffffff01 ffffffffffffffffffff01 c0af eda080"
    .split(" ")
    .map((hex) => Buffer.from(hex, "hex"));

export const cuts = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1, maxLength: 8 });

/** Pieces of these sizes, round and round. */
export function piecesOf(bytes, sizes) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length)
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]));
  return pieces;
}

/** The result, or undefined for a refusal. What the engine throws is no refusal but a defect, and is thrown on. */
export function unlessRefused(work) {
  try {
    return work();
  } catch (error) {
    const isDefect =
      !(error instanceof Error) || [TypeError, RangeError, ReferenceError].some((kind) => error instanceof kind);
    // A parser that adds the field's name to an error keeps only its text.
    if (
      isDefect ||
      /Cannot read prop|is not a function|Maximum call stack|"offset" is out|outside (the|buffer) bounds/.test(
        error.message,
      )
    )
      throw error;
    return undefined;
  }
}

/** For an oracle, whose every failure is a refusal. */
export function unlessFailed(work) {
  try {
    return work();
  } catch {
    return undefined;
  }
}
