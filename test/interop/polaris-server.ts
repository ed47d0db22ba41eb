import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { folderWith, ROOT } from "../support/files.ts";
import { unusedPort } from "../support/peers.ts";
import { startProcess } from "../support/process.ts";

const BUILT = join(ROOT, ".cache/interop");
const LOGS = ["default", "naming", "cache", "store", "apiserver", "healthcheck", "auth", "config"];

/** Builds the server, as `polaris`, and the program in polaris/, as `polaris-client`. */
export const buildPolaris = () =>
  execFileSync("go", ["build", "-o", `${BUILT}/`, ".", "tool"], {
    cwd: join(ROOT, "test/interop/polaris"),
    stdio: "inherit",
  });

/** Two APIs on loopback, and nothing that registers the server, reports on it or looks for its own address. */
const configOf = (httpPort, grpcPort) => {
  const client = { enable: true, include: ["discover", "register", "healthcheck"] };
  const on = (listenPort) => ({ listenIP: "127.0.0.1", listenPort });
  return {
    bootstrap: {
      logger: Object.fromEntries(LOGS.map((name) => [name, { rotateOutputPath: `${name}.log`, outputLevel: "error" }])),
      polaris_service: { enable_register: false },
    },
    apiservers: [
      { name: "api-http", option: on(httpPort), api: { console: { enable: true, include: ["default"] }, client } },
      { name: "service-grpc", option: on(grpcPort), api: { client } },
    ],
    auth: {
      user: { name: "defaultUser", option: { salt: "0123456789abcdef" } },
      strategy: { name: "defaultStrategy", option: { consoleOpen: false, consoleStrict: false, clientOpen: false } },
    },
    // Its caches read what is dated after their last look, less this. A record is dated before it waits for its turn
    // to be written, and if the wait is longer than this, clients are never told of it.
    cache: { diffTime: "2m" },
    namespace: { autoCreate: true },
    naming: { autoCreate: true, batch: { register: { open: false } } },
    healthcheck: {
      open: true,
      service: "polaris.checker",
      slotNum: 30,
      batch: { heartbeat: { open: false } },
      checkers: [{ name: "heartbeatMemory" }],
    },
    // The server panics without this.
    config: { open: true },
    store: { name: "boltdbStore", option: { path: "polaris.bolt" } },
    plugin: { crypto: { entries: [{ name: "AES" }] } },
  };
};

