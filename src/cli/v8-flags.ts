import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { reclaimWith } from "../../codecs/core/index.ts";
import { lazy } from "../../codecs/util/index.ts";

/** Only our executable calls this: the V8 flags of a program that embeds the gateway are its own. */
export function tuneV8(): void {
  // The transcoder is many small functions, and at V8's default budget too few of them are inlined.
  setFlagsFromString("--max-inlined-bytecode-size-cumulative=3000");
  const collector = lazy((): ((options?: object) => void) => {
    setFlagsFromString("--expose-gc");
    return runInNewContext("gc");
  });
  // Before Node 22, any options at all ask for a young collection.
  reclaimWith((kind) => (kind === "minor" ? collector()({ type: kind }) : collector()()));
}
