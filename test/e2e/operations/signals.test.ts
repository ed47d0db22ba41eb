import { once } from "node:events";
import { Agent } from "node:http";
import { connect } from "node:http2";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { fakePolaris } from "../../support/fake-polaris.ts";
import { client, demoBackend, exposed, PROBE } from "../../support/gateway.ts";
import { encodeNote, grpcJsClient } from "../../support/grpc-js.ts";
import { trpcClient } from "../../support/peers.ts";
import { eventually, logged } from "../../support/upstream.ts";
import { holdingBackend, operate, rawSocket } from "./rig.ts";

const [SERVING, NOT_SERVING] = ["0801", "0802"];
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
    const watch = grpc.makeServerStreamRequest("/grpc.health.v1.Health/Watch", same, hex, Buffer.alloc(0));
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
    // Not a request: a connection that crosses the closing of the port may get no answer until the gateway exits.
    await eventually(() => expect(rawSocket(gateway.port)).rejects.toThrow("ECONNREFUSED"));
    web.release();
    expect(await Promise.all(calls)).toMatchObject([
      { text: "ok", headers: { connection: "close" } },
      "ok",
      { kind: "unary" },
    ]);
    expect((await gateway.exited)[0]).toBe(0);
  });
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