/** Runs the real Polaris. The tests reach it by its HTTP API, independently of our client. */
export async function polarisServer(whenDone, prefix = []) {
  const [httpPort, grpcPort] = [await unusedPort(), await unusedPort()];
  const cwd = folderWith({ "server.yaml": JSON.stringify(configOf(httpPort, grpcPort)) });
  let running;

  async function send(path, body, method = "POST") {
    const request = { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    return (await fetch(`http://127.0.0.1:${httpPort}${path}`, request)).json();
  }

  /** Polaris takes at most 100 items at once. */
  async function write(path, items, method = "POST") {
    const responses = [];
    for (let start = 0; start < items.length; start += 100) {
      const reply = await send(`/naming/${path}`, items.slice(start, start + 100), method);
      if (reply.code !== 200_000) throw new Error(`${path}: ${JSON.stringify(reply).slice(0, 2000)}`);
      responses.push(...reply.responses);
    }
    return responses;
  }

  const discover = (type, name, namespace = "Test") => send("/v1/Discover", { type, service: { name, namespace } });

  async function until(isDone) {
    for (let tries = 0; !(await isDone().catch(() => false)); tries++) {
      if (tries === 300) throw new Error(`Polaris has not done it in 30 s: ${isDone}`);
      await sleep(100);
    }
  }

  async function start() {
    const [command, ...args] = [...prefix, join(BUILT, "polaris"), "start", "-c", "server.yaml"];
    // Its store writes an instance's time as local, and reads it as UTC.
    const options = { cwd, env: { ...process.env, TZ: "UTC" } };
    running = await startProcess(command, args, (lines) => lines.at(-1).includes("finish starting"), options);
    await until(() => discover(1, "any"));
  }

  whenDone(() => running?.stop());
  await start();
  await write("v1/namespaces", [{ name: "Test" }]);
  return {
    grpcPort,
    httpPort,
    address: `127.0.0.1:${grpcPort}`,
    httpAddress: `127.0.0.1:${httpPort}`,
    pid: () => running.child.pid,
    start,
    stop: () => running.stop(),
    send,
    write,
    discover,
    /** `services` has `{ instances, metadata }` by name. Resolves when clients are told of them. */
    async addServices(services) {
      const entries = Object.entries(services);
      const namespace = "Test";
      await write(
        "v1/services",
        entries.map(([name, { metadata }]) => ({ name, namespace, metadata })),
      );
      await until(async () => (await discover(1, entries.at(-1)[0])).code === 200_000);
      const listed = ([service, { instances = [] }]) =>
        instances.map((each) => ({ service, namespace, host: "127.0.0.1", weight: 100, healthy: true, ...each }));
      await write("v1/instances", entries.flatMap(listed));
      for (const [name, { instances = [] }] of entries)
        await until(async () => (await discover(1, name)).instances.length === instances.length);
    },
    /** Each rule is as from `routingRule`. Resolves with their ids when clients are told of them. */
    async addRoutingRules(rules) {
      const marker = `marker-${Math.random().toString(36).slice(2)}`;
      const responses = await write("v2/routings", rules);
      await write("v2/routings", [routingRule(marker, { service: marker }, [{ service: marker }])]);
      await until(async () => JSON.stringify((await discover(3, marker)).routing).includes(`${marker}.`));
      return responses.map(({ data }) => data?.id);
    },
    async addRateRules(service, rules) {
      const responses = await write(
        "v1/ratelimits",
        rules.map((rule) => ({ service, namespace: "Test", type: "LOCAL", ...rule })),
      );
      await until(async () => {
        const names = (await discover(4, service)).rateLimit.rules.map(({ name }) => name);
        return rules.every(({ name, disable }) => disable || names.includes(name));
      });
      return responses.map(({ rateLimit }) => rateLimit.id);
    },
  };
}

const matchOf = (value) => (typeof value === "string" ? { type: "EXACT", value } : value);

/** A rule as Polaris's console writes it. A label is a text to equal, or a whole match. */
export function routingRule(name, { service = "*", namespace = "Test", labels = {} }, groups, priority = 0) {
  const args = Object.entries(labels).map(([key, value]) => ({ type: "CUSTOM", key, value: matchOf(value) }));
  const destinations = groups.map(({ labels: asked = {}, ...rest }, index) => ({
    name: `g${index}`,
    namespace: "Test",
    weight: 100,
    labels: Object.fromEntries(Object.entries(asked).map(([key, value]) => [key, matchOf(value)])),
    ...rest,
  }));
  return {
    name,
    enable: true,
    priority,
    routing_policy: "RulePolicy",
    routing_config: {
      "@type": "type.googleapis.com/v1.RuleRoutingConfig",
      rules: [{ name: "main", sources: [{ service, namespace, arguments: args }], destinations }],
    },
  };
}

/** tRPC-Go's Polaris plugin, on Polaris's Go client. polaris/main.go has the questions that `ask` takes. */
export async function goClient({ address }, whenDone) {
  const options = { cwd: folderWith(), stdio: "pipe" };
  const running = await startProcess(join(BUILT, "polaris-client"), [address], (all) => all.includes("ready"), options);
  whenDone(() => running.stop());
  const replies = () => running.lines.filter((line) => line.startsWith('{"counts"'));
  return {
    pid: running.child.pid,
    /** Gives the answers in the questions' order. */
    async ask(questions) {
      const before = replies().length;
      for (const question of questions)
        running.child.stdin.write(`${JSON.stringify({ namespace: "Test", ...question })}\n`);
      while (replies().length < before + questions.length) {
        if (running.child.exitCode !== null) throw new Error(running.lines.slice(-30).join("\n"));
        await sleep(50);
      }
      return replies()
        .slice(before)
        .map((line) => JSON.parse(line));
    },
  };
}

/** A process's TCP and UDP sockets, with `local` and `remote` as the kernel writes them. Linux only. */
export function socketsOf(pid) {
  const inodes = readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return /^socket:\[(\d+)\]$/.exec(readlinkSync(`/proc/${pid}/fd/${fd}`))?.[1] ?? [];
    } catch {
      return [];
    }
  });
  return readdirSync(`/proc/${pid}/net`)
    .filter((name) => /^(tcp|udp)6?$/.test(name))
    .flatMap((name) => readFileSync(`/proc/${pid}/net/${name}`, "utf8").trim().split("\n").slice(1))
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => inodes.includes(fields[9]))
    .map(([, local, remote]) => ({ local, remote, remotePort: Number.parseInt(remote.split(":")[1], 16) }));
}
