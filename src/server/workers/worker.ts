import { once } from "node:events";
import { BridgeError } from "../../../codecs/core/index.ts";
import type { Flags } from "../../config/flags.ts";
import { forwardLogFiles } from "../../log/destinations.ts";
import { Gateway } from "../gateway.ts";
import { asReceived, withChanges } from "./bootstrap.ts";
import { type FeedUpdate, takeFeedsFrom } from "./feed-link.ts";
import { ReloadFollower } from "./follower.ts";
import type { CommandResult, WorkerBootstrap, WorkerCommand, WorkerReport, WorkerRequest } from "./messages.ts";

/** Serves as the worker with this number, until the main process ends it. */
export async function work(flags: Flags, logLevel: string | undefined, worker: string): Promise<Gateway> {
  forwardLogFiles((batch) => report({ kind: "log", batch }));
  // A terminal or a service manager signals the whole group, and what follows is for the main process to decide.
  for (const signal of ["SIGHUP", "SIGUSR2"]) process.on(signal, () => undefined);
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => void report({ kind: "signalled" }));
  const gateway = await start(flags, logLevel, worker).catch(async (thrown: unknown) => {
    await report({ kind: "failed", message: BridgeError.from(thrown).fullMessage });
    return process.exit(1);
  });
  const follower = new ReloadFollower(gateway.generations);
  process.on("message", async (sent: WorkerRequest | FeedUpdate) => {
    if ("command" in sent)
      await report({ kind: "done", id: sent.id, result: await execute(sent.command, gateway, follower) });
  });
  await report({ kind: "started", addresses: gateway.addresses });
  return gateway;
}

async function start(flags: Flags, logLevel: string | undefined, worker: string): Promise<Gateway> {
  const [[bootstrap]] = await Promise.all([once(process, "message"), report({ kind: "online" })]);
  const { findings, listeners, sources = [] }: WorkerBootstrap = bootstrap;
  const onUpdate = takeFeedsFrom(sources, (request) => void report(request));
  process.on("message", (sent: WorkerRequest | FeedUpdate) => "feed" in sent && onUpdate(sent));
  const given = withChanges(new Map(), { changed: findings, removed: [] });
  const gateway = await Gateway.load(flags, { logLevel, worker }, given);
  await gateway.open(listeners?.map((sent) => asReceived(sent, gateway.plan)));
  return gateway;
}

async function execute(command: WorkerCommand, gateway: Gateway, follower: ReloadFollower): Promise<CommandResult> {
  switch (command.kind) {
    case "snapshot":
      return { snapshot: await gateway.snapshot() };
    case "awaited":
      return { awaited: gateway.generations.awaited() };
    case "prepare":
      return follower.prepare(command.changes);
    case "commit":
    case "abort":
      return follower.decide(command.kind);
    case "level":
      gateway.setLogLevel(command.writer, command.level);
      return {};
    case "close":
      await gateway.close(command.waitMs);
      return {};
    case "exit":
      return process.exit(0);
  }
}

/** If the main process is gone, node:cluster ends this one. */
function report(message: WorkerReport): Promise<void> {
  return new Promise((sent) => process.send?.(message, () => sent()));
}
