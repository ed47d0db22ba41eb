import type { Log } from "../../codecs/core/index.ts";
import { launch } from "../admin/launch.ts";
import type { Flags } from "../config/flags.ts";
import type { DemoFlags } from "../demo/demo.ts";
import { WORKER_VARIABLE } from "../server/workers/messages.ts";
import { work } from "../server/workers/worker.ts";
import { tuneV8 } from "./v8-flags.ts";

export async function serve({ logLevel, ...flags }: Flags & { readonly logLevel?: string }): Promise<void> {
  tuneV8();
  // A command ends when its output closes. A gateway serves on, whatever becomes of what Node or a module prints.
  for (const stream of [process.stdout, process.stderr]) stream.removeAllListeners("error").on("error", ignore);
  const worker = process.send && process.env[WORKER_VARIABLE];
  const log = worker ? (await work(flags, logLevel, worker)).log : await runMain(flags, logLevel);
  // A defect that loses one call's promise must not take the other calls with it.
  process.on("unhandledRejection", (err) => log.error({ err }, "internal error"));
}

/** Runs the gateway as the main process, which takes the signals. */
async function runMain(flags: Flags, logLevel: string | undefined): Promise<Log> {
  const starting = launch(flags, { logLevel, mayFork: true });
  // Set at once: without a handler, a signal that comes just after "ready" would kill the process.
  process.on("SIGHUP", () => void starting.then(({ gateway }) => gateway.reload(), ignore));
  process.on("SIGUSR2", () => void starting.then(({ gateway }) => gateway.renew(), ignore));
  closeOnSignal(async () => {
    const { gateway, close } = await starting;
    gateway.log.info({}, "closing");
    await close();
  });
  return (await starting).gateway.log;
}

export async function demo(flags: DemoFlags): Promise<void> {
  tuneV8();
  const { startDemo } = await import("../demo/demo.ts");
  const { guide, close } = await startDemo(flags);
  closeOnSignal(close);
  console.log(guide);
}

/** Closes gracefully at SIGINT or SIGTERM. A second signal exits at once. */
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
