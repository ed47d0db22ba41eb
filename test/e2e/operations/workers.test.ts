import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { Agent } from "node:http";
import { createServer } from "node:net";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { authority } from "../../support/certificates.ts";
import { folderWith } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, run, send, serveFlags } from "../../support/gateway.ts";
import { decodeNote, encodeNote, grpcJsClient } from "../../support/grpc-js.ts";
import { listening, trpcClient, unusedPort } from "../../support/peers.ts";
import { eventually, logged } from "../../support/upstream.ts";
import { holdingBackend, operate, rawSocket, steadyLoad, textOf } from "./rig.ts";

vi.setConfig({ testTimeout: 90_000 });

/** A plugin that answers with its process's id, its module's edition and its props' word. */
const whoModule = (edition) => `export default { plugins: [{ name: "who", create: ({ word }) => ({
  before: () => ({ status: 200, body: [process.pid, "${edition}", word].join(" ") }) }) }] };`;

async function crew(more = {}, files = {}) {
  const backend = await holdingBackend();
  const config = ({ word = "first", workers = 2, ...rest } = {}) => ({
    client: backend.config.client,
    router: [route("/who", "web", { plugins: [{ name: "who", props: { word } }] }), route("/", "web")],
    modules: ["who.mjs"],
    server: { workers },
    ...more,
    ...rest,
  });
  const gateway = await operate(config(), { files: { "who.mjs": whoModule("old"), ...files } });
  /** The different answers on some new connections, which are dealt to the workers in turn. */
  async function roll(count) {
    const answers = new Set();
    for (let call = 0; call < 4 * count; call++) answers.add((await gateway.send("/who")).text);
    expect(answers.size).toBe(count);
    return [...answers]
      .map((answer) => answer.split(" "))
      .map(([pid, edition, word]) => ({ pid: Number(pid), edition, word }));
  }
  return { backend, gateway, config, roll };
}

/** A signal of 0 only asks. */
const expectGone = (pids) => eventually(() => pids.map((pid) => expect(() => process.kill(pid, 0)).toThrow("ESRCH")));

test("reloads, metrics, log levels and log files cover every worker", async () => {
  const log_path = folderWith();
  const file = { writer: "file", level: "info", writer_config: { log_path, filename: "all.log" } };
  const { gateway, config, roll, backend } = await crew();
  expect((await roll(2)).map(({ pid }) => pid)).not.toContain(gateway.child.pid);
  const { all, sum } = await gateway.metrics();
  expect(sum("calls_total", { route: "/who" })).toBe(8);
  expect(all("cpu_seconds_total").map(({ labels }) => labels.worker)).toEqual(["main", "1", "2"]);
  gateway.save(config({ word: "second" }));
  expect((await gateway.admin("/cmds/reload", { method: "POST" })).json.errorcode).toBe(0);
  expect(await roll(2)).toMatchObject([{ word: "second" }, { word: "second" }]);

  // Only the console's lines tell the tests' rig of the ports, and tRPC-Go's keys can give them its names.
  const keys = { message_key: "msg", level_key: "level" };
  const plugins = { log: { default: [{ writer: "console", formatter: "json", formatter_config: keys }, file] } };
  const router = [route("/only", "web")];
  const logging = await operate({ ...backend.config, router, plugins, server: { workers: 2 } });
  await logging.admin("/cmds/loglevel?output=1", { method: "PUT", body: "value=debug" });
  // Each worker takes its orders in turn, so it has its level once it has given its counters.
  await logging.metrics();
  for (let call = 0; call < 6; call++) await logging.send("/missing");
  expect(await logging.stop("SIGTERM")).toBe(0);
  expect(readFileSync(join(log_path, "all.log"), "utf8").match(/no route matches/g)).toHaveLength(6);
});

test("a reload changes how many there are", async () => {
  const { gateway, config, roll } = await crew();
  for (const workers of [3, 1]) {
    gateway.save(config({ workers }));
    // Each worker loads the file, and new ones start, which is slow on a busy machine and slower under hard polling.
    await vi.waitFor(() => roll(workers), { timeout: 60_000, interval: 200 });
  }
  expect(await gateway.metric("worker_restarts_total")).toBe(0);
});

