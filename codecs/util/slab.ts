const SLAB_BYTES = 128 * 1024;

let slab: Buffer = Buffer.allocUnsafeSlow(0);
let used = 0;

/** As `Buffer.allocUnsafe`, whose pool of 8 KiB would need a new allocation for every third message. */
export function allocate(size: number): Buffer {
  if (size > SLAB_BYTES / 8) return Buffer.allocUnsafeSlow(size);
  if (used + size > slab.length) {
    slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
    used = 0;
  }
  used += size;
  return slab.subarray(used - size, used);
}

/** Lets the slab go. One that was made under load lies high in the allocator's heap, and keeps all below it from the system. */
export function dropSlab(): void {
  slab = Buffer.allocUnsafeSlow(0);
  used = 0;
}

export function join(pieces: readonly Buffer[], size: number): Buffer {
  const joined = allocate(size);
  let offset = 0;
  for (const piece of pieces) {
    joined.set(piece, offset);
    offset += piece.length;
  }
  return joined;
}
