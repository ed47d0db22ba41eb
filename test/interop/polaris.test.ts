import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { filesIn } from "../support/docs.ts";
import { folderWith } from "../support/files.ts";
import { configText, run, send, serveConfig } from "../support/gateway.ts";
import { listening, unusedPort } from "../support/peers.ts";
import { startProcess } from "../support/process.ts";
import { selectorContract } from "../support/selector-contract.ts";
import { answers, eventually, expectToReach, lanes, logged, namedBackends, untilAllDone } from "../support/upstream.ts";
import { serveExample } from "../support/upstream-examples.ts";
import { goClient, polarisServer, routingRule } from "./polaris-server.ts";

const whenDone = untilAllDone();
const [polaris, backends] = await Promise.all([polarisServer(whenDone), namedBackends("abc", whenDone)]);
const at = (name, more = {}) => ({ port: backends[name].port, ...more });
const inZone = (zone) => ({ location: { region: "south", zone, campus: "one" } });
const inEnv = (env) => ({ metadata: { env } });
const inSet = (name) => ({ metadata: { "internal-enable-set": "Y", "internal-set-name": name } });
const FLEET = Array.from({ length: 300 }, (_, index) => `fleet${index}`);
const NEARBY = { "internal-enable-nearby": "true" };

await polaris.addServices({
  near: { metadata: NEARBY, instances: [at("a", inZone("sz")), at("b", inZone("gz"))] },
  notNear: { instances: [at("a", inZone("sz")), at("b", inZone("gz"))] },
  deadNear: { metadata: NEARBY, instances: [{ port: await unusedPort(), ...inZone("sz") }, at("b", inZone("gz"))] },
  ruled: { instances: [at("a", inEnv("test")), at("b", inEnv("production")), at("c", inEnv("production"))] },
  odd: { instances: [at("a", inEnv("test")), at("b", inEnv("production"))] },
  changing: { instances: [at("a", inEnv("test")), at("b", inEnv("production"))] },
  plain: { instances: [at("a")] },
  sets: { instances: [at("a", inSet("app.sz.1")), at("b", inSet("app.sz.2"))] },
  ranked: { instances: [at("a", { priority: 2 }), at("b", { priority: 1 })] },
  ...Object.fromEntries(FLEET.map((name) => [name, { instances: [at("c")] }])),
});
const toEnv = (service, env) => [{ service, labels: { env } }];
await polaris.addRoutingRules([
  routingRule("second-door", { service: "gw.second" }, toEnv("ruled", "production")),
  routingRule("keep-test", { labels: { env: "test" } }, toEnv("ruled", "test"), 1),
  routingRule("look-ahead", { labels: { env: { type: "REGEX", value: "^(?!prod)" } } }, toEnv("odd", "production")),
  routingRule("plain-odd", { labels: { env: "test" } }, toEnv("odd", "test"), 1),
]);

const targets = (...names) => Object.fromEntries(names.map((name) => [name, { target: `polarismesh://${name}` }]));
const configOf = (clients, selector = {}, { workers, listeners = [{ name: "gw.first" }], ...more } = {}) => ({
  global: { namespace: "Test", env_name: "test" },
  server: { workers, service: listeners.map((each) => ({ protocol: "fasthttp", ip: "127.0.0.1", port: 0, ...each })) },
  ...lanes(clients),
  ...more,
  plugins: {
    selector: {
      polarismesh: {
        address_list: polaris.address,
        message_timeout: "10s",
        discovery: { refresh_interval: 200 },
        instance_location: { region: "south", zone: "sz", campus: "two" },
        service_router: { nearby_matchlevel: "zone" },
        ...selector,
      },
    },
    ...more.plugins,
  },
});
const forty = async (gateway, path) => [...new Set(await answers(gateway, path, 40))].sort().join("");

/** Passes connections on to Polaris, and counts them. */
async function counted(port) {
  const tap = { connections: 0 };
  const server = createServer((socket) => {
    tap.connections++;
    const onward = connect(port, "127.0.0.1");
    socket.pipe(onward).pipe(socket);
    for (const [one, other] of [
      [socket, onward],
      [onward, socket],
    ])
      one.on("error", () => undefined).on("close", () => other.destroy());
  });
  return Object.assign(tap, { address: `127.0.0.1:${(await listening(server)).port}` });
}

