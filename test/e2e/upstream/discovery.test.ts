import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { authority } from "../../support/certificates.ts";
import { fakeDns } from "../../support/fake-dns.ts";
import { fakePolaris } from "../../support/fake-polaris.ts";
import { folderWith } from "../../support/files.ts";
import { configText, run, serveConfig } from "../../support/gateway.ts";
import { listening, unusedPort } from "../../support/peers.ts";
import {
  answers,
  eventually,
  expectToReach,
  lanes,
  logged,
  namedBackends,
  reached,
  untilAllDone,
} from "../../support/upstream.ts";

const whenDone = untilAllDone();
const STEER = `const before = (call) => {
  const { metadata, ...rest } = JSON.parse(call.headers.get("x-steering") ?? "{}");
  Object.assign(call.steering, rest, { metadata: new Map(metadata) });
};
export default { plugins: [{ name: "steer", create: () => ({ before }) }] };`;
let gateway, polaris, dns, backends, config;

const at = (name, more = {}) => ({ host: "127.0.0.1", port: backends[name].port, ...more });
const inSet = (name) => ({ "internal-enable-set": "Y", "internal-set-name": name });
const canary = (tag) => ({ headers: { "trpc-trans-info": JSON.stringify({ "trpc-canary": btoa(tag) }) } });
const steered = (steering) => ({ headers: { "x-steering": JSON.stringify(steering) } });

beforeAll(async () => {
  [polaris, dns, backends] = await Promise.all([
    fakePolaris(whenDone),
    fakeDns(whenDone),
    namedBackends("abc", whenDone),
  ]);
  const [a, b, c] = Object.values(backends).map(({ address }) => address);
  const { ca, issue } = await authority("test");
  const secure = await listening(
    createServer(await issue("shop.test"), (request, response) => response.end(request.socket.servername)),
    0,
    whenDone,
  );
  dns.records.set("shop.test", ["127.0.0.1"]);
  polaris.services.set("Test/shop", [
    at("a", { metadata: { env: "test", zone: "south", ...inSet("s.r.1") } }),
    at("b", { metadata: { env: "live", zone: "south" } }),
    at("c"),
  ]);
  polaris.services.set("Other/shop", [at("c")]);
  polaris.services.set("Test/cart", [at("b")]);
  const shop = "polaris://shop";
  config = {
    global: { namespace: "Test" },
    listener: { name: "trpc.gateway.Front" },
    ...lanes({
      weighted: { target: `ip://${a};weight=2,${b},${c};weight=0`, loadbalance: "weight_round_robin" },
      hashed: { target: `ip://${a},${b},${c}`, loadbalance: undefined, hash_key: "user" },
      unlabelled: { target: `ip://${a},${b}`, callee_metadata: { zone: "x" }, set_name: "a.b.c" },
      canary: { target: `ip://${a},${b};canary=1,${c};canary=2` },
      onlyCanaries: { target: `ip://${b};canary=1` },
      deadCanary: { target: `ip://${a},127.0.0.1:${await unusedPort()};canary=1` },
      named: { target: `dns://shop.test:${backends.a.port}` },
      secure: { target: `dns://shop.test:${secure.port}`, ca_cert: "ca.pem" },
      unnamed: { target: "dns://gone.test:80" },
      shop: { target: shop },
      other: { target: "polarismesh://shop", namespace: "Other" },
      zone: { target: shop, callee_metadata: { zone: "south" } },
      nowhere: { target: shop, callee_metadata: { zone: "north" } },
      env: { target: shop, env_name: "live", disable_servicerouter: true },
      routedEnv: { target: shop, env_name: "live" },
      set: { target: shop, set_name: "s.r.1" },
      changing: { target: "polaris://changing" },
      labelled: { target: `ip://${a};env=test,${b};env=live` },
    }),
    plugins: {
      selector: {
        dns: { servers: [dns.address], refresh_interval: 100 },
        polarismesh: {
          address_list: `127.0.0.1:${await unusedPort()},${polaris.address}`,
          token: "open",
          message_timeout: "10s",
          discovery: { refresh_interval: 100 },
        },
      },
      registry: {
        polarismesh: {
          address_list: polaris.address,
          register_self: true,
          heartbeat_interval: 1000,
          service: [{ name: "trpc.gateway.Front", namespace: "Test", token: "own", weight: 7, metadata: { v: 1 } }],
        },
      },
    },
  };
  for (const route of config.router)
    if (["/shop", "/labelled"].includes(route.method)) route.plugins = [{ name: "steer" }];
  config.modules = ["steer.mjs"];
  gateway = await serveConfig(config, { whenDone, files: { "ca.pem": ca, "steer.mjs": STEER } });
});

