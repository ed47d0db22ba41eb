import { once } from "node:events";
import { Agent } from "node:http";
import { connect } from "node:http2";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { fakePolaris } from "../../support/fake-polaris.ts";
import { client, demoBackend, exposed, PROBE } from "../../support/gateway.ts";
import { encodeNote, grpcJsClient } from "../../support/grpc-js.ts";
import { trpcClient } from "../../support/peers.ts";
import { eventually, logged } from "../../support/upstream.ts";
import { holdingBackend, operate, rawSocket } from "./rig.ts";

const [SERVING, NOT_SERVING] = ["0801", "0802"];
const HEALTH_WATCH = "/grpc.health.v1.Health/Watch";
const same = (bytes) => bytes;
const hex = (bytes) => bytes.toString("hex");

describe.each([
  ["one process", undefined],
  ["workers", 2],
])("SIGTERM, with %s", (_, workers) => {
  test("deregisters and fails readiness, while calls are still served", async () => {
    const polaris = await fakePolaris();
    const name = "trpc.shop.Front";
    const registry = { address_list: polaris.address, register_self: true, service: [{ name, namespace: "Test" }] };
    const gateway = await operate({
      ...(await holdingBackend()).config,
      server: { workers, close_wait_time: 10_000 },
      listener: { name },
      plugins: { registry: { polarismesh: registry } },
    });
    const listed = () => polaris.services.get(`Test/${name}`);
    await eventually(() => expect(listed()).toMatchObject([{ port: gateway.port }]));
    const grpc = grpcJsClient(gateway.port);
    const watch = grpc.makeServerStreamRequest(HEALTH_WATCH, same, hex, Buffer.alloc(0));
    expect([await once(watch, "data"), (await gateway.admin("/ready")).status]).toEqual([[SERVING], 200]);

    gateway.child.kill("SIGTERM");
    expect(await once(watch, "data")).toEqual([NOT_SERVING]);
    await eventually(() => expect(listed()).toEqual([]));
    const check = grpc.makeServerStreamRequest("/grpc.health.v1.Health/Check", same, hex, Buffer.alloc(0));
    expect(await once(check, "data")).toEqual([NOT_SERVING]);
    for (const path of ["/ready", "/is_healthy/", `/is_healthy/${name}`])
      expect((await gateway.admin(path)).status).toBe(503);
    expect([await gateway.metric("ready"), (await gateway.send("/")).status]).toEqual([0, 200]);
    expect(polaris.requests.filter((request) => request.name === "RegisterInstance")).toHaveLength(1);
    // A second signal does not wait.
    expect(await gateway.stop("SIGTERM")).toBe(1);
  });

  test("sends GOAWAY, stops accepting, and finishes the calls of every protocol", async () => {
    const [web, rpc] = [await holdingBackend(), await demoBackend("trpc")];
    const gateway = await operate({
      server: { workers },
      listeners: [{}, { protocol: "trpc" }],
      client: [...web.config.client, client("rpc", "trpc", rpc.port, exposed)],
      router: web.config.router,
    });
    const agent = new Agent({ keepAlive: true });
    const session = connect(`http://127.0.0.1:${gateway.port}`);
    onTestFinished(() => [agent.destroy(), session.destroy()]);
    const calls = [gateway.send("/hold", { agent }), text(session.request({ ":path": "/hold" }))];
    await web.holds(2);
    calls.push(trpcClient(gateway.ports[1])(`${PROBE}/Sleep`, encodeNote({ count: 2000 })));
    await eventually(async () => expect(await gateway.metric("upstream_calls_total", { upstream: "rpc" })).toBe(1));

    gateway.child.kill("SIGTERM");
    expect((await once(session, "goaway"))[0]).toBe(0);
    // A request whose connection crossed the closing of the port, and was left open, would hang here.
    await eventually(() => expect(gateway.send("/")).rejects.toThrow("ECONNREFUSED"));
    web.release();
    expect(await Promise.all(calls)).toMatchObject([
      { text: "ok", headers: { connection: "close" } },
      "ok",
      { kind: "unary" },
    ]);
    expect((await gateway.exited)[0]).toBe(0);
  });
});

test("a connection that is dealt to a worker as the ports close is not left hanging", async () => {
  const backend = await holdingBackend();
  const gateway = await operate({
    ...backend.config,
    server: { workers: 1, close_wait_time: 500 },
    listeners: [{}, { protocol: "trpc" }],
  });
  // This call keeps the gateway from exiting, which would close any connection.
  const session = connect(`http://127.0.0.1:${gateway.port}`);
  onTestFinished(() => [session.destroy(), gateway.child.kill("SIGCONT")]);
  const held = text(session.request({ ":path": "/hold" }));
  const goneAway = once(session, "goaway");
  await backend.holds(1);
  const watch = grpcJsClient(gateway.port).makeServerStreamRequest(HEALTH_WATCH, same, hex, Buffer.alloc(0));
  await once(watch, "data");
  gateway.child.kill("SIGTERM");
  expect(await once(watch, "data")).toEqual([NOT_SERVING]);

  // The main process finds these connections first, and only then the worker's word that it has closed its ports.
  gateway.child.kill("SIGSTOP");
  const late = await Promise.all(gateway.ports.map((port) => rawSocket(port)));
  late[0].socket.write("GET / HTTP/1.1\r\nhost: a\r\n\r\n");
  await goneAway;
  gateway.child.kill("SIGCONT");
  const outcomes = late.map(({ closed }) => Promise.race([closed.then(() => "closed"), sleep(5000, "hanging")]));
  expect(await Promise.all(outcomes)).toEqual(["closed", "closed"]);
  backend.release();
  expect([await held, (await gateway.exited)[0]]).toEqual(["ok", 0]);
});

test("a signal to the whole group, as from a terminal, is one orderly shutdown", async () => {
  const backend = await holdingBackend();
  const gateway = await operate({ ...backend.config, server: { workers: 2 } }, { detached: true });
  const call = gateway.send("/hold");
  await backend.holds(1);
  process.kill(-gateway.child.pid, "SIGINT");
  await gateway.told("closing");
  backend.release();
  expect([(await call).text, (await gateway.exited)[0]]).toEqual(["ok", 0]);
  expect(gateway.logs().filter(({ level }) => level !== "info")).toEqual([]);
});

test("without workers, SIGUSR2 only reloads, and says so", async () => {
  const gateway = await operate((await holdingBackend()).config);
  gateway.child.kill("SIGUSR2");
  await gateway.told("there are no workers to replace");
  expect([logged(gateway, "reloaded").length > 0, (await gateway.send("/")).status]).toEqual([true, 200]);
});
