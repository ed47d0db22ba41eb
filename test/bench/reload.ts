import { once } from "node:events";
import { appendFile, rename, writeFile } from "node:fs/promises";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { DEMO_PROTOS, folderWith, NOTE } from "../support/files.ts";
import { BIN, startProcess } from "../support/process.ts";
import { copyGoogleApi, HEAP_PROBE, heapMegabytes } from "../support/reload.ts";
import { median } from "./measure.ts";
import { CORE, printTarget, server, track } from "./rig.ts";

const MANY = 10_000;
const REPEATS = 3;
/** Longer than the gateway takes to notice a change by itself, and so to begin a further reload. */
const QUIET_MS = 700;
/** Shows how much of a wait the machine causes by itself. */
const IDLE_MS = 5000;
const ECHO = "/trpc.demo.probe.Probe/Echo";

/** A gateway, and the changes that it is timed under. All its processes share one core. */
async function open(kind, workers, backend) {
  const folder = folderWith();
  const file = join(folder, "gateway.yaml");
  const target = `ip://127.0.0.1:${backend.port}`;
  const api = kind === "protos" ? copyGoogleApi("cloud/aiplatform", folder) : undefined;
  const route = (index) =>
    `  - method: /api/v1/service${index}/${index % 2 ? "get" : ""}\n    id: route${index}\n    target_service:\n      - service: demo\n        weight: 10\n`;
  const routes = api ? "" : `router:\n${Array.from({ length: MANY }, (_, index) => route(index)).join("")}`;
  const service = [{ protocol: "http", address: "127.0.0.1:0" }];
  let edition = 0;
  async function save() {
    const client = [
      { name: "demo", target, timeout: 60_000 + ++edition, proto: { paths: [DEMO_PROTOS] }, expose: true },
      ...(api ? [{ name: "api", target, proto: api.proto, expose: true }] : []),
    ];
    const own = JSON.stringify({ workers, service, admin: { address: "127.0.0.1:0" } });
    await writeFile(`${file}.new`, `server: ${own}\nclient: ${JSON.stringify(client)}\n${routes}`);
    await rename(`${file}.new`, file);
  }
  const change = (files) => async () => {
    for (const each of files) await appendFile(each, `// ${++edition}\n`);
  };
  const changes = api
    ? {
        [`${api.files.length} .proto files, a timeout changed`]: save,
        [`${api.files.length} .proto files, one changed`]: change(
          api.files.filter((each) => each.endsWith("/v1/endpoint.proto")),
        ),
        [`${api.files.length} .proto files, all changed`]: change(api.files),
      }
    : { [`${MANY} routes, their file changed`]: save };
  await save();
  const command = ["-c", CORE.measured, process.execPath, ...HEAP_PROBE, BIN, "--conf", file];
  const running = track(await startProcess("taskset", command, (lines) => lines.at(-1).includes('"ready"')));
  const logs = running.lines.map((line) => JSON.parse(line));
  const portOf = (key) => Number(logs.find((log) => log[key])[key].split(":")[1]);
  const pids = [running.child.pid, ...logs.filter(({ msg }) => msg === "worker started").map(({ pid }) => pid)];
  return { ...running, changes, pids, port: portOf("address"), adminPort: portOf("admin") };
}

async function send(port, path, { agent = false, body } = {}) {
  const headers = { "content-type": "application/json" };
  const outgoing = request({ host: "127.0.0.1", port, path, agent, headers, method: body ? "POST" : "GET" });
  const [response] = await once(outgoing.end(body), "response");
  const text = Buffer.concat(await response.toArray()).toString();
  if (response.statusCode !== 200 || /"errorcode":[^0]/.test(text)) throw new Error(`${path} failed: ${text}`);
}

const reloadOf = ({ adminPort }) => send(adminPort, "/cmds/reload", { body: "{}" });

/** Makes a change and reloads, until the gateway has settled. Gives the milliseconds that the first reload took. */
async function reloadAfter(change, gateway) {
  await change();
  const start = performance.now();
  await reloadOf(gateway);
  const ms = performance.now() - start;
  await sleep(QUIET_MS);
  // Reloads take turns, so this one ends after any that the gateway began by itself.
  await reloadOf(gateway);
  return ms;
}

/** The longest that any of a steady series of `call`s takes while `work` runs. */
async function longestDuring(work, call) {
  let isOver = false;
  const end = () => {
    isOver = true;
  };
  work.then(end, end);
  let longest = 0;
  while (!isOver) {
    const start = performance.now();
    await call();
    longest = Math.max(longest, performance.now() - start);
    await sleep(5);
  }
  return longest;
}

async function measureWaits(gateway, suffix) {
  // Two kept connections, so that each worker has one. A probe connects anew, as Kubernetes' does.
  const agents = [new Agent({ keepAlive: true }), new Agent({ keepAlive: true })];
  const calls = agents.map((agent) => () => send(gateway.port, ECHO, { agent, body: NOTE }));
  const probe = () => send(gateway.adminPort, "/is_healthy/");
  for (let count = 0; count < 200; count++) for (const each of [...calls, probe]) await each();
  const idle = sleep(IDLE_MS);
  const floor = Math.max(...(await Promise.all([probe, ...calls].map((each) => longestDuring(idle, each)))));
  console.log(`with no reload${suffix}: the longest wait in ${IDLE_MS / 1000} s is ${floor.toFixed(0)} ms`);
  for (const [name, change] of Object.entries(gateway.changes)) {
    const runs = [];
    while (runs.length < REPEATS) {
      const reloading = reloadAfter(change, gateway);
      const [ms, probeMs, ...callMs] = await Promise.all([
        reloading,
        ...[probe, ...calls].map((each) => longestDuring(reloading, each)),
      ]);
      runs.push({ ms, probeMs, callMs: Math.max(...callMs) });
    }
    const all = (key) => runs.map((run) => run[key]);
    console.log(`${name}${suffix}: in force after ${median(all("ms")).toFixed(0)} ms`);
    printTarget("longest wait of a call, in ms", Math.max(...all("callMs")), "at most", 100);
    printTarget("longest wait of the liveness probe, in ms", Math.max(...all("probeMs")), "at most", 100);
  }
  for (const agent of agents) agent.destroy();
}

/** With the largest change, after which a generation shares the least with the one before. */
async function measureHeap(gateway, suffix) {
  const [name, change] = Object.entries(gateway.changes).at(-1);
  const heaps = [];
  for (let count = 1; count <= 10; count++) {
    await reloadAfter(change, gateway);
    if (count !== 1 && count !== 10) continue;
    let sum = 0;
    for (const pid of gateway.pids) sum += await heapMegabytes(gateway, pid);
    heaps.push(sum);
  }
  const [one, ten] = heaps;
  console.log(`${name}${suffix}: a heap of ${one.toFixed(0)} MB after one change, ${ten.toFixed(0)} MB after ten`);
  printTarget("heap after ten over that after one", ten / one, "at most", 1.1);
}

export async function reload() {
  const backend = await server("trpc-echo", CORE.other);
  for (const workers of [undefined, 2]) {
    for (const kind of ["protos", "routes"]) {
      const suffix = workers ? `, ${workers} workers` : "";
      // Each starts afresh, so that the one counts from the first reload, and the other meets no forced collection.
      for (const measure of [measureWaits, measureHeap]) {
        const gateway = await open(kind, workers, backend);
        await measure(gateway, suffix);
        await gateway.stop("SIGTERM");
      }
    }
  }
}
