import { expect, test } from "vitest";
import { client, demoBackend, exposed, PROBE, route, STREAMS } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { eventually } from "../../support/upstream.ts";
import { holdingBackend, operate } from "./rig.ts";

async function beforeDemo(protocol = "trpc", keys = {}) {
  const backend = await demoBackend(protocol);
  return {
    backend,
    gateway: await operate({ client: [client("rpc", protocol, backend.port, { ...exposed, ...keys })] }),
  };
}

test("calls, codes, latency and bytes are counted by route and upstream", async () => {
  const { gateway } = await beforeDemo();
  const body = { text: "你好", count: 60 };
  const reply = await gateway.send(`${PROBE}/Sleep`, { body });
  await gateway.send(`${PROBE}/Sleep`, { body: { count: 9000 }, headers: { "trpc-timeout": 20 } });
  await gateway.send(`${PROBE}/Echo`, { body });
  await gateway.send(`${PROBE}/Echo`, { body: { count: "many" } });
  await gateway.send(`${PROBE}/Fail`, { body: { code: 10_001 } });
  await gateway.send(`${STREAMS}/Count`, { body: { text: "fail", count: 2 } });
  await gateway.send("/nowhere");
  const { all, sum } = await gateway.metrics();
  expect(
    all("calls_total")
      .map(({ labels, value }) => `${labels.route} ${labels.upstream} ${labels.fault} ${labels.code} ${value}`)
      .sort(),
  ).toEqual([
    "  caller 1002 1",
    `${PROBE}/Echo rpc caller 1 1`,
    `${PROBE}/Echo rpc none 0 1`,
    `${PROBE}/Fail rpc business 10001 1`,
    expect.stringMatching(/Sleep rpc backend (102|24) 1$/),
    `${PROBE}/Sleep rpc none 0 1`,
    `${STREAMS}/Count rpc business 10002 1`,
  ]);
  const sleep = { route: `${PROBE}/Sleep` };
  const buckets = all("call_duration_seconds_bucket", sleep).map(({ value }) => value);
  expect([buckets[0], buckets.at(-1), sum("call_duration_seconds_count", sleep)]).toEqual([0, 2, 2]);
  expect(buckets).toEqual(buckets.toSorted());
  expect(sum("call_duration_seconds_sum", sleep)).toBeGreaterThan(0.07);
  expect(sum("request_bytes_total", sleep)).toBe(Buffer.byteLength(`${JSON.stringify(body)}{"count":9000}`));
  expect(sum("reply_bytes_total", sleep)).toBe(reply.bytes.length);
  expect(sum("reply_bytes_total", { route: `${STREAMS}/Count` })).toBe(2 * '{"text":"fail","count":1}'.length);
  expect(sum("calls_in_flight")).toBe(0);
});

test("a plugin on the way leaves a call's code as it was", async () => {
  const backend = await demoBackend("trpc");
  const gateway = await operate({
    client: [client("rpc", "trpc", backend.port, { ...exposed, plugins: [{ name: "cors" }] })],
  });
  await gateway.send(`${PROBE}/Echo`, { body: {} });
  await gateway.send(`${PROBE}/Fail`, { body: { code: 10_001 } });
  const { all } = await gateway.metrics();
  expect(all("calls_total").map(({ labels }) => `${labels.fault} ${labels.code}`)).toEqual([
    "none 0",
    "business 10001",
  ]);
});

test("what passes through is counted by its status, and its bodies as they stream", async () => {
  const backend = await httpBackend((request, response) =>
    request.pipe(response.writeHead(Number(request.url.slice(1)))),
  );
  const id = 'a "quoted"\\ name\nof two lines';
  const gateway = await operate({
    client: [client("web", "fasthttp", backend.port)],
    router: [route("/", "web", { id })],
  });
  const body = Buffer.alloc(1 << 20);
  for (const status of [200, 404, 503])
    expect((await gateway.send(`/${status}`, { body })).bytes.length).toBe(body.length);
  const { all, sum } = await gateway.metrics();
  expect(all("calls_total").map(({ labels }) => labels)).toEqual([
    { route: id, upstream: "web", code: "http_200", fault: "none" },
    { route: id, upstream: "web", code: "http_404", fault: "caller" },
    { route: id, upstream: "web", code: "http_503", fault: "backend" },
  ]);
  expect([sum("request_bytes_total"), sum("reply_bytes_total")]).toEqual([3 << 20, 3 << 20]);
});