describe("ip://", () => {
  test("has weights", async () => {
    expect((await answers(gateway, "/weighted", 6)).join("")).toBe("abaaba");
  });

  test("keeps each value of hash_key on one instance, however it is sent", async () => {
    const homes = new Set();
    for (let user = 0; user < 40 && homes.size < 2; user++) {
      const home = await reached(gateway, `/hashed?user=${user}`);
      expect([home.length, await reached(gateway, "/hashed", { headers: { cookie: `user=${user}` } })]).toEqual([
        1,
        home,
      ]);
      homes.add(home);
    }
    expect(homes.size).toBe(2);
  });

  test("without metadata is filtered by nothing", async () => {
    expect(await reached(gateway, "/unlabelled")).toBe("ab");
  });

  test.each([
    ["/canary", undefined, "a"],
    ["/canary", "1", "b"],
    ["/canary", "2", "c"],
    ["/canary", "9", "a"],
    ["/onlyCanaries", undefined, "b"],
    ["/deadCanary", "1", "a"],
  ])("%s with the canary tag %s reaches %s", async (path, tag, names) => {
    expect(await reached(gateway, path, tag && canary(tag))).toBe(names);
  });
});

describe("dns://", () => {
  test("calls a backend by its name, in Host and in TLS", async () => {
    expect((await gateway.send("/named")).headers["x-host"]).toBe(`shop.test:${backends.a.port}`);
    expect((await gateway.send("/secure")).text).toBe("shop.test");
  });

  test("fails with 131 and the cause until the name exists", async () => {
    const { status, json } = await gateway.send("/unnamed");
    expect([status, json.code, json.message]).toEqual([503, 131, expect.stringContaining("ENOTFOUND gone.test")]);
  });
});

describe("Polaris", () => {
  test.each([
    ["/shop", "abc"],
    ["/other", "c"],
    ["/zone", "ab"],
    ["/env", "b"],
    ["/routedEnv", "abc"],
    ["/set", "a"],
  ])("%s reaches %s", async (path, names) => expect(await reached(gateway, path)).toBe(names));

  test("says which filter left no instance", async () => {
    const { json } = await gateway.send("/nowhere");
    expect([json.code, json.message]).toEqual([
      131,
      expect.stringContaining("polaris://shop: no instance has zone=north"),
    ]);
  });

  test("is sent the token, and the revision that it gave last", () =>
    eventually(() =>
      expect(polaris.requests).toContainEqual(expect.objectContaining({ token: "open", code: 200_001 })),
    ));

  test("never gives calls to isolated or weightless instances, and to unhealthy ones only when no other is left", async () => {
    const change = (instances, names) => {
      polaris.services.set("Test/changing", instances);
      return expectToReach(gateway, "/changing", names);
    };
    expect(await reached(gateway, "/changing")).toBe("131");
    await change([at("a", { isolate: true }), at("b", { healthy: false }), at("c"), { host: null }], "c");
    await change([at("a", { isolate: true }), at("b", { healthy: false }), at("c", { weight: 0 })], "b");
    await change([at("a", { priority: 1 }), at("b", { priority: 1 }), at("c", { priority: 2 })], "ab");
    await change([], "131");
  });

  test("can be down while its instances serve, across a reload too", async () => {
    polaris.failing = true;
    await eventually(() =>
      expect(logged(gateway, "500000 store error").map(({ target }) => target)).toContain("polaris://shop"),
    );
    config.client.find(({ name }) => name === "shop").retry = { attempts: 2 };
    writeFileSync(gateway.file, configText(config));
    await eventually(() => expect(logged(gateway, "reloaded")).not.toEqual([]));
    expect(await reached(gateway, "/shop")).toBe("abc");
    polaris.failing = false;
  });
});

