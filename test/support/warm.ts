// Loading the executable takes most of a second, and starting a gateway in a process that has loaded it a tenth.
// So a process that has run a command or a gateway to its end runs the next one too.
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT } from "./files.ts";
import { BIN } from "./process.ts";

const END_MARK = `${randomUUID()}:`;
const END = new RegExp(`${END_MARK}(\\d+)\n$`);
/** A gateway that takes longer has calls in flight, and killing it is cheaper than waiting for them. */
const CLOSE_MS = 500;
const idle = [];

/** Node reads its own variables only as it starts, and other options of `spawn` make a process differ too. */
export function mayBeWarm({ cwd: _, env = process.env, fresh = false, ...others }) {
  const names = Object.keys({ ...env, ...process.env }).filter((name) => /^(NODE_|UV_|TZ$)/.test(name));
  const isOrdinary = Object.keys(others).length === 0 && names.every((name) => env[name] === process.env[name]);
  return process.env.WARM_PROCESSES === "1" && !fresh && isOrdinary;
}

function newHost() {
  const child = spawn(process.execPath, [join(ROOT, "test/support/warm-host.js"), BIN, END_MARK], {
    stdio: ["ignore", "pipe", "pipe", "ipc"],
  });
  return { child, exited: once(child, "close") };
}

/** What a host prints during one run. `code` resolves if the run ends and the host lives on. */
function outputOf(source) {
  const stream = new PassThrough({ encoding: "utf8" });
  const code = new Promise((resolve) => {
    // The mark is one short write, and so is never split.
    const onData = (text) => {
      const end = END.exec(text);
      stream.write(text.slice(0, end?.index));
      if (end) resolve(finish(Number(end[1])));
    };
    const finish = (result) => {
      source.off("data", onData).off("end", finish);
      stream.end();
      return result;
    };
    source.setEncoding("utf8").on("data", onData).on("end", finish);
  });
  return { stream, code };
}

/**
 * Runs the executable in a real process, which takes signals and may end as any other.
 * `ended` gives the exit code, whether the run or the whole process has ended. `release` ends a gateway.
 */
export function startWarm(args, { cwd = ROOT, env = process.env }) {
  const host = idle.pop() ?? newHost();
  const { child, exited } = host;
  const [stdout, stderr] = [outputOf(child.stdout), outputOf(child.stderr)];
  let isOver = false;
  let isKilled = false;
  const ended = Promise.race([
    exited.then(([code]) => code),
    Promise.all([stdout.code, stderr.code]).then(([code]) => {
      if (!isKilled) idle.push(host);
      return code;
    }),
  ]).finally(() => {
    isOver = true;
  });
  function kill(signal = "SIGKILL") {
    // Once the run is over, the process may be another test's.
    if (!isOver) isKilled = child.kill(signal);
  }
  const tell = (order) => isOver || child.send(order, () => undefined);
  tell({ args: args.map(String), cwd, env });
  async function release() {
    tell("close");
    sleep(CLOSE_MS).then(() => kill());
    await ended;
  }
  return { child, stdout: stdout.stream, stderr: stderr.stream, ended, kill, release };
}
