import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { status as Status } from "@grpc/grpc-js";
import { describe, expect, onTestFinished, test } from "vitest";
import { Gateway } from "../../../src/server/gateway.ts";
import { folderWith } from "../../support/files.ts";
import { configText, demoBackend, exposed, PROBE, route, STREAMS, send } from "../../support/gateway.ts";
import { grpcJsBackend } from "../../support/grpc-js.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { scriptedBackend, unusedPort } from "../../support/peers.ts";
import { answers, eventually, expectToReach, lanes, namedBackends, reached } from "../../support/upstream.ts";

const ip = (...ports) => `ip://${ports.map((port) => `127.0.0.1:${port}`)}`;
const POST = { body: "x" };

/** In this process, so that its instances' state can be read. */
async function gatewayOf(config, files = {}) {
  const conf = join(folderWith({ "gateway.yaml": configText(config), ...files }), "gateway.yaml");
  const gateway = await Gateway.start({ conf }, "fatal");
  onTestFinished(() => gateway.close());
  const stateOf = (port) => gateway.generations.clusters.health().find(({ address }) => address.endsWith(`:${port}`));
  const reload = (next) => {
    writeFileSync(conf, configText(next));
    return gateway.reload();
  };
  const [{ port }] = gateway.addresses;
  return {
    send: (path, options) => send(port, path, options),
    url: (path) => `http://127.0.0.1:${port}${path}`,
    stateOf,
    reload,
  };
}

const hangsUp = () => scriptedBackend(({ socket }) => socket.destroy());
const trpcLane = (keys, routeKeys = {}) => ({
  client: [{ name: "a", protocol: "trpc", loadbalance: "round_robin", circuitbreaker: "none", ...keys }],
  router: [route("/", "a", routeKeys)],
});
const codesOf = async (...args) => (await answers(...args)).sort().join(" ");

describe("retries", () => {
  test.each(["trpc", "grpc"])("%s calls and streams pass over instances that take no connection", async (protocol) => {
    const dead = [await unusedPort(), await unusedPort(), await unusedPort()];
    const target = ip(...dead, (await demoBackend(protocol)).port);
    const gateway = await gatewayOf({ client: [{ name: "a", protocol, target, circuitbreaker: "none", ...exposed }] });
    const lines = { body: '{"count":1}\n{"count":2}\n', headers: { "content-type": "application/x-ndjson" } };
    for (let round = 0; round < 8; round++) {
      expect((await gateway.send(`${PROBE}/Echo`, { body: { text: "a" } })).json.text).toBe("a");
      expect((await gateway.send(`${STREAMS}/Sum`, lines)).json.count).toBe(3);
    }
    expect(dead.map(gateway.stateOf).some(({ retries }) => retries > 0)).toBe(true);
  });

  test("an upload that is streamed arrives whole at the second instance", async () => {
    const live = await httpBackend(async (request, response) => response.end(String((await buffer(request)).length)));
    const dead = await unusedPort();
    const gateway = await gatewayOf(lanes({ a: { target: ip(dead, live.port) } }));
    expect(await answers(gateway, "/a", 3, { body: Buffer.alloc(3_000_000) })).toEqual(Array(3).fill("3000000"));
    expect(gateway.stateOf(dead).retries).toBeGreaterThan(0);
  });

  test("an upload that was begun is not sent again, though its route is idempotent", async () => {
    let arrivals = 0;
    const drop = (request) => request.once("data", () => ++arrivals && request.socket.destroy());
    const ports = [(await httpBackend(drop)).port, (await httpBackend(drop)).port];
    const gateway = await gatewayOf(lanes({ a: { target: ip(...ports), idempotent: true } }));
    const headers = { "transfer-encoding": "chunked" };
    expect([await reached(gateway, "/a", { ...POST, headers }), arrivals]).toEqual(["141", 6]);
  });

  test("a call that may have been processed is sent once", async () => {
    const backends = [await hangsUp(), await scriptedBackend()];
    const gateway = await gatewayOf(trpcLane({ target: ip(...backends.map(({ port }) => port)) }));
    expect(await codesOf(gateway, "/m", 4, POST)).toBe("141 141 x x");
    expect(backends.map(({ requests }) => requests.length)).toEqual([2, 2]);
  });

  test.each([
    ["its route", {}, { idempotent: true }, "x x x x"],
    ["its client", { idempotent: true }, {}, "x x x x"],
    ["its client, but not its route", { idempotent: true }, { idempotent: false }, "141 141 x x"],
    ["its client, with one attempt", { idempotent: true, retry: { attempts: 1 } }, {}, "141 141 x x"],
  ])("a lost call that is idempotent by %s", async (_, keys, routeKeys, expected) => {
    const target = ip((await hangsUp()).port, (await scriptedBackend()).port);
    expect(await codesOf(await gatewayOf(trpcLane({ target, ...keys }, routeKeys)), "/m", 4, POST)).toBe(expected);
  });

  test("a method's idempotency_level counts, and only a passing failure is retried", async () => {
    const proto = `syntax = "proto3"; message Note { string text = 1; }
      service S { rpc Get(Note) returns (Note) { option idempotency_level = NO_SIDE_EFFECTS; } rpc Put(Note) returns (Note); }`;
    let arrivals = 0;
    const fail = ["unary", ({ request }, answer) => ++arrivals && answer({ code: Status[request.text] })];
    const { port } = await grpcJsBackend({ "/S/Get": fail, "/S/Put": fail });
    const client = [{ name: "a", protocol: "grpc", target: ip(port), proto: { paths: ["s.proto"] }, expose: true }];
    const gateway = await gatewayOf({ client }, { "s.proto": proto });
    for (const [path, text, expected] of [
      ["/S/Get", "UNAVAILABLE", 3],
      ["/S/Get", "INTERNAL", 1],
      ["/S/Put", "UNAVAILABLE", 1],
    ]) {
      arrivals = 0;
      expect([(await gateway.send(path, { body: { text } })).json.status, arrivals]).toEqual([text, expected]);
    }
  });

  test("the budget holds them to a share of the calls", async () => {
    const overloaded = () => scriptedBackend((request) => request.reply(undefined, { ret: 22 }));
    const backends = [await overloaded(), await overloaded(), await overloaded()];
    const target = ip(...backends.map(({ port }) => port));
    const gateway = await gatewayOf(trpcLane({ target, idempotent: true, retry: { budget: 25 } }));
    await answers(gateway, "/m", 40, POST);
    expect(backends.flatMap(({ requests }) => requests)).toHaveLength(40 + 10 + 40 / 4);
  });
});

