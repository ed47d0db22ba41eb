// A shortage of file descriptors, and a worker that cannot take what it is dealt, pass without lasting harm.
import { once } from "node:events";
import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { holdingBackend, operate, rawSocket } from "../e2e/operations/rig.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS } from "../support/gateway.ts";
import { eventually, logged } from "../support/upstream.ts";
import { gatewayFromShell } from "./shell-gateway.ts";

const LIMIT = 128;
const MULTIPART = {
  headers: { "content-type": "multipart/form-data; boundary=b" },
  body: '--b\r\ncontent-disposition: form-data; name="text"\r\n\r\nhi\r\n--b--\r\n',
};
const UPGRADE = {
  connection: "upgrade",
  upgrade: "websocket",
  "sec-websocket-version": "13",
  "sec-websocket-key": Buffer.alloc(16).toString("base64"),
};

/** Opens connections, and keeps each after a request, until one is closed for want of a descriptor. */
async function exhaust(port) {
  const idle = [];
  for (let isServed = true; isServed; ) {
    const raw = await rawSocket(port);
    expect(idle.push(raw)).toBeLessThan(LIMIT);
    raw.socket.write("GET /ready HTTP/1.1\r\nhost: a\r\n\r\n");
    isServed = await new Promise((resolve) =>
      raw.socket.once("data", () => resolve(true)).once("close", () => resolve(false)),
    );
  }
  return () => idle.map(({ socket }) => socket.destroy());
}

function keptConnection() {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  return agent;
}

describe.each([
  ["one process", undefined],
  ["a worker", 1],
])("with %s", (_, workers) => {
  test("what is first used during a shortage works after it", async () => {
    const rpc = await demoBackend("trpc");
    const config = {
      server: { workers },
      listener: { openapi: "/openapi.json" },
      client: [client("rpc", "trpc", rpc.port, exposed)],
    };
    const gateway = await gatewayFromShell(`ulimit -n ${LIMIT}; exec "$@" >out`, config);
    const [agent, upgrading] = [keptConnection(), keptConnection()];
    for (const each of [agent, upgrading]) await gateway.send("/missing", { agent: each });
    const release = await exhaust(gateway.port);

    const uses = [
      ["/openapi.json", {}],
      [`${PROBE}/Echo`, MULTIPART],
      ["/grpc.health.v1.Health/Check", { body: {} }],
      [`${PROBE}/Echo`, { body: { text: "x".repeat(200_000) } }],
    ];
    for (const [path, options] of uses)
      expect([path, (await gateway.send(path, { ...options, agent })).status >= 400]).toEqual([path, true]);
    for (let call = 0; call < 20; call++)
      expect((await gateway.send(`${PROBE}/Echo`, { body: {}, agent })).json.message).toContain("EMFILE");
    for (const path of ["/metrics", "/cmds/config", "/console/"]) await gateway.admin(path);
    const guard = { name: "jwt", props: { secret: "s".repeat(32), issuer: "a", audience: "b", algorithms: "HS256" } };
    gateway.save({ ...config, router: [route("/new", "rpc", { plugins: [guard] })] });
    await sleep(1500);
    await gateway.send(`${STREAMS}/Chat`, { headers: UPGRADE, agent: upgrading }).catch(() => undefined);

    release();
    await eventually(async () => expect((await gateway.send("/new")).status).toBe(401));
    for (const [path, options] of uses) expect([path, (await gateway.send(path, options)).status]).toEqual([path, 200]);
    const socket = new WebSocket(`ws://127.0.0.1:${gateway.port}${STREAMS}/Chat`);
    await once(socket, "open");
    socket.terminate();
    for (const path of ["/metrics", "/cmds/config", "/console/"])
      expect([path, (await gateway.admin(path)).status]).toEqual([path, 200]);
    expect(await gateway.metric("upstream_failures_total")).toBe(0);
    expect(await gateway.metric("worker_restarts_total")).toBe(0);
  });
});

test("a worker that dies while the main process has no descriptors is replaced once it has", async () => {
  const config = { ...(await holdingBackend()).config, server: { workers: 1 } };
  const gateway = await gatewayFromShell(`ulimit -n ${LIMIT}; exec "$@"`, config);
  let output = "";
  gateway.child.stdout.on("data", (chunk) => {
    output += chunk;
  });
  const pid = await eventually(() => Number(/"pid":(\d+)/.exec(output)[1]));
  const release = await exhaust(Number(/"admin":"[\d.]+:(\d+)/.exec(output)[1]));
  process.kill(pid, "SIGKILL");
  await eventually(() => expect(output).toContain("cannot start a worker"));
  release();
  await eventually(async () => expect((await gateway.send("/")).text).toBe("ok"));
});

test("a connection that has been dealt to a worker is closed when that worker dies", async () => {
  const gateway = await operate({ ...(await holdingBackend()).config, server: { workers: 1 } });
  const [{ pid }] = logged(gateway, "worker started");
  process.kill(pid, "SIGSTOP");
  const dealt = await rawSocket(gateway.port);
  // The main process answers this only after it has taken the connection before.
  await gateway.admin("/ready");
  process.kill(pid, "SIGKILL");
  expect(await Promise.race([dealt.closed.then(() => "closed"), sleep(5000, "hanging")])).toBe("closed");
  await gateway.told("worker started", 2);
  expect(await gateway.stop("SIGTERM")).toBe(0);
});