test("a dead worker is replaced by one like the others, whatever the files now say, and no counter falls", async () => {
  const { gateway, config, roll } = await crew();
  const [victim, survivor] = await roll(2);
  gateway.save(config({ word: "second", listener: { port: await unusedPort() } }));
  await gateway.told("takes a restart");
  gateway.save("router: [");
  await gateway.told("cannot reload");
  expect(await gateway.metric("calls_total")).toBe(8);
  process.kill(victim.pid, "SIGKILL");
  await gateway.told("a worker ended with SIGKILL");
  await gateway.told("worker started", 3);
  const now = await roll(2);
  expect(now).toMatchObject([{ word: "second" }, { word: "second" }]);
  expect(now.map(({ pid }) => pid)).toContain(survivor.pid);
  const { sum } = await gateway.metrics();
  expect([sum("calls_total"), sum("worker_restarts_total"), sum("ready")]).toEqual([16, 1, 1]);
});

test("a worker that is sent SIGTERM serves until its successor does", async () => {
  const { gateway, roll } = await crew({ server: { workers: 1 } });
  const [{ pid }] = await roll(1);
  const load = steadyLoad(() => gateway.send("/"), 1);
  process.kill(pid, "SIGTERM");
  await expectGone([pid]);
  await load.goesOn();
  expect((await load.stop()).failures).toEqual([]);
});

test("SIGUSR2 brings new code under load, with no connection refused and no call lost or uncounted", async () => {
  const { gateway, backend, roll } = await crew();
  const old = await roll(2);
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const call = (options) => async () => expect((await gateway.send("/", options)).text).toBe("ok");
  const loads = [steadyLoad(call({}), 2), steadyLoad(call({ agent }), 2)];
  const held = gateway.send("/hold");
  await backend.holds(1);
  writeFileSync(join(gateway.folder, "who.mjs"), whoModule("new"));
  gateway.child.kill("SIGUSR2");
  await gateway.told("workers replaced");
  backend.release();
  expect((await held).text).toBe("ok");
  await expectGone(old.map(({ pid }) => pid));
  for (const load of loads) await load.goesOn();
  const results = await Promise.all(loads.map((load) => load.stop()));
  expect(results.flatMap(({ failures }) => failures)).toEqual([]);
  expect(await roll(2)).toMatchObject([{ edition: "new" }, { edition: "new" }]);
  const calls = 1 + results[0].successes + results[1].successes;
  const { sum } = await gateway.metrics();
  expect([sum("calls_total", { route: "/" }), sum("upstream_calls_total"), sum("worker_restarts_total")]).toEqual([
    calls,
    calls,
    0,
  ]);
});

test("a gRPC client follows GOAWAY to the new workers, and loses no call", async () => {
  const rpc = await demoBackend("trpc");
  const gateway = await operate({ server: { workers: 1 }, client: [client("rpc", "trpc", rpc.port, exposed)] });
  const grpc = grpcJsClient(gateway.port);
  const load = steadyLoad(() =>
    promisify(grpc.makeUnaryRequest).call(grpc, `${PROBE}/Echo`, encodeNote, decodeNote, {}),
  );
  await load.goesOn();
  gateway.child.kill("SIGUSR2");
  await expectGone([logged(gateway, "worker started")[0].pid]);
  await load.goesOn();
  expect((await load.stop()).failures).toEqual([]);
});

test("SIGUSR2 opens a new listener, and leaves the old workers serving if it cannot", async () => {
  const { gateway, backend, config, roll } = await crew();
  const pids = async () => (await roll(2)).map(({ pid }) => pid).sort();
  const old = await pids();
  gateway.save(config({ listeners: [{}, { port: backend.port }] }));
  gateway.child.kill("SIGUSR2");
  await gateway.told("so the old ones stay");
  await eventually(async () => expect(await pids()).toEqual(old));
  const port = await unusedPort();
  gateway.save(config({ listeners: [{}, { port }] }));
  gateway.child.kill("SIGUSR2");
  await gateway.told("workers replaced");
  expect([(await send(port, "/")).text, (await gateway.send("/")).text]).toEqual(["ok", "ok"]);
});