describe.each([
  ["gRPC, on a port that is not the usual one", () => ({}), {}],
  ["gRPC, with workers", () => ({}), { workers: 2 }],
  ["HTTP", () => ({ address_list: polaris.httpAddress }), {}],
])("over %s", async (_, selector, more) => {
  const clients = {
    ...targets("near", "notNear", "deadNear", "ruled", "odd", "ranked", "nobody"),
    plain: { target: "polarismesh://plain", set_name: "app.sz.1" },
    sets: { target: "polarismesh://sets", set_name: "app.sz.1" },
  };
  const listeners = ["gw.first", "gw.second"].map((name) => ({ name }));
  const gateway = await serveConfig(configOf(clients, selector(), { listeners, ...more }), { whenDone });

  test.each([
    ["calls stay in the gateway's zone", "/near", "a"],
    ["unless the service has not turned that on", "/notNear", "ab"],
    ["or no instance there answers", "/deadNear", "b"],
    ["a rule keeps a test gateway's calls on test instances", "/ruled", "a"],
    ["set_name does not apply to a service that has no sets", "/plain", "a"],
    ["it does to one that has", "/sets", "a"],
    ["the lower priority number takes all calls", "/ranked", "b"],
    ["a service that Polaris does not know has no instance", "/nobody", "131"],
  ])("%s", async (_name, path, names) => expect(await forty(gateway, path)).toBe(names));

  test("each listener is a caller of its own", async () => {
    const second = { send: (path) => send(gateway.ports[1], path) };
    expect(await forty(second, "/ruled")).toBe("bc");
  });

  test("a rule that cannot be applied is logged once, with its name, and the others apply", async () => {
    expect(await forty(gateway, "/odd")).toBe("a");
    expect(logged(gateway, "cannot be applied")).toMatchObject([{ level: "warn", rule: "look-ahead.main" }]);
  });
});

test("workers follow a rule as it comes and goes, and a reload that changes who the gateway is", async () => {
  const config = configOf(targets("changing"), {}, { workers: 2 });
  const gateway = await serveConfig(config);
  const fresh = { send: (path) => gateway.send(path, { headers: { connection: "close" } }) };
  await expectToReach(fresh, "/changing", "ab");
  const rule = (env, priority) => routingRule(`own-${env}`, { labels: { env } }, toEnv("changing", env), priority);
  const ids = await polaris.addRoutingRules([rule("test", 0), rule("production", 1)]);
  await expectToReach(fresh, "/changing", "a");
  for (const [env_name, names] of [
    ["production", "b"],
    ["other", "131"],
  ]) {
    writeFileSync(gateway.file, configText({ ...config, global: { namespace: "Test", env_name } }));
    await expectToReach(fresh, "/changing", names);
  }
  expect((await gateway.send("/changing")).headers["trpc-error-msg"]).toContain(
    'caller "gw.first" in Test, with env=other',
  );
  await polaris.write(
    "v2/routings/delete",
    ids.map((id) => ({ id })),
  );
  await expectToReach(fresh, "/changing", "ab");
});

test.each([
  ["gRPC", undefined, () => polaris.grpcPort, 1],
  ["gRPC", 2, () => polaris.grpcPort, 1],
  // The first finds out that this is not the gRPC API.
  ["HTTP", 2, () => polaris.httpPort, 5],
])("300 services over %s, with %s workers, take a few connections", async (_, workers, port, most) => {
  const tap = await counted(port());
  const gateway = await serveConfig(configOf(targets(...FLEET), { address_list: tap.address }, { workers }));
  for (const name of [FLEET[0], FLEET.at(-1)]) await expectToReach(gateway, `/${name}`, "c");
  const warnings = logged(gateway, "cannot look up").length;
  await sleep(2000);
  expect(tap.connections).toBeLessThanOrEqual(most);
  expect(logged(gateway, "cannot look up").slice(warnings, warnings + 3)).toEqual([]);
});