describe("breakers", () => {
  test("a silent instance is left out, tried again, and taken back", async () => {
    let isSilent = true;
    const flaky = await scriptedBackend((request) => isSilent || request.reply());
    const target = ip(flaky.port, (await scriptedBackend()).port);
    const config = trpcLane({ target, timeout: 300, circuitbreaker: { failures: 2, open_time: "1h" } });
    const gateway = await gatewayOf(config);
    await answers(gateway, "/m", 10, POST);
    expect(gateway.stateOf(flaky.port)).toMatchObject({ breaker: "open", calls: 2, failures: 2, inFlight: 0 });
    await gateway.reload({ ...config, router: [...config.router, route("/new", "a")] });
    expect(gateway.stateOf(flaky.port).breaker).toBe("open");

    await gateway.reload(trpcLane({ target, timeout: 300, circuitbreaker: { failures: 1, open_time: 50 } }));
    await answers(gateway, "/m", 2, POST);
    expect(gateway.stateOf(flaky.port).breaker).not.toBe("closed");
    isSilent = false;
    await eventually(async () => {
      await gateway.send("/m", POST);
      expect(gateway.stateOf(flaky.port).breaker).toBe("closed");
    });
  });

  test.each([
    ["a business error", { funcRet: 141 }, {}, {}, "closed"],
    ["a business error, when any is reported", { funcRet: 5 }, { report_any_err_to_selector: true }, {}, "open"],
    ["the caller's own deadline", undefined, { report_any_err_to_selector: true }, { "trpc-timeout": "30" }, "closed"],
  ])("after %s", async (_, fields, keys, headers, state) => {
    const { port } = await scriptedBackend((request) => fields && request.reply(undefined, fields));
    const gateway = await gatewayOf(
      trpcLane({ target: ip(port), circuitbreaker: { failures: 1, open_time: "1h" }, ...keys }),
    );
    await answers(gateway, "/m", 3, { ...POST, headers });
    // With no other instance, an open breaker refuses nothing.
    expect(gateway.stateOf(port)).toMatchObject({ breaker: state, calls: 3 });
  });
});

