/**
 * A 32-bit summary of a map's keys. Most maps are small, and for those it proves that no key repeats
 * without making a string of any. Start with 0; `MAY_REPEAT` means that the keys must be compared.
 */
export const MAY_REPEAT = -1;

export function sketchKey(sketch: number, view: DataView, start: number, end: number): number {
  if (sketch === MAY_REPEAT) return sketch;
  let hash = 0;
  for (let position = start; position < end; position++) hash = Math.imul(hash ^ view.getUint8(position), 0x9e3779b1);
  const bit = 1 << (hash >>> 27);
  return (sketch & bit) === 0 ? sketch | bit : MAY_REPEAT;
}