test("explain says which rule kept which instances", async () => {
  const conf = join(folderWith({ "a.yaml": configText(configOf(targets("ruled", "near", "odd"))) }), "a.yaml");
  const explain = async (...args) => (await run(["explain", "--conf", conf, ...args])).stdout;
  const { a, b } = backends;
  expect(await explain("/ruled")).toContain(`the rule keep-test.main.g0 keeps ${a.address}\n`);
  expect(await explain("/near")).toContain(`which leaves ${a.address} (zone sz); on standby: ${b.address}\n`);
  expect(await explain("/odd")).toContain("look-ahead.main: a routing rule of Polaris cannot be applied");
  expect(JSON.parse(await explain("--json", "/ruled")).targets[0].placement.groups).toEqual([
    { rule: "keep-test.main.g0", share: 1, place: "", instances: [a.address], standby: [] },
  ]);
});

test.each([
  ["internal", "the rule keep-test.main.g0 keeps"],
  ["public", "no routing rule has an instance"],
])("explain believes a caller's labels as far as a listener that is %s does", async (profile, words) => {
  const more = { global: { namespace: "Test" }, listeners: [{ name: "gw.first", profile }] };
  const text = configText(configOf(targets("ruled"), { enable_trans_meta: true }, more));
  const label = `trpc-trans-info: {"selector-meta-env":"${btoa("test")}"}`;
  const args = ["explain", "--conf", join(folderWith({ "a.yaml": text }), "a.yaml"), "-H", label, "/ruled"];
  expect((await run(args)).stdout).toContain(words);
});

describe("registration", () => {
  const listed = async (name) => (await polaris.discover(1, name)).instances;
  const registered = (name, address_list, more = {}) => {
    const service = [{ name, weight: 7, metadata: { v: "1" } }];
    const instance_location = { region: "south", zone: "sz", campus: "two" };
    const section = { address_list, register_self: true, heartbeat_interval: 1000, instance_location, service };
    return configOf(targets(name), {}, { listeners: [{ name, ...more }], plugins: { registry: { polaris: section } } });
  };

  test.each([
    ["gRPC", "address"],
    ["HTTP", "httpAddress"],
  ])("over %s lasts until SIGTERM, and comes back if it is removed", async (name, key) => {
    const gateway = await serveConfig(registered(name, polaris[key]));
    const own = { port: gateway.port, weight: 7, healthy: true, metadata: { v: "1" }, location: { zone: "sz" } };
    const checked = { ...own, healthCheck: { type: "HEARTBEAT", heartbeat: { ttl: 5 } } };
    await eventually(async () => expect(await listed(name)).toMatchObject([checked]));
    await polaris.write("v1/instances/delete", [{ id: (await listed(name))[0].id }]);
    await eventually(() => expect(logged(gateway, "registered").length).toBeGreaterThan(1));
    await eventually(async () => expect(await listed(name)).toMatchObject([own]));
    expect(await gateway.stop("SIGTERM")).toBe(0);
    await eventually(async () => expect(await listed(name)).toEqual([]));
  });

  test("an entry as version 0.1.0 wrote it is read, and taken over", async () => {
    const port = await unusedPort();
    const check = { enable_health_check: true, health_check: { type: "HEARTBEAT", heartbeat: { ttl: 60 } } };
    for (const each of [port, backends.a.port]) {
      const entry = { service: "old", namespace: "Test", host: "127.0.0.1", port: each, weight: 100, ...check };
      expect(await polaris.send("/v1/RegisterInstance", entry)).toMatchObject({ code: 200_000 });
    }
    const config = registered("old", polaris.address, { port });
    const reader = await serveConfig(configOf(targets("old")));
    await expectToReach(reader, "/old", "a");
    const successor = await serveConfig(config);
    await eventually(() => expect(logged(successor, "registered")).toHaveLength(1));
    await successor.stop("SIGTERM");
    await eventually(async () => expect(await listed("old")).toMatchObject([{ port: backends.a.port }]));
  });
});