test("TLS, Unix, tRPC over UDP, and raw TCP and UDP listeners serve before and after SIGUSR2", async () => {
  const { ca, issue } = await authority("Test");
  const { cert, key } = await issue("localhost");
  const rpc = await demoBackend("trpc");
  const tcpEcho = await listening(createServer((socket) => socket.on("error", () => undefined).pipe(socket)));
  const [udpEcho, udpCaller] = [createSocket("udp4"), createSocket("udp4")];
  onTestFinished(() => [udpEcho.close(), udpCaller.close()]);
  udpEcho.on("message", (_, { port }) => udpEcho.send(String(port), port, "127.0.0.1"));
  await once(udpEcho.bind(0, "127.0.0.1"), "listening");
  const [tcpPort, udpPort, socketPath] = [await unusedPort(), await unusedPort(), join(folderWith(), "s")];
  const rawRoute = (port, service) => ({ match: { ports: [port] }, target_service: [{ service }] });
  const config = {
    server: { workers: 2 },
    listeners: [
      { tls_cert: "cert.pem", tls_key: "key.pem" },
      { protocol: "trpc", network: "udp" },
      { protocol: "tcp", port: tcpPort },
      { protocol: "udp", port: udpPort },
      { address: `unix://${socketPath}` },
    ],
    client: [
      client("rpc", "trpc", rpc.port, exposed),
      client("tcp", "tcp", tcpEcho.port),
      client("udp", "udp", udpEcho.address().port),
    ],
    router: [rawRoute(tcpPort, "tcp"), rawRoute(udpPort, "udp")],
  };
  const gateway = await operate(config, { files: { "cert.pem": cert, "key.pem": key } });
  async function expectAllToServe() {
    const flows = new Set();
    for (let round = 0; round < 4; round++) {
      const tls = { ca, servername: "localhost" };
      expect((await gateway.send(`${PROBE}/Echo`, { body: {}, tls })).status).toBe(200);
      const agent = new Agent({ socketPath });
      expect((await gateway.send(`${PROBE}/Echo`, { body: {}, agent })).status).toBe(200);
      expect((await trpcClient(gateway.ports[1], { network: "udp" })(`${PROBE}/Echo`, "")).kind).toBe("unary");
      const raw = await rawSocket(tcpPort);
      raw.socket.end("bytes");
      await raw.closed;
      expect(raw.text).toBe("bytes");
      udpCaller.send("from which port?", udpPort, "127.0.0.1");
      flows.add(String((await once(udpCaller, "message"))[0]));
    }
    expect(flows.size).toBe(1);
  }
  await expectAllToServe();
  const old = logged(gateway, "worker started").map(({ pid }) => pid);
  gateway.child.kill("SIGUSR2");
  await expectGone(old);
  await expectAllToServe();
});

test("--workers auto starts one for each core, and they end with the main process", async () => {
  const gateway = await serveFlags(`trpc://127.0.0.1:${(await demoBackend("trpc")).port}`, ["--workers", "auto"]);
  expect(logged(gateway, "worker started")).toHaveLength(availableParallelism());
  expect((await gateway.send(`${PROBE}/Echo`, { body: {} })).status).toBe(200);
  // This waits for the output to close, which the workers share.
  await gateway.stop("SIGKILL");
  await expect(gateway.send("/")).rejects.toThrow("ECONNREFUSED");
});

test("a mistake stops the start, and is told once", async () => {
  const { config, port } = await holdingBackend();
  for (const [more, cause] of [
    [{ server: { workers: 2 }, listener: { port } }, /gateway.yaml:\d+.*another program has that port/g],
    [{ server: { workers: "many" } }, /gateway.yaml:\d+.*expected auto or a whole number/g],
  ]) {
    const conf = join(folderWith({ "gateway.yaml": textOf({ ...config, ...more }) }), "gateway.yaml");
    const { code, stdout, stderr } = await run(["--conf", conf]);
    expect([code, (stdout + stderr).match(cause)?.length]).toEqual([1, 1]);
  }
});