test.each([
  ["/labelled", () => ({ metadata: [["env", "live"]] }), "b"],
  ["/labelled", () => ({ envName: "test", disableServiceRouter: true }), "a"],
  ["/labelled", () => ({ setName: "s.r.1" }), "131"],
  ["/labelled", () => ({ service: "cart", namespace: "Other" }), "ab"],
  ["/labelled", () => ({ target: `ip://${backends.c.address}` }), "c"],
  ["/labelled", () => ({ target: "nonsense" }), "131"],
  ["/shop", () => ({ service: "cart" }), "b"],
  ["/shop", () => ({ namespace: "Other" }), "c"],
  ["/shop", () => ({ setName: "s.r.1" }), "a"],
])("a plugin steers %s by %s", async (path, steering, names) => {
  expect(await reached(gateway, path, steered(steering()))).toBe(names);
});

test("the gateway registers in Polaris, comes back if it is forgotten, and leaves on SIGTERM", async () => {
  const listed = () => polaris.services.get("Test/trpc.gateway.Front");
  const health_check = { type: "HEARTBEAT", heartbeat: { ttl: 5 } };
  const own = {
    host: "127.0.0.1",
    port: gateway.port,
    weight: 7,
    metadata: { v: "1" },
    service_token: "own",
    enable_health_check: true,
    health_check,
  };
  await eventually(() => expect(listed()).toMatchObject([own]));
  polaris.services.delete("Test/trpc.gateway.Front");
  await eventually(() => expect(listed()).toMatchObject([own]));
  expect(polaris.requests.find(({ name }) => name === "Heartbeat").body.id).toBe(`id-${gateway.port}`);
  expect(await gateway.stop("SIGTERM")).toBe(0);
  expect(listed()).toEqual([]);
});

test("a registration stays within the TTL that Polaris takes, and has a namespace", async () => {
  const section = { address_list: polaris.address, register_self: true, heartbeat_interval: "5m" };
  await serveConfig({
    listener: { name: "slow" },
    ...lanes({ x: { target: `ip://${backends.a.address}` } }),
    plugins: { registry: { polaris: { ...section, service: [{ name: "slow" }] } } },
  });
  await eventually(() => expect(polaris.services.get("default/slow")[0].health_check.heartbeat.ttl).toBe(60));
});

test("dns:// asks the system by default, and passes over addresses that nothing listens on", async () => {
  const own = await serveConfig(lanes({ local: { target: `dns://localhost:${backends.a.port}` } }));
  expect(await reached(own, "/local")).toBe("a");
});

test("tRPC-Go's keys load with any value, and each bad one draws a warning with its line", async () => {
  const folder = folderWith({
    "gateway.yaml": `server: {service: [{name: front, protocol: http, port: 0}]}
router: [{method: /, target_service: [{service: a}]}]
client:
  - name: a
    target: etcd://a
    loadbalance: round_robbin
    callee_metadata: [x]
    circuitbreaker: {failures: many}
plugins:
  selector:
    etcd: {address: "http://root:secret@etcd"}
  registry:
    etcd: {address: "127.0.0.1:1", service: [{name: frnt}]}
`,
  });
  const { code, stdout, stderr } = await run(["check", "--conf", join(folder, "gateway.yaml")]);
  expect(code).toBe(0);
  for (const warning of [
    /:5:\d+: warning: etcd:\/\/ needs to know where etcd is/,
    /:6:\d+: warning: loadbalance: .*did you mean "round_robin"\?/,
    /:7:\d+: warning: callee_metadata: expected a map/,
    /:8:\d+: warning: failures: expected a whole number/,
    /:11:\d+: warning: address: expected HOST:PORT, got "http:\/\/…@etcd"/,
    /:13:\d+: warning: no listener is named "frnt"; did you mean "front"\?/,
  ])
    expect(stdout + stderr).toMatch(warning);
});