describe("polaris_limiter", () => {
  const hourly = (maxAmount) => [{ maxAmount, validDuration: "3600s" }];
  const uid = (type, value) => [{ type: "CUSTOM", key: "uid", value: { type, value } }];
  const limited = (service, props = {}, more = {}) => {
    const config = configOf(targets("plain"), {}, more);
    config.router[0] = {
      ...config.router[0],
      id: "shop",
      plugins: [{ name: "polaris_limiter", props: { service, labels: ["uid"], ...props } }],
    };
    return config;
  };
  const passed = async (gateway, path, calls) =>
    (await answers(gateway, path, calls)).filter((each) => each === "a").length;

  test("lets as many calls pass as Polaris's Go client does", async () => {
    await polaris.addServices({ "gw.first": {} });
    await polaris.addRateRules("gw.first", [
      { name: "each", amounts: hourly(2), arguments: uid("REGEX", "^a") },
      { name: "together", amounts: hourly(3), arguments: uid("IN", "b1,b2"), regex_combine: true },
      { name: "none", amounts: hourly(0), arguments: uid("EXACT", "c") },
      { name: "off", amounts: hourly(1), arguments: uid("EXACT", "d"), disable: true },
      { name: "two", amounts: [...hourly(4), { maxAmount: 3, validDuration: "86400s" }], arguments: uid("EXACT", "e") },
      {
        name: "route",
        amounts: hourly(4),
        type: "GLOBAL",
        arguments: [
          ...uid("EXACT", "f"),
          { type: "CUSTOM", key: "router_id", value: { value: "shop" } },
          { type: "CUSTOM", key: "method", value: { value: "/plain" } },
        ],
      },
    ]);
    const [go, gateway] = await Promise.all([
      goClient(polaris, onTestFinished),
      serveConfig(limited(undefined, { timeout: 4000 })),
    ]);
    const users = ["a1", "a2", "b1", "b2", "c", "d", "e", "f", ""];
    const labelsOf = (user) => ({ method: "/plain", router_id: "shop", ...(user && { uid: user }) });
    const theirs = await go.ask(users.map((user) => ({ service: "gw.first", labels: labelsOf(user), calls: 6 })));
    const ours = [];
    for (const user of users) ours.push(await passed(gateway, `/plain?uid=${user}`, 6));
    expect(ours).toEqual(theirs.map((each) => each.passed));
    expect(ours).toEqual([2, 2, 3, 0, 0, 6, 3, 4, 6]);
    expect(await gateway.send("/plain?uid=a1")).toMatchObject({ status: 429, headers: { "trpc-ret": "10003" } });
  });

  test("follows its rules in workers, and counts a global one through Redis", async () => {
    const port = await unusedPort();
    const flags = ["--port", String(port), "--bind", "127.0.0.1", "--save", ""];
    const redis = await startProcess("redis-server", flags, (lines) => /Ready to accept/.test(lines.at(-1)));
    onTestFinished(() => redis.stop());
    await polaris.addServices({ shared: {} });
    const props = { redis: `redis://127.0.0.1:${port}`, redis_timeout: 5000, timeout: 4000 };
    const gateway = await serveConfig(limited("shared", props, { workers: 2 }));
    const fresh = { send: (path) => gateway.send(path, { headers: { connection: "close" } }) };
    expect(await passed(fresh, "/plain?uid=all", 10)).toBe(10);
    await polaris.addRateRules("shared", [
      { name: "all", amounts: hourly(3), arguments: uid("EXACT", "all"), type: "GLOBAL" },
      { name: "own", amounts: hourly(3), arguments: uid("EXACT", "own") },
      { name: "busy", amounts: hourly(1), resource: "CONCURRENCY" },
    ]);
    // The main process follows them too.
    await eventually(() =>
      expect(logged(gateway, "found rate limit").filter(({ rules }) => rules === 2)).toHaveLength(3),
    );
    expect([await passed(fresh, "/plain?uid=all", 10), await passed(fresh, "/plain?uid=own", 10)]).toEqual([3, 6]);
    expect(logged(gateway, "cannot be applied").filter(({ rule }) => rule === "busy")).toHaveLength(1);
  });

  test("while Polaris is down, rules and lists outlast the only worker, and a reload of the selector", async () => {
    await polaris.addServices({ lasting: {} });
    await polaris.addRateRules("lasting", [{ name: "kept", amounts: hourly(2), arguments: uid("REGEX", ".") }]);
    // The port 0 would become another one when no worker holds it.
    const config = limited("lasting", {}, { workers: 1, listeners: [{ name: "gw.first", port: await unusedPort() }] });
    const gateway = await serveConfig(config);
    const told = (words, times) =>
      eventually(() => expect(logged(gateway, words).length).toBeGreaterThanOrEqual(times));
    await told("found rate limit", 2);
    await expectToReach(gateway, "/plain", "a");
    await polaris.stop();
    onTestFinished(polaris.start);
    process.kill(logged(gateway, "worker started")[0].pid, "SIGKILL");
    await told("worker started", 2);
    expect(await passed(gateway, "/plain?uid=1", 5)).toBe(2);
    config.plugins.selector.polarismesh.message_timeout = "11s";
    writeFileSync(gateway.file, configText(config));
    await told("reloaded", 1);
    expect(await passed(gateway, "/plain?uid=2", 5)).toBe(2);
  });
});

