import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { ROOT } from "./files.ts";

export const BIN = join(ROOT, "dist/src/cli/main.js");
const START_TIMEOUT_MS = 120_000;

/** Starts a program, and waits until `isReady` accepts the lines that it has printed. */
export function startProcess(command, args, isReady, options = {}) {
  const child = spawn(command, args, { stdio: ["ignore", "pipe", "pipe"], cwd: ROOT, ...options });
  const { stdout, stderr } = child;
  const ended = once(child, "close").then(([code]) => code);
  return untilReady(command, { child, stdout, stderr, ended, kill: (signal) => child.kill(signal) }, isReady);
}

export async function untilReady(name, { child, stdout, stderr, ended, kill }, isReady) {
  const lines = [];
  await new Promise((ready, failed) => {
    let waiting = true;
    // Outside a test or a hook, nothing else would end the wait.
    setTimeout(() => waiting && kill("SIGKILL"), START_TIMEOUT_MS).unref();
    for (const stream of [stdout, stderr]) {
      createInterface(stream).on("line", (line) => {
        lines.push(line);
        if (waiting && isReady(lines)) {
          waiting = false;
          ready();
        }
      });
    }
    ended.then((code) => failed(new Error(`${name} ended with ${code}:\n${lines.join("\n")}`)), failed);
  });
  const stop = (signal = "SIGKILL") => {
    kill(signal);
    return ended;
  };
  return { child, lines, stop, exited: ended.then((code) => [code]) };
}

/** For helpers that print `listening on PORT`. */
export async function startServer(command, args, options = undefined) {
  const portIn = (lines) => Number(/listening on (\d+)/.exec(lines.join())?.[1]);
  const started = await startProcess(command, args, portIn, options);
  return { ...started, port: portIn(started.lines) };
}