test("no caller can make the series grow", async () => {
  const { gateway } = await beforeDemo();
  async function seriesAfter(first) {
    for (let number = first; number < first + 50; number++) {
      await gateway.send(`/path-${number}`, { headers: { host: `host-${number}`, "trpc-caller": `caller-${number}` } });
      await gateway.send(`${PROBE}/Fail`, { body: { code: number } });
    }
    return (await gateway.metrics()).samples.map(({ name, labels }) => [name, labels]);
  }
  expect(await seriesAfter(10_000)).toEqual(await seriesAfter(20_000));
  expect(await gateway.metric("calls_total", { code: "other" })).toBe(100 - 32);
});

test("a reload keeps the counters of the routes that stay, and drops the others", async () => {
  const { config } = await holdingBackend();
  const gateway = await operate({ ...config, router: [route("/stays", "web"), route("/goes", "web")] });
  for (const path of ["/stays", "/goes"]) await gateway.send(path);
  gateway.save({ ...config, router: [route("/stays", "web")] });
  await gateway.told("reloaded");
  await gateway.send("/stays");
  const { all, sum } = await gateway.metrics();
  expect([all("calls_total"), sum("routes")]).toMatchObject([[{ labels: { route: "/stays" }, value: 2 }], 1]);
});

test.each(["trpc", "grpc"])("an instance's pool, health and breaker show, with %s", async (protocol) => {
  const { gateway, backend } = await beforeDemo(protocol, { health_check: { interval: 100 } });
  const instance = { upstream: "rpc", address: `127.0.0.1:${backend.port}` };
  const state = async () => {
    const { sum } = await gateway.metrics();
    return ["healthy", "breaker_open", "connections"].map((name) => sum(`upstream_${name}`, instance));
  };
  await gateway.send(`${PROBE}/Echo`, { body: {} });
  expect([await state(), await gateway.metric("upstream_calls_total", instance)]).toEqual([[1, 0, 1], 1]);
  // tRPC's streams have connections of their own.
  await gateway.send(`${STREAMS}/Count`, { body: { count: 1 } });
  expect(await state()).toEqual([1, 0, protocol === "trpc" ? 2 : 1]);
  await backend.stop();
  await eventually(async () => {
    await gateway.send(`${PROBE}/Echo`, { body: {} });
    expect(await state()).toEqual([0, 1, 0]);
  });
  expect(await gateway.metric("upstream_failures_total", instance)).toBeGreaterThan(0);
});

test("an HTTP pool's connections show", async () => {
  const backend = await holdingBackend();
  const gateway = await operate(backend.config);
  const calls = [1, 2, 3].map(() => gateway.send("/hold"));
  await backend.holds(3);
  const { sum } = await gateway.metrics();
  expect(["upstream_connections", "upstream_calls_in_flight", "connections"].map((name) => sum(name))).toEqual([
    3, 3, 3,
  ]);
  backend.release();
  await Promise.all(calls);
});

test("a blocked event loop shows as lag", async () => {
  const block = "Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200)";
  const files = {
    "block.mjs": `export default { plugins: [{ name: "block", create: () => ({ before() { ${block}; } }) }] };`,
  };
  const { config } = await holdingBackend();
  const router = [route("/", "web", { plugins: [{ name: "block" }] })];
  const gateway = await operate({ ...config, router, modules: ["block.mjs"] }, { files });
  await eventually(async () => {
    await gateway.send("/");
    expect(await gateway.metric("event_loop_lag_seconds")).toBeGreaterThan(0.15);
  });
});