test("the example of the docs", async () => {
  await polaris.addServices({ "trpc.shop.Cart": { instances: [at("a", inEnv("test")), at("b", inEnv("live"))] } });
  await polaris.addRoutingRules([routingRule("docs", { labels: { env: "test" } }, toEnv("trpc.shop.Cart", "test"))]);
  const gateway = await serveExample(filesIn("polaris.md"), "routing.yaml", { 8091: polaris.grpcPort });
  expect([
    await forty(gateway, "/"),
    gateway.logs().filter(({ level }) => level !== "info" && level !== "warn"),
  ]).toEqual(["a", []]);
});

let contracts = 0;
selectorContract("polarismesh", async (hosts) => {
  const service = `contract:${contracts++}`;
  await polaris.addServices({ [service]: { instances: hosts.map((host) => ({ host, port: 8000 })) } });
  async function publish(next) {
    await eventually(async () => expect((await polaris.discover(1, service)).instances).not.toEqual([]));
    const old = (await polaris.discover(1, service)).instances.filter(({ host }) => !next.includes(host));
    await polaris.write(
      "v1/instances/delete",
      old.map(({ id }) => ({ id })),
    );
    const added = next.filter((host) => !hosts.includes(host));
    await polaris.write(
      "v1/instances",
      added.map((host) => ({ service, namespace: "Test", host, port: 8000 })),
    );
  }
  const settings = { address_list: polaris.address, message_timeout: "10s", discovery: { refresh_interval: "50" } };
  return { target: `polarismesh://${service}`, settings, publish, stop: polaris.stop, start: polaris.start };
});

test("with cache_dir, a gateway that starts while Polaris is down serves by the last lists and rules", async () => {
  const cache_dir = folderWith();
  const config = configOf(targets("ruled", "near", "nobody"), { cache_dir }, { workers: 2 });
  const first = await serveConfig(config);
  await eventually(() => expect(readdirSync(cache_dir).filter((name) => name.endsWith(".json"))).toHaveLength(2));
  await Promise.all([first.stop("SIGTERM"), polaris.stop()]);
  const near = readdirSync(cache_dir)
    .map((name) => join(cache_dir, name))
    .find((file) => readFileSync(file, "utf8").includes('"near"'));
  writeFileSync(near, readFileSync(near).subarray(0, 100));

  const second = await serveConfig(config);
  expect([await forty(second, "/ruled"), await forty(second, "/near")]).toEqual(["a", "131"]);
  expect(logged(second, "cache_dir is ignored")).toMatchObject([{ level: "warn", file: near }]);
  await polaris.start();
  await expectToReach(second, "/near", "a");
  await eventually(() => expect(JSON.parse(readFileSync(near, "utf8")).version).toBe(1));
});
