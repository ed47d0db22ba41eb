import { spawn } from "node:child_process";
import { once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { Agent } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { textOf } from "../e2e/operations/rig.ts";
import { folderWith } from "../support/files.ts";
import { send } from "../support/gateway.ts";
import { unusedPort } from "../support/peers.ts";
import { BIN } from "../support/process.ts";
import { eventually } from "../support/upstream.ts";

/**
 * Starts the executable from a shell, for its limits and redirections: `"$@"` in `script` is the gateway's command.
 * Its ports are chosen here, since its log may be out of reach. Nothing reads its standard output.
 */
export async function gatewayFromShell(script, config, files = {}) {
  const [port, adminPort] = [await unusedPort(), await unusedPort()];
  const text = ({ server, listener, ...rest }) =>
    textOf({
      ...rest,
      listener: { port, ...listener },
      server: { admin: { address: `127.0.0.1:${adminPort}` }, ...server },
    });
  const folder = folderWith({ "gateway.yaml": text(config), ...files });
  const command = [process.execPath, BIN, "--conf", "gateway.yaml"];
  const child = spawn("sh", ["-c", script, "sh", ...command], { cwd: folder, stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "exit").then(([code]) => code);
  const adminAgent = new Agent({ keepAlive: true });
  onTestFinished(() => [child.kill("SIGKILL"), adminAgent.destroy()]);
  const admin = (path) => send(adminPort, path, { agent: adminAgent });
  const gateway = {
    child,
    exited,
    folder,
    port,
    admin,
    errors: "",
    send: (path, options) => send(port, path, options),
    async metric(name) {
      const samples = (await admin("/metrics")).text.matchAll(new RegExp(`^trpc_bridge_${name}\\b.* (\\S+)$`, "gm"));
      return [...samples].reduce((sum, [, value]) => sum + Number(value), 0);
    },
    save(next) {
      writeFileSync(join(folder, "next.yaml"), text(next));
      renameSync(join(folder, "next.yaml"), join(folder, "gateway.yaml"));
    },
  };
  child.stderr.on("data", (chunk) => {
    gateway.errors += chunk;
  });
  await eventually(async () => expect((await admin("/ready")).status, gateway.errors).toBe(200));
  return gateway;
}
