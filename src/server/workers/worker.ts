import { once } from "node:events";
import { BridgeError } from "../../../codecs/error.ts";
import type { Flags } from "../../config/flags.ts";
import { forwardLogFiles } from "../../log/files.ts";
import { Gateway } from "../gateway.ts";
import { asReceived } from "./bootstrap.ts";
import type { Briefing, Order, Report, Request, Result } from "./messages.ts";

/** Serves as the worker with this number, until the main process ends it. */
export async function work(flags: Flags, logLevel: string | undefined, worker: string): Promise<Gateway> {
  forwardLogFiles((batch) => void report({ kind: "log", batch }));
  // A terminal or a service manager signals the whole group, and what follows is for the main process to decide.
  for (const signal of ["SIGHUP", "SIGUSR2"]) process.on(signal, () => undefined);
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => void report({ kind: "signalled" }));
  const gateway = await start(flags, logLevel, worker).catch(async (thrown: unknown) => {
    await report({ kind: "failed", message: BridgeError.from(thrown).fullMessage });
    return process.exit(1);
  });
  process.on("message", async ({ id, order }: Request) =>
    report({ kind: "done", id, result: await obey(order, gateway) }),
  );
  await report({ kind: "started", addresses: gateway.addresses });
  return gateway;
}

async function start(flags: Flags, logLevel: string | undefined, worker: string): Promise<Gateway> {
  const [[briefing]] = await Promise.all([once(process, "message"), report({ kind: "born" })]);
  const { texts: drafts, listeners }: Briefing = briefing;
  const gateway = await Gateway.load({ ...flags, drafts }, { logLevel, worker });
  await gateway.open(listeners?.map((sent) => asReceived(sent, gateway.plan)));
  return gateway;
}

async function obey(order: Order, gateway: Gateway): Promise<Result> {
  switch (order.kind) {
    case "snapshot":
      return { snapshot: await gateway.snapshot() };
    case "reload": {
      const { ok, message } = await gateway.reload(order.texts);
      return ok ? {} : { failure: message };
    }
    case "level":
      gateway.setLogLevel(order.writer, order.level);
      return {};
    case "close":
      await gateway.close(order.waitMs);
      return {};
    case "exit":
      return process.exit(0);
  }
}

/** If the main process is gone, node:cluster ends this one. */
function report(message: Report): Promise<void> {
  return new Promise((sent) => process.send?.(message, () => sent()));
}
