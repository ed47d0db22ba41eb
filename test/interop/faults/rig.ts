// A public gateway with two workers, and two clients of each protocol. Nothing ever happens to the steady one. The shaky one has
// two instances: one behind a tap, and one in a process that is stopped and killed.
import { appendFileSync, existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { operate } from "../../e2e/operations/rig.ts";
import { folderWith, ROOT } from "../../support/files.ts";
import { client, exposed, route } from "../../support/gateway.ts";
import { memoryBackends } from "../../support/memory-loads.ts";
import { unusedPort } from "../../support/peers.ts";
import { startServer } from "../../support/process.ts";
import { copyGoogleApi } from "../../support/reload.ts";
import { PROTOCOLS, startEcho } from "./echo.ts";
import { HEAVY_CALLERS } from "./heavy-callers.ts";
import { SPOILERS, tap } from "./tap.ts";

/** A call to a shaky backend has this long. */
export const SHAKY_MS = 500;
/** Long enough for a frozen instance to be left out. */
const FROZEN_MS = 4000;
const SERVER = { workers: 2, max_pending_bytes: "48M" };
const MOST_CALLS = 2 ** 24;
const NODE_OPTIONS = `--max-old-space-size=256 --expose-gc --require "${join(ROOT, "test/interop/faults/probe.cjs")}"`;

/** Gives whole numbers below its argument. */
export function seeded(seed) {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

export async function startRig(whenDone) {
  const random = seeded(Number(process.env.PROPERTY_SEED ?? 1));
  const arrivals = new Uint8Array(MOST_CALLS);
  const lanes = [];
  for (const protocol of PROTOCOLS) {
    const { port, stop } = await startEcho(protocol);
    whenDone(stop);
    lanes.push({
      protocol,
      port,
      tap: await tap(port, { arrivals, random, whenDone }),
      mortalPort: await unusedPort(),
    });
  }
  const command = [
    "--import",
    "tsx",
    "test/interop/faults/backend-process.ts",
    ...lanes.map(({ mortalPort }) => mortalPort),
  ];
  const startMortal = () => startServer(process.execPath, command, { stdio: "pipe" });
  let mortal = await startMortal();
  whenDone(() => mortal.stop());

  const heavy = await memoryBackends(whenDone, { idletime: 1000 });
  const large = copyGoogleApi("cloud/discoveryengine", folderWith());

  /** Each `version` differs in its clients, so that a reload replaces their connections. */
  function configOf(version) {
    const clients = lanes.flatMap(({ protocol, port, tap, mortalPort }) => {
      const keys = { idletime: 1000 + (version % 2), ...(protocol !== "fasthttp" && { proto: exposed.proto }) };
      const target = `ip://127.0.0.1:${tap.port},127.0.0.1:${mortalPort}`;
      // The breaker would spare the gateway most of the faults.
      const shaky = { ...keys, target, circuitbreaker: { open_time: 100 }, stream_idle_timeout: SHAKY_MS };
      return [client(`steady-${protocol}`, protocol, port, keys), client(`shaky-${protocol}`, protocol, 0, shaky)];
    });
    const router = clients.map(({ name }) => route(`/${name}/`, name, { strip_path: true }));
    return {
      server: SERVER,
      listeners: [{ profile: "public" }, { protocol: "trpc", profile: "public" }],
      router: [...router, ...heavy.config.router],
      client: [
        ...clients,
        ...heavy.config.client,
        client("large", "grpc", lanes[1].port, { proto: large.proto, expose: true }),
      ],
    };
  }
  const probed = folderWith();
  const gateway = await operate(configOf(0), { whenDone, env: { ...process.env, NODE_OPTIONS, PROBE_FOLDER: probed } });
  const pids = [gateway.child.pid, ...gateway.logs().flatMap(({ msg, pid }) => (msg === "worker started" ? pid : []))];
  let version = 0;
  function reload(config) {
    gateway.save(config);
    gateway.child.kill("SIGHUP");
  }

  /** How many connections each fault has met, or how often it has been done. */
  const done = {};
  const note = (name, count = 1) => {
    done[name] = (done[name] ?? 0) + count;
  };
  const onConnections =
    ({ protocol, tap }) =>
    async () => {
      for (const name of Object.keys(SPOILERS)) {
        note(`${protocol} ${name}`, await tap.spoil(name, sleep(name.startsWith("stalled") ? SHAKY_MS + 100 : 100)));
        await sleep(300 + random(400));
      }
    };
  async function onProcess() {
    mortal.child.kill("SIGSTOP");
    await sleep(SHAKY_MS + 100);
    mortal.child.kill("SIGCONT");
    await sleep(1500);
    mortal.child.kill("SIGSTOP");
    await sleep(FROZEN_MS);
    note("frozen");
    await mortal.stop("SIGKILL");
    mortal = await startMortal();
    note("stopped and killed");
    await sleep(1500);
  }
  async function onConfiguration() {
    appendFileSync(large.files[random(large.files.length)], `// ${version}\n`);
    for (const config of [configOf(++version), "router: [", configOf(++version)]) {
      reload(config);
      await sleep(500 + random(1000));
    }
  }
  const complaints = [];
  async function onCallers() {
    for (const [name, round] of Object.entries(HEAVY_CALLERS)) {
      for (const wrong of await round(gateway, heavy)) complaints.push(`${name}: ${wrong}`);
      note(name);
      await sleep(500 + random(1000));
    }
  }
  async function heldBy(pid) {
    const file = join(probed, String(pid));
    rmSync(file, { force: true });
    // A signal of 0 throws once the process has died.
    for (process.kill(pid, "SIGWINCH"); !existsSync(file); await sleep(20)) process.kill(pid, 0);
    return JSON.parse(readFileSync(file, "utf8"));
  }

  return {
    gateway,
    processes: pids.length,
    arrivals,
    done,
    /** Does every kind of harm, over and over, until `work` has settled. */
    async harmDuring(work) {
      let isOver = false;
      const repeat = async (harm) => {
        while (!isOver) await harm();
      };
      const over = work.finally(() => {
        isOver = true;
      });
      await Promise.all([over, ...[...lanes.map(onConnections), onProcess, onConfiguration, onCallers].map(repeat)]);
    },
    /** The timers, file descriptors and memory of all the gateway's processes after a full collection, and what is charged. */
    async held() {
      const each = await Promise.all(pids.map(heldBy)).catch(() => {
        throw new Error(`a process of the gateway has died:\n${gateway.lines.slice(-30).join("\n")}`);
      });
      const sums = Object.keys(each[0]).map((key) => [key, each.reduce((sum, held) => sum + held[key], 0)]);
      return { ...Object.fromEntries(sums), chargedBytes: await gateway.metric("pending_bytes") };
    },
    /** What the heavy callers found wrong, and what the gateway printed that no fault of a backend or a file explains. */
    defects: () => [
      ...complaints,
      ...gateway.lines.filter((line) => !line.startsWith("{") || /internal error|"stack"|a worker ended/.test(line)),
    ],
  };
}
