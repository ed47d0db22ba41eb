import { setFlagsFromString } from "node:v8";
import type { Flags } from "../config/flags.ts";
import { Gateway } from "../gateway/gateway.ts";

export async function serve(flags: Flags & { readonly logLevel?: string }): Promise<void> {
  // The transcoder is many small functions, and at V8's default budget too few of them are inlined.
  setFlagsFromString("--max-inlined-bytecode-size-cumulative=3000");
  // Optimising undici's WebAssembly parser takes over 30 MB, and the parser is about 1% of a call.
  setFlagsFromString("--no-wasm-tier-up");
  setFlagsFromString("--no-wasm-dynamic-tiering");
  const starting = Gateway.start(flags, flags.logLevel);
  // Set at once: without a handler, a signal that comes just after "ready" would kill the process.
  process.on("SIGHUP", () => void starting.then((gateway) => gateway.reload(), ignore));
  closeOnSignal(async () => {
    const gateway = await starting;
    gateway.log.info({}, "closing");
    await gateway.close();
  });
  const { log } = await starting;
  // A defect that loses one call's promise must not take the other calls with it.
  process.on("unhandledRejection", (err) => log.error({ err }, "internal error"));
}

export async function demo({ listen }: { readonly listen?: string }): Promise<void> {
  const { startDemo } = await import("../demo/demo.ts");
  const { guide, close } = await startDemo(listen);
  closeOnSignal(close);
  console.log(guide);
}

/** A second signal does not wait. */
function closeOnSignal(close: () => Promise<void>): void {
  let closing = false;
  const onSignal = (): void => {
    if (closing) process.exit(1);
    closing = true;
    close().then(
      () => process.exit(0),
      () => process.exit(1),
    );
  };
  process.on("SIGINT", onSignal).on("SIGTERM", onSignal);
}

function ignore(): void {}
