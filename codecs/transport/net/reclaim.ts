const COLLECT_EVERY_BYTES: number = 4 * 2 ** 20;

let collectYoung: (() => void) | undefined;
let passed = 0;

/** A collection takes a V8 flag, which only the owner of the process may set. Until then, `reclaim` does nothing. */
export function reclaimWith(collect: () => void): void {
  collectYoung = collect;
}

/**
 * Counts bytes that have streamed through. V8 collects by its own heap, which a large transfer hardly
 * touches, so spent buffers would pile up by tens of megabytes. A young collection frees them in well under a millisecond.
 */
export function reclaim(bytes: number): void {
  passed += bytes;
  if (passed < COLLECT_EVERY_BYTES) return;
  passed = 0;
  collectYoung?.();
}
