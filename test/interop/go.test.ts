import { execFile } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { steadyLoad } from "../e2e/operations/rig.ts";
import { NOTE, ORDER } from "../support/files.ts";
import { client, exposed, PROBE, STREAMS, serve, serveConfig, serveFlags } from "../support/gateway.ts";
import { unusedPort } from "../support/peers.ts";
import { startServer } from "../support/process.ts";
import { BUILT } from "./build.ts";

const [PEER, DESCRIPTORS] = [join(BUILT, "interop"), join(BUILT, "probe.binpb")];
const output = async (command, ...args) => (await promisify(execFile)(command, args, { maxBuffer: 1 << 26 })).stdout;

async function goServer(role, whenDone = afterAll, port = 0) {
  const server = await startServer(PEER, [DESCRIPTORS, role, String(port)]);
  whenDone(() => server.stop());
  return server;
}

async function goCall(role, address, call) {
  return JSON.parse((await output(PEER, DESCRIPTORS, role, address, JSON.stringify(call))).match(/^\{.*/m)[0]);
}

const servers = { trpc: await goServer("trpc-server"), grpc: await goServer("grpc-server") };
const TRPC = `trpc://127.0.0.1:${servers.trpc.port}`;
const listeners = ["--listen", "127.0.0.1:0", "--listen-trpc", "127.0.0.1:0"];
const gateways = {
  trpc: await serve(["--proto", DESCRIPTORS, "--upstream", TRPC, ...listeners], { whenDone: afterAll }),
  grpc: await serve(["--upstream", `grpc://127.0.0.1:${servers.grpc.port}`, ...listeners], { whenDone: afterAll }),
};

describe("JSON to tRPC-Go", () => {
  const { send } = gateways.trpc;

  test.each([0, 1, 2, 3, 4, 5, 6, 7].flatMap((id) => ["protobuf", "json"].map((name) => [name, id])))(
    "order.json as %s with compression %i",
    async (name, id) => {
      const gateway = await serveFlags(TRPC, ["--serialization", name, "--compression", String(id)]);
      expect((await gateway.send(`${PROBE}/EchoOrder`, { body: ORDER })).json).toEqual(JSON.parse(ORDER));
      expect((await gateway.send(`${PROBE}/Inspect`, { body: NOTE })).json).toMatchObject({
        content_type: name === "json" ? 2 : 0,
        content_encoding: id,
      });
      expect((await gateway.send(`${PROBE}/Echo`, { body: {} })).status).toBe(200);
    },
  );

  test("our JSON is Go's JSON", async () => {
    const bare = await serve(["--upstream", TRPC, "--listen", "127.0.0.1:0"]);
    const body = { orderId: "1", items: [{}] };
    expect((await send(`${PROBE}/EchoOrder`, { body })).json).toEqual(
      (await bare.send(`${PROBE}/EchoOrder`, { body })).json,
    );
  });

  test("with no schema, a unary method is never taken for a stream that has succeeded", async () => {
    const bare = await serve(["--upstream", TRPC, "--listen", "127.0.0.1:0"]);
    const failing = (accept) => bare.send(`${PROBE}/Fail`, { body: { code: 10001 }, headers: { accept } });
    expect((await failing("application/json, text/event-stream")).json.code).toBe(10001);
    expect((await failing("text/event-stream")).json).toMatchObject({
      code: 12,
      message: expect.stringContaining("unary"),
    });
  });

  test("the head, and metadata without its echo", async () => {
    const { json, headers } = await send(`${PROBE}/Inspect`, {
      headers: { "trpc-caller": "trpc.a.b.C", "trpc-timeout": "5000", authorization: "secret", "trpc-dyeing-key": "u" },
    });
    expect(json).toMatchObject({
      caller: "trpc.a.b.C",
      callee: "trpc.demo.probe.Probe",
      message_type: 1,
      trans_info: { authorization: "c2VjcmV0" },
    });
    expect(json.timeout_ms).toBeGreaterThan(4000);
    expect(headers["trpc-trans-info"]).toBe('{"seen":"eWVz"}');
  });

  test("errors, a timeout, a one-way call and a 5 MB message", async () => {
    expect(await send(`${PROBE}/Fail`, { body: { code: 10001, message: "库存" } })).toMatchObject({
      status: 500,
      json: { code: 10001, message: "库存" },
    });
    expect((await send(`${PROBE}/Fail`, { body: { code: 22, framework: true } })).status).toBe(429);
    expect((await send(`${PROBE}/Sleep?count=2000`, { headers: { "trpc-timeout": "50" } })).status).toBe(504);
    expect((await send(`${PROBE}/Echo`, { headers: { "trpc-call-type": "1" } })).status).toBe(202);
    expect((await send(`${PROBE}/Echo`, { body: { text: "x".repeat(5e6) } })).json.text).toHaveLength(5e6);
  });

  test("quick calls overtake slow ones, though Go answers each connection in turn", async () => {
    const order = [];
    const slow = Array.from({ length: 8 }, () => send(`${PROBE}/Sleep?count=1500`).then(() => order.push("slow")));
    await Promise.all([
      ...slow,
      ...Array.from({ length: 40 }, () => send(`${PROBE}/Echo`).then(() => order.push("quick"))),
    ]);
    expect(order.indexOf("slow")).toBe(40);
  });

  test.each([40, 100])("a quick call does not wait behind %i slow ones, nor they behind each other", async (count) => {
    const gateway = await serveFlags(TRPC);
    const order = [];
    const start = performance.now();
    const slow = Array.from({ length: count }, () =>
      gateway.send(`${PROBE}/Sleep?count=3000`).then(({ status }) => order.push(status)),
    );
    await sleep(800);
    order.push((await gateway.send(`${PROBE}/Echo?text=quick`)).json.text);
    await Promise.all(slow);
    expect(order).toEqual(["quick", ...Array(count).fill(200)]);
    expect(performance.now() - start).toBeLessThan(6000);
  });

  test("a frame over Go's limit fails alone, however often it comes", async () => {
    const gateway = await serveConfig({
      client: [client("a", "trpc", servers.trpc.port, { ...exposed, max_connections: 1, serialization: "json" })],
    });
    const ofSize = (bytes) => ({
      body: gzipSync(`{"text":"${"x".repeat(bytes - 11)}"}`),
      headers: { "content-type": "application/json", "content-encoding": "gzip" },
    });
    const others = steadyLoad(async () => expect((await gateway.send(`${PROBE}/Sleep?count=5`)).status).toBe(200), 16);
    for (let round = 0; round < 6; round++)
      expect((await gateway.send(`${PROBE}/Echo`, ofSize(10 << 20))).status).toBe(413);
    expect((await gateway.send(`${PROBE}/Echo`, ofSize(10_100_000))).json.text).toHaveLength(10_100_000 - 11);
    await others.goesOn();
    expect((await others.stop()).failures).toEqual([]);
    expect(gateway.lines.join()).not.toContain("breaker");
  });

  test("a restart", async () => {
    const first = await goServer("trpc-server", onTestFinished);
    const gateway = await serveFlags(`trpc://127.0.0.1:${first.port}`);
    const status = async () => (await gateway.send(`${PROBE}/Echo`)).status;
    expect(await status()).toBe(200);
    await first.stop();
    expect(await status()).toBe(503);
    await goServer("trpc-server", onTestFinished, first.port);
    expect(await status()).toBe(200);
  });

  test("its HTTP service, with a schema and without", async () => {
    const { port } = await goServer("http-server", onTestFinished);
    const typed = await serveConfig({ client: [client("a", "http", port, exposed)] });
    const bare = await serveConfig({
      listener: { protocol: "fasthttp" },
      router: [{ method: "/", target_service: [{ service: "a" }] }],
      client: [client("a", "http", port)],
    });
    const failure = { body: { code: 10001, message: "no" } };
    expect((await typed.send(`${PROBE}/EchoOrder`, { body: ORDER })).json).toEqual(JSON.parse(ORDER));
    expect(await typed.send(`${PROBE}/Fail`, failure)).toMatchObject({ status: 500, json: failure.body });
    expect(await bare.send(`${PROBE}/Fail`, failure)).toMatchObject({
      status: 200,
      headers: { "trpc-func-ret": "10001" },
    });
  });
});

describe.each(["trpc", "grpc"].flatMap((front) => ["trpc", "grpc"].map((back) => [front, back])))(
  "Go's %s client to Go's %s server",
  (front, back) => {
    const address = `127.0.0.1:${gateways[back].ports[front === "trpc" ? 1 : 0]}`;
    const call = (method, requests, more = {}) => goCall(`${front}-client`, address, { method, requests, ...more });
    const long = "x".repeat(9000);

    test.each([{}, { compression: 1 }, { serialization: 2, compression: 1 }])(
      "all four kinds, over several windows, with %j",
      async (format) => {
        const notes = Array.from({ length: 12 }, (_, index) => ({ text: long, count: index + 1 }));
        expect(await call("Probe.Echo", [notes[0]], format)).toMatchObject({ replies: [notes[0]], error: "" });
        expect(await call("ProbeStream.Count", [{ text: long, count: 12 }], format)).toMatchObject({
          replies: notes,
          error: "",
        });
        expect(await call("ProbeStream.Sum", notes, format)).toMatchObject({
          replies: [{ text: long.repeat(12), count: 78 }],
          error: "",
        });
        expect(await call("ProbeStream.Chat", notes, format)).toMatchObject({ replies: notes, error: "" });
      },
    );

    test("metadata and errors", async () => {
      expect((await call("Probe.Inspect", [{}], { metadata: { tenant: "blue" } })).replies[0].trans_info.tenant).toBe(
        "Ymx1ZQ==",
      );
      const code = { trpc: { trpc: 16, grpc: 41 }, grpc: { trpc: 2, grpc: 16 } }[front][back];
      expect(await call("Probe.Fail", [{ code: 16, message: "who?" }])).toMatchObject({
        code,
        error: expect.stringContaining("who?"),
      });
      const failed = await call("ProbeStream.Count", [{ text: "fail", count: 2 }]);
      expect([failed.replies.length, failed.error]).toEqual([2, expect.stringContaining("failed after the last note")]);
    });
  },
);

test.each(["trpc", "grpc"])("100 streams at once, and 100 that are dropped, to Go's %s server", async (back) => {
  const { send, port } = gateways[back];
  for (let count = 0; count < 100; count++)
    await (await fetch(`http://127.0.0.1:${port}${STREAMS}/Count?count=2000000000`)).body.cancel();
  const replies = await Promise.all(Array.from({ length: 100 }, () => send(`${STREAMS}/Count?count=50`)));
  expect(new Set(replies.map(({ text }) => text.split("\n").length))).toEqual(new Set([51]));
});

test("tRPC over UDP, from Go's client and to Go's server", async () => {
  const server = await goServer("udp-server", onTestFinished, await unusedPort());
  const { send, ports } = await serveConfig({
    listeners: [{}, { protocol: "trpc", network: "udp" }],
    client: [client("a", "trpc", server.port, { ...exposed, network: "udp" })],
  });
  const call = (method, request, more = {}) =>
    goCall("udp-client", `127.0.0.1:${ports[1]}`, { method, requests: [request], ...more });
  const long = { text: "x".repeat(60_000) };
  await expect.poll(async () => (await send(`${PROBE}/Echo`)).status, { timeout: 20_000 }).toBe(200);
  expect((await send(`${PROBE}/EchoOrder`, { body: ORDER })).json).toEqual(JSON.parse(ORDER));
  expect((await send(`${PROBE}/Echo`, { headers: { "trpc-call-type": "1" } })).status).toBe(202);
  for (const format of [{}, { serialization: 2, compression: 1 }])
    expect(await call("Probe.Echo", long, format)).toMatchObject({ replies: [long], error: "" });
  expect((await call("Probe.Inspect", {}, { metadata: { tenant: "blue" } })).replies[0].trans_info.tenant).toBe(
    "Ymx1ZQ==",
  );
  expect(await call("Probe.Fail", { code: 10001, message: "no" })).toMatchObject({ code: 10001 });
  await server.stop();
  expect((await send(`${PROBE}/Echo`)).json.code).toBe(111);
});

test("grpc-go's client reaches its server through a tcp listener", async () => {
  const port = await unusedPort();
  await serveConfig({
    listener: { protocol: "tcp", port },
    router: [{ match: { ports: [port] }, target_service: [{ service: "a" }] }],
    client: [client("a", "tcp", servers.grpc.port)],
  });
  const notes = Array.from({ length: 12 }, (_, index) => ({ text: "x".repeat(9000), count: index + 1 }));
  expect(
    await goCall("grpc-client", `127.0.0.1:${port}`, { method: "ProbeStream.Chat", requests: notes }),
  ).toMatchObject({ replies: notes, error: "" });
});

test("grpcurl works against a tRPC backend", async () => {
  const { port } = await serveFlags(TRPC);
  const grpcurl = (...args) =>
    output(join(BUILT, "grpcurl"), "-plaintext", ...args.slice(1), `127.0.0.1:${port}`, ...args[0].split(" "));
  expect(await grpcurl("list")).toContain("trpc.demo.probe.ProbeStream");
  expect(await grpcurl("describe trpc.demo.greeter.Greeter")).toContain('"/api/hello"');
  expect(JSON.parse(await grpcurl("trpc.demo.probe.Probe/Echo", "-d", NOTE.toString()))).toEqual(JSON.parse(NOTE));
  expect(JSON.parse(await grpcurl("grpc.health.v1.Health/Check"))).toEqual({ status: "SERVING" });
});
