/** Few maps repeat a key, and hashes show that without making a string of any. */

/** Up to this many, holding each hash against the others costs less than sorting them. */
const FEW_KEYS = 32;
const NONE: readonly number[] = [];

export function hashOfKey(view: DataView, start: number, end: number): number {
  let hash = 0;
  for (let position = start; position < end; position++) {
    hash = Math.imul(hash ^ view.getUint8(position), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** The indexes, in order, of the keys whose hash another has too. Only those need be compared. */
export function suspectsAmong(hashes: readonly number[]): readonly number[] {
  if (hashes.length <= FEW_KEYS && hashes.every((hash, index) => hashes.indexOf(hash) === index)) return NONE;
  const sorted = Int32Array.from(hashes).sort();
  const shared = new Set(sorted.filter((hash, index) => hash === sorted[index + 1]));
  const suspects: number[] = [];
  for (let index = 0; index < hashes.length; index++) if (shared.has(hashes[index] ?? 0)) suspects.push(index);
  return suspects;
}
