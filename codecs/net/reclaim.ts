import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { lazy } from "../lazy.ts";

const COLLECT_EVERY_BYTES: number = 4 * 2 ** 20;

const collector: () => (options: object) => void = lazy(() => {
  setFlagsFromString("--expose-gc");
  return runInNewContext("gc");
});
let passed = 0;

/**
 * Counts bytes that have streamed through. V8 collects by its own heap, which a large transfer hardly
 * touches, so spent buffers would pile up by tens of megabytes. A young collection frees them in well under a millisecond.
 */
export function reclaim(bytes: number): void {
  passed += bytes;
  if (passed < COLLECT_EVERY_BYTES) return;
  passed = 0;
  collector()({ type: "minor" });
}
