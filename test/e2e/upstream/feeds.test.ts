import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { filesIn } from "../../support/docs.ts";
import { fakeDns } from "../../support/fake-dns.ts";
import { fakePolaris } from "../../support/fake-polaris.ts";
import { folderWith } from "../../support/files.ts";
import { demoBackend, exposed, PROBE, STREAMS, serve, serveConfig } from "../../support/gateway.ts";
import { answers, eventually, logged, namedBackends, untilAllDone } from "../../support/upstream.ts";
import { withPorts } from "../../support/upstream-examples.ts";

const whenDone = untilAllDone();

test("workers get their lists from the main process, and from cache_dir if the registry is down at the start", async () => {
  const [dns, { a }] = await Promise.all([fakeDns(onTestFinished), namedBackends("a", onTestFinished)]);
  dns.records.set("shop.test", ["127.0.0.1"]);
  const example = withPorts(filesIn("discovery.md")["cached.yaml"], { 5353: dns.address.split(":")[1], 8001: a.port });
  const cwd = folderWith({ "one.yaml": example, "two.yaml": example.replace("server:", "server:\n  workers: 2") });
  const first = await serve(["--conf", "one.yaml"], { cwd });
  await eventually(() => expect(readdirSync(join(cwd, "lists"))).toEqual([expect.stringMatching(/^dns-\w+\.json$/)]));
  await first.stop("SIGTERM");
  dns.failing = true;
  const second = await serve(["--conf", "two.yaml"], { cwd });
  expect(await answers(second, "/", 4, { headers: { connection: "close" } })).toEqual(["a", "a", "a", "a"]);
  // Each process that asked for itself would say so.
  expect(logged(second, "what cache_dir has")).toHaveLength(1);
});

describe("polaris_limiter", async () => {
  const [polaris, { port }] = await Promise.all([fakePolaris(whenDone), demoBackend("trpc", whenDone)]);
  const hourly = (maxAmount) => [{ maxAmount, validDuration: "3600s" }];
  const argument = (type, key, value) => [{ type, key, value: { value } }];
  const rules = [
    { id: "method", amounts: hourly(2), method: { value: `${PROBE}/Inspect` } },
    { id: "stream", amounts: hourly(1), labels: { method: { value: `${STREAMS}/Count` } } },
    { id: "header", amounts: hourly(1), arguments: argument("HEADER", "X-Tenant", "*") },
    {
      id: "query",
      amounts: hourly(1),
      arguments: [...argument("QUERY", "text", "q"), ...argument("CALLER_IP", "", "127.0.0.1")],
    },
    {
      id: "even",
      action: "UNIRATE",
      amounts: [{ maxAmount: 1, validDuration: "0.7s" }],
      arguments: argument("HEADER", "x-even", "1"),
    },
    { id: "1", name: "by-caller", amounts: hourly(0), arguments: argument("CALLER_SERVICE", "Test", "*") },
    { id: "2", name: "odd", amounts: hourly(0), action: "warmup" },
  ];
  polaris.rateRules.set("Test/gateway", rules);
  const configWith = (settings, listener = {}) => ({
    global: { namespace: "Test" },
    listener: { name: "gateway", ...listener },
    client: [
      {
        name: "rpc",
        protocol: "trpc",
        target: `ip://127.0.0.1:${port}`,
        ...exposed,
        plugins: [{ name: "polaris_limiter" }],
      },
    ],
    plugins: {
      selector: {
        polaris: { address_list: polaris.address, message_timeout: "10s", discovery: { refresh_interval: 50 } },
      },
      gateway: { polaris_limiter: { timeout: 4000, ...settings } },
    },
  });
  const gateway = await serveConfig(configWith(), { whenDone });
  const statusOf = async (path, headers = {}, to = gateway) => (await to.send(path, { headers })).status;
  const twice = async (...args) => [await statusOf(...args), await statusOf(...args)];

  test("matches a method, a stream, a header, a query argument and an address", async () => {
    expect([await twice(`${PROBE}/Inspect`), await statusOf(`${PROBE}/Inspect`)]).toEqual([[200, 200], 429]);
    expect(await twice(`${STREAMS}/Count?count=1`)).toEqual([200, 429]);
    for (const tenant of ["a", "b"]) expect(await twice(`${PROBE}/Echo`, { "x-tenant": tenant })).toEqual([200, 429]);
    expect([await twice(`${PROBE}/Echo?text=q`), await twice(`${PROBE}/Echo?text=r`)]).toEqual([
      [200, 429],
      [200, 200],
    ]);
  });

  test("lets the calls of a unirate rule wait their turn, and refuses those that would wait too long", async () => {
    const startedAt = performance.now();
    const statuses = await Promise.all(Array.from({ length: 6 }, () => statusOf(`${PROBE}/Echo`, { "x-even": "1" })));
    expect(statuses.sort()).toEqual([200, 200, 429, 429, 429, 429]);
    expect(performance.now() - startedAt).toBeGreaterThan(690);
  });

  test("keeps its counts when another rule changes, and names each rule that it cannot apply once", async () => {
    polaris.rateRules.set("Test/gateway", rules.slice(1));
    await eventually(async () => expect(await statusOf(`${PROBE}/Inspect`)).toBe(200));
    expect(await statusOf(`${PROBE}/Echo`, { "x-tenant": "a" })).toBe(429);
    expect(logged(gateway, "cannot be applied").map(({ rule }) => rule)).toEqual(["by-caller", "odd"]);
  });

  test("keeps its rules while Polaris is down; with none, it refuses only on a public listener", async () => {
    polaris.failing = true;
    await eventually(() => expect(logged(gateway, "cannot look up rate limit rules")).toHaveLength(1));
    expect(await twice(`${PROBE}/Echo`, { "x-tenant": "c" })).toEqual([200, 429]);
    const fresh = await Promise.all(
      [configWith(), configWith({}, { profile: "public" })].map((each) => serveConfig(each)),
    );
    const posted = fresh.map(async (each) => (await each.send(`${PROBE}/Echo`, { body: {} })).status);
    expect(await Promise.all(posted)).toEqual([200, 503]);
  });
});
