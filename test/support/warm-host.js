// Runs the built executable's entry point again and again in one process. See warm.ts, which starts it.
import cluster from "node:cluster";
import { pathToFileURL } from "node:url";

const [, , bin, endMark] = process.argv;
const exit = process.exit.bind(process);
const EVENTS = ["SIGHUP", "SIGUSR2", "SIGINT", "SIGTERM", "unhandledRejection"];
/** What Node exits with when a top-level await never settles. */
const UNSETTLED = 13;
let runs = 0;
let isSettled;

async function run({ args, cwd, env }) {
  process.argv = [process.execPath, bin, ...args];
  process.chdir(cwd);
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
  // The run is over when a process of its own would have ended: when nothing is left to wait for.
  process.once("beforeExit", end).channel.unref();
  // The entry point runs as it loads, and a new query loads it anew.
  isSettled = false;
  await import(`${pathToFileURL(bin)}?${++runs}`);
  isSettled = true;
}

/** An orderly shutdown, but for its last step. */
function close() {
  // The cluster module would give the next gateway's workers this one's arguments.
  if (cluster.settings.exec !== undefined) process.kill(process.pid, "SIGKILL");
  process.exit = (code) => code && exit(code);
  process.emit("SIGTERM");
}

function end() {
  const code = process.exitCode ?? (isSettled ? 0 : UNSETTLED);
  Object.assign(process, { exit, exitCode: undefined });
  for (const event of EVENTS) process.removeAllListeners(event);
  process.stdout.removeAllListeners("error");
  process.channel.ref();
  for (const stream of [process.stdout, process.stderr]) stream.write(`${endMark}${code}\n`);
}

process.on("disconnect", () => exit(1));
process.on("message", (order) => (order === "close" ? close() : run(order).catch(crash)));

/** Past any handler of rejections that the gateway has set. */
function crash(error) {
  console.error(error);
  exit(1);
}