test("least requests keeps calls from an instance whose reply is still streaming", async () => {
  const open = [];
  const start = (name) =>
    httpBackend((request, response) =>
      request.url.endsWith("?hold") ? open.push([name, response]) && response.write(name) : response.end(name),
    );
  const backends = { a: await start("a"), b: await start("b") };
  const gateway = await gatewayOf(
    lanes({ x: { target: ip(backends.a.port, backends.b.port), loadbalance: "least_requests" } }),
  );
  const held = gateway.send("/x?hold");
  await eventually(() => expect(open).toHaveLength(1));
  const [[busy, response]] = open;
  expect(await reached(gateway, "/x")).toBe(busy === "a" ? "b" : "a");
  response.end();
  await held;
  await expectToReach(gateway, "/x", "ab");
});

test("streams count as in flight until they end, or their callers leave", async () => {
  const { port } = await demoBackend("grpc");
  const gateway = await gatewayOf({ client: [{ name: "a", protocol: "grpc", target: ip(port), ...exposed }] });
  await gateway.send(`${STREAMS}/Count`, { body: { count: 2 } });
  const outgoing = request(gateway.url(`${STREAMS}/Count`), {
    method: "POST",
    agent: false,
    headers: { "content-type": "application/json" },
  });
  await once(outgoing.end('{"count":2000000000}'), "response");
  expect(gateway.stateOf(port)).toMatchObject({ calls: 2, inFlight: 1 });
  outgoing.destroy();
  await eventually(() => expect(gateway.stateOf(port).inFlight).toBe(0));
});

describe("health checks", () => {
  const QUICK = { interval: 20, timeout: "10s", failures: 2 };
  const becomes = (gateway, port, healthy) => eventually(() => expect(gateway.stateOf(port).healthy).toBe(healthy));

  test("over HTTP, they keep calls from an instance until it passes again, and stop with their client", async () => {
    let [status, checks] = [503, 0];
    const { b } = await namedBackends("b", onTestFinished);
    const a = await httpBackend(({ url }, response) =>
      url === "/ready?deep=1" ? ++checks && response.writeHead(status).end() : response.end("a"),
    );
    const gateway = await gatewayOf(
      lanes({ x: { target: ip(a.port, b.port), health_check: { ...QUICK, path: "/ready?deep=1" } } }),
    );
    await becomes(gateway, a.port, false);
    expect(await reached(gateway, "/x")).toBe("b");
    status = 204;
    await expectToReach(gateway, "/x", "ab");

    let later = 0;
    const next = await httpBackend((_, response) => response.end(String(++later)));
    await gateway.reload(lanes({ x: { target: ip(next.port), health_check: { ...QUICK, path: "/" } } }));
    const before = checks;
    await eventually(() => expect(later).toBeGreaterThan(5));
    expect(checks - before).toBeLessThanOrEqual(1);
  });

  test("with no path, they connect", async () => {
    const port = await unusedPort();
    const gateway = await gatewayOf(trpcLane({ target: ip(port), health_check: QUICK }));
    await becomes(gateway, port, false);
    await scriptedBackend(undefined, port);
    await becomes(gateway, port, true);
  });

  test("over tRPC, they call the method", async () => {
    let funcRet = 1;
    const { port, requests } = await scriptedBackend((request) => request.reply(undefined, { funcRet }));
    const gateway = await gatewayOf(trpcLane({ target: ip(port), health_check: { ...QUICK, path: "/a.B/Ping" } }));
    await becomes(gateway, port, false);
    funcRet = 0;
    await becomes(gateway, port, true);
    expect(Buffer.from(requests[0].head.func).toString()).toBe("/a.B/Ping");
  });

  test("over gRPC, they ask the health service, and do without one", async () => {
    let status = 2;
    const same = (bytes) => bytes;
    const check = (_, answer) => answer(null, Buffer.from([8, status]));
    const prepare = (server) => server.register("/grpc.health.v1.Health/Check", check, same, same, "unary");
    const [{ port }, without] = [await grpcJsBackend({}, { prepare }), await grpcJsBackend({})];
    const gateway = await gatewayOf(
      trpcLane({ protocol: "grpc", target: ip(port, without.port), health_check: QUICK }),
    );
    await becomes(gateway, port, false);
    status = 1;
    await becomes(gateway, port, true);
    expect(gateway.stateOf(without.port).healthy).toBe(true);
  });
});
