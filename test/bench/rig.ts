import { join } from "node:path";
import { DEMO_PROTOS, ROOT } from "../support/files.ts";
import { BIN, startProcess, startServer } from "../support/process.ts";

/** What is measured runs on one core; the load and the backends share the other. */
export const CORE = { measured: "0", other: "1" };
const started = [];

export function track(process) {
  started.push(process);
  return process;
}

export const stopAll = () => Promise.all(started.splice(0).map(({ stop }) => stop()));
process.on("exit", stopAll);

/** BENCH_ROWS is a pattern for the rows to run. */
export const isChosen = (row) => new RegExp(process.env.BENCH_ROWS ?? "").test(row);

/** The benchmark measures the build that users run. */
export const built = (path) => import(join(ROOT, "dist", path));

export async function server(name, core, argument = 0) {
  return track(
    await startServer("taskset", [
      "-c",
      core,
      process.execPath,
      "--import",
      "tsx",
      "test/bench/servers.ts",
      name,
      argument,
    ]),
  );
}

export const gateway = (...args) => gatewayOf(BIN, ...args);

export async function gatewayOf(executable, ...args) {
  const start = performance.now();
  const { BENCH_NODE_FLAGS: flags, BENCH_PROFILE: profiles } = process.env;
  const profiling = profiles ? ["--cpu-prof", "--cpu-prof-dir", profiles] : [];
  const node = [process.execPath, ...(flags?.split(" ") ?? []), ...profiling];
  const running = await startProcess("taskset", ["-c", CORE.measured, ...node, executable, ...args], (lines) =>
    lines.at(-1).includes('"ready"'),
  );
  const ports = running.lines.flatMap((line) => JSON.parse(line).address?.split(":")[1] ?? []).map(Number);
  // Node writes a profile only if it ends in good order.
  const stop = () => running.stop(profiles ? "SIGTERM" : "SIGKILL");
  return track({ ...running, stop, port: ports[0], ports, readyMs: performance.now() - start });
}

export const gatewayTo = (protocol, { port }, ...more) =>
  gateway("--proto", DEMO_PROTOS, "--upstream", `${protocol}://127.0.0.1:${port}`, "--listen", "127.0.0.1:0", ...more);

export function printServers(results) {
  console.log(`${"".padEnd(34)}${["CPU µs", "req/s", "p99 ms", "peak MB"].map((title) => title.padStart(9)).join("")}`);
  for (const { name, cpu, rate, p99, memory } of results) {
    console.log(
      name.padEnd(34) +
        [cpu.toFixed(1), rate.toFixed(0), p99.toFixed(1), memory.toFixed(0)].map((text) => text.padStart(9)).join(""),
    );
  }
}

export function printTarget(what, value, bound, limit) {
  const met = bound === "at most" ? value <= limit : value >= limit;
  console.log(`${met ? "met   " : "MISSED"} ${what}: ${value.toFixed(2)} (${bound} ${limit})`);
}
