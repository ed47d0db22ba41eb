// A gateway with two clients of each protocol. Nothing ever happens to the steady one. The shaky one has
// two instances: one behind a tap, and one in a process that is stopped and killed.
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT } from "../../support/files.ts";
import { client, configText, exposed, route, serveConfig } from "../../support/gateway.ts";
import { unusedPort } from "../../support/peers.ts";
import { startServer } from "../../support/process.ts";
import { PROTOCOLS, startEcho } from "./echo.ts";
import { SPOILERS, tap } from "./tap.ts";

/** A call to a shaky backend has this long. */
export const SHAKY_MS = 500;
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
    return { listeners: [{}, { protocol: "trpc" }], router, client: clients };
  }
  const gateway = await serveConfig(configOf(0), { whenDone, env: { ...process.env, NODE_OPTIONS } });
  let version = 0;
  function reload(text) {
    writeFileSync(`${gateway.file}.new`, text);
    renameSync(`${gateway.file}.new`, gateway.file);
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
    await mortal.stop("SIGKILL");
    mortal = await startMortal();
    note("stopped and killed");
    await sleep(1500);
  }
  async function onConfiguration() {
    for (const text of [configText(configOf(++version)), "router: [", configText(configOf(++version))]) {
      reload(text);
      await sleep(500 + random(1000));
    }
  }

  return {
    gateway,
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
      await Promise.all([over, ...[...lanes.map(onConnections), onProcess, onConfiguration].map(repeat)]);
    },
    /** The gateway's timers, file descriptors and memory after a full collection. */
    async held() {
      const from = gateway.lines.length;
      gateway.child.kill("SIGWINCH");
      for (; gateway.child.exitCode === null && gateway.child.signalCode === null; await sleep(20)) {
        const line = gateway.lines.slice(from).find((each) => each.startsWith('{"held"'));
        if (line) return JSON.parse(line).held;
      }
      throw new Error(`the gateway has died:\n${gateway.lines.slice(-30).join("\n")}`);
    },
    /** What the gateway printed that no fault of a backend or a file explains. */
    defects: () => gateway.lines.filter((line) => !line.startsWith("{") || /internal error|"stack"/.test(line)),
  };
}
