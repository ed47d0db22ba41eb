import { join } from "node:path";
import { format } from "node:util";
import { vi } from "vitest";
import { ROOT } from "./files.ts";

let runs = 0;

/**
 * As `run` of gateway.ts, but from the source and in this process, as a unit test needs.
 * It borrows the process's arguments, folder and output, so only one command may run at a time.
 */
export async function runHere(args, { cwd = ROOT } = {}) {
  const printed = { stdout: "", stderr: "" };
  const print = (stream, text) => {
    printed[stream] += text;
    return true;
  };
  const before = { argv: process.argv, cwd: process.cwd(), exitCode: process.exitCode };
  const listeners = process.stdout.listeners("error");
  const spies = [
    vi.spyOn(console, "log").mockImplementation((...values) => print("stdout", `${format(...values)}\n`)),
    vi.spyOn(console, "error").mockImplementation((...values) => print("stderr", `${format(...values)}\n`)),
    ...["stdout", "stderr"].map((name) =>
      vi.spyOn(process[name], "write").mockImplementation((text) => print(name, text)),
    ),
  ];
  try {
    process.argv = [process.execPath, "trpc-bridge", ...args];
    process.exitCode = 0;
    process.chdir(cwd);
    // The entry point runs as it loads, and a new query loads it anew.
    await import(`${join(ROOT, "src/cli/main.ts")}?run=${++runs}`);
    return { code: process.exitCode, ...printed };
  } finally {
    for (const spy of spies) spy.mockRestore();
    for (const added of process.stdout.listeners("error").filter((each) => !listeners.includes(each)))
      process.stdout.off("error", added);
    process.argv = before.argv;
    process.exitCode = before.exitCode;
    process.chdir(before.cwd);
  }
}
