import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { dump } from "js-yaml";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { loadConfiguration } from "../../src/config/load.ts";
import { Problems } from "../../src/files/problems.ts";
import { authority } from "../support/certificates.ts";
import { filesIn } from "../support/docs.ts";
import { folderWith } from "../support/files.ts";
import { configText, run, serveConfig } from "../support/gateway.ts";
import { listening, unusedPort } from "../support/peers.ts";
import { selectorContract } from "../support/selector-contract.ts";
import { eventually, expectToReach, lanes, logged, namedBackends, reached, untilAllDone } from "../support/upstream.ts";
import { portsOf, serveExample, withPorts } from "../support/upstream-examples.ts";
import { etcdCluster, etcdServer } from "./etcd-server.ts";

const SERVICES = " trpc/registry/services";
const whenDone = untilAllDone();
let etcd, backends;

beforeAll(async () => {
  [etcd, backends] = await Promise.all([etcdServer(whenDone), namedBackends("abc", whenDone)]);
});

const nodeOf = (name, address, more = {}) =>
  JSON.stringify({ name, id: "x", address, metadata: null, weight: 1, ...more });
const routesTo = (name) => dump(lanes({ x: { target: `ip://${backends[name].address}` } }));
const fromEtcd = (section) => ({ global: { conf_provider: "etcd" }, plugins: { config: { etcd: section } } });
const confOf = (config, files = {}) =>
  join(folderWith({ "trpc_go.yaml": configText(config), ...files }), "trpc_go.yaml");

selectorContract("etcd", async (hosts) => {
  const service = `contract.${Math.random()}`;
  const publish = async (next) => {
    const old = (await etcd.list(`${SERVICES}/${service}/`)).map(({ key }) => [key, null]);
    const added = next.map((host) => [`${SERVICES}/${service}/${host}-8000-1`, nodeOf(service, `${host}:8000`)]);
    await etcd.change(Object.fromEntries([...old, ...added]));
  };
  await publish(hosts);
  return {
    target: `etcd://${service}`,
    settings: { address: etcd.address },
    publish,
    stop: etcd.stop,
    start: etcd.start,
  };
});

test("etcd:// reads tRPC-Go's layout: one service only, past bad values, and every event of a batch", async () => {
  const { a, b, c } = backends;
  const key = (id) => `${SERVICES}/shop-v1.Cart/${id}`;
  await etcd.change({
    [key("a")]: nodeOf("shop/v1.Cart", a.address),
    [key("bad")]: "{",
    [key("null")]: "null",
    [`${SERVICES}/shop-v1.Cart2/c`]: nodeOf(undefined, c.address),
  });
  const target = "etcd://shop/v1.Cart";
  const gateway = await serveConfig({
    ...lanes({ x: { target }, test: { target, env_name: "test", disable_servicerouter: true } }),
    plugins: { selector: { etcd: { address: `127.0.0.1:${await unusedPort()},${etcd.address}` } } },
  });
  expect(await reached(gateway, "/x")).toBe("a");
  await etcd.change({
    [key("a")]: null,
    [key("b")]: nodeOf("shop/v1.Cart", b.address, { metadata: { env: "test" } }),
    [key("c")]: nodeOf("shop/v1.Cart", c.address),
  });
  await expectToReach(gateway, "/x", "bc");
  expect(await reached(gateway, "/test")).toBe("b");
  expect(
    logged(gateway, "passed over")
      .map(({ key }) => key)
      .sort(),
  ).toEqual([key("bad"), key("null")]);

  await etcd.stop();
  onTestFinished(() => etcd.start());
  await eventually(() => expect(logged(gateway, "the last known ones stay")).toHaveLength(1));
  expect(await reached(gateway, "/x")).toBe("bc");
});

test("a gateway registers itself, is found by another, returns after a lost lease or a wipe, and leaves on SIGTERM", async () => {
  const name = "trpc.shop.Gateway";
  const access = { address: etcd.address, Prefix: "/own" };
  const inner = await serveConfig({
    listener: { name },
    ...lanes({ x: { target: `ip://${backends.a.address}` } }),
    plugins: { registry: { etcd: { ...access, service: [{ name, ttl: 3, weight: 4, metadata: { k: "v" } }] } } },
  });
  const id = `127.0.0.1-${inner.port}-${inner.child.pid}`;
  const value = JSON.stringify({ name, id, address: `127.0.0.1:${inner.port}`, metadata: { k: "v" }, weight: 4 });
  const registered = () =>
    eventually(async () => {
      const entries = await etcd.list("/own/");
      expect(entries).toEqual([{ key: `/own/${name}/${id}`, value, lease: expect.any(String) }]);
      return entries[0];
    });
  const { lease } = await registered();
  const outer = await serveConfig({
    ...lanes({ x: { target: `etcd://${name}` } }),
    plugins: { selector: { etcd: access } },
  });
  expect(await reached(outer, "/x")).toBe("a");

  await etcd.post("lease/revoke", { ID: lease });
  await registered();
  await etcd.stop();
  await etcd.start({ wiped: true });
  await registered();
  await expectToReach(outer, "/x", "a");
  expect(await inner.stop("SIGTERM")).toBe(0);
  expect(await etcd.list("/own/")).toEqual([]);
  await expectToReach(outer, "/x", "131");
});

describe("150 services behind a password", () => {
  const names = Array.from({ length: 150 }, (_, index) => `s${index}`);

  async function start(password, moreFlags) {
    const own = await etcdServer(onTestFinished, { moreFlags });
    for (const name of names) await own.put(`${SERVICES}/${name}/a`, nodeOf(name, backends.a.address));
    await own.enableAuth("right");
    const access = { address: own.address, username: "root", password };
    const config = (listed) => ({
      listener: { name: "front" },
      ...lanes(Object.fromEntries(listed.map((name) => [name, { target: `etcd://${name}` }]))),
      plugins: {
        selector: { etcd: access },
        registry: { etcd: { ...access, service: [{ name: "front", ttl: 600 }] } },
      },
    });
    return { own, config, gateway: await serveConfig(config(names)) };
  }

  test("take one login, and one more when the token has expired or etcd has restarted", async () => {
    const { own, config, gateway } = await start("right", { "auth-token-ttl": 3 });
    await eventually(() => expect(logged(gateway, "found instances")).toHaveLength(150));
    expect([await reached(gateway, "/s149"), await own.logins()]).toEqual(["a", 1]);

    await sleep(5000);
    writeFileSync(gateway.file, configText(config([...names, ...names.map((name) => `${name}-new`)])));
    await eventually(() => expect(logged(gateway, "found instances")).toHaveLength(300));
    expect([await own.logins(), logged(gateway, "cannot look up")]).toEqual([2, []]);

    await own.stop();
    await own.start();
    await eventually(() => expect(logged(gateway, "answers again")).toHaveLength(300));
    expect(await own.logins()).toBe(1);
  });

  test("try a wrong one at most once a second", async () => {
    const startedAt = performance.now();
    const { own, gateway } = await start("wrong", { "bcrypt-cost": 4 });
    await eventually(() => expect(logged(gateway, "authentication failed")).toHaveLength(150));
    await sleep(2000);
    expect(await own.logins()).toBeLessThanOrEqual(1 + (performance.now() - startedAt) / 1000);
  });
});

test("the examples in the docs work", async () => {
  const [files, ports] = [filesIn("discovery.md"), { ...portsOf(backends), 2379: etcd.port }];
  await etcd.put("/services/trpc.shop.Cart/one", withPorts(files["instance.json"], ports));
  await etcd.put("router_conf", withPorts(files["router.yaml"], ports));
  for (const name of ["etcd.yaml", "trpc_go.yaml"])
    await expectToReach(await serveExample(files, name, ports), "/", "a");
  await eventually(async () => expect(await etcd.list("/services/trpc.shop.Gateway/")).toHaveLength(1));
});

describe("routes from etcd", () => {
  test("two gateways take one change, ignore bad ones, and go on through a compaction and restarts", async () => {
    await etcd.put("router_conf", routesTo("a"));
    const config = fromEtcd({ endpoints: [etcd.address], dialtimeout: "0m5s" });
    const gateways = [await serveConfig(config), await serveConfig(config)];
    const allReach = (name) => Promise.all(gateways.map((gateway) => expectToReach(gateway, "/x", name)));
    await allReach("a");
    await etcd.put("router_conf", routesTo("b"));
    await allReach("b");

    const bad = [
      ["router: [", /etcd:router_conf:\d+:\d+: this is not valid YAML/],
      ["router: [null]", /etcd:router_conf/],
      ["router: []", /there are no routes/],
      [routesTo("c").replace("service: x", "service: y"), /etcd:router_conf:\d+:\d+: there is no client named "y"/],
      [null, /this key is missing or empty/],
    ];
    for (const [index, [value, cause]] of bad.entries()) {
      await etcd.change({ router_conf: value });
      for (const gateway of gateways) {
        await eventually(() => expect(logged(gateway, "cannot reload")[index].msg).toMatch(cause));
        expect(await reached(gateway, "/x")).toBe("b");
      }
    }

    await etcd.compact();
    await etcd.put("router_conf", routesTo("c"));
    await allReach("c");
    for (const [wiped, before, after] of [
      [false, "c", "a"],
      [true, "a", "b"],
    ]) {
      await etcd.stop();
      await allReach(before);
      await etcd.start({ wiped });
      await etcd.put("router_conf", routesTo(after));
      await allReach(after);
    }
  });

  test("a watch outlasts the timeout, and brings a value near etcd's size limit", async () => {
    await etcd.put("router_conf", routesTo("a"));
    const gateway = await serveConfig(fromEtcd({ endpoints: etcd.address, dialtimeout: "2s" }));
    await sleep(3000);
    await etcd.put("router_conf", `${routesTo("b")}# ${"x".repeat(1_400_000)}`);
    await expectToReach(gateway, "/x", "b");
    expect(logged(gateway, "cannot watch")).toEqual([]);
  });

  test("a password may be set before etcd asks for one, and its token may expire", async () => {
    const own = await etcdServer(onTestFinished, { moreFlags: { "auth-token-ttl": 2, "bcrypt-cost": 4 } });
    await own.put("router_conf", routesTo("a"));
    const gateway = await serveConfig(fromEtcd({ endpoints: own.address, username: "root", password: "right" }));
    const { store } = (await loadConfiguration({ conf: gateway.file }, new Problems())).at.document;
    await own.enableAuth("right");
    for (const name of "bc") {
      await own.stop();
      await own.start();
      await sleep(3500);
      await store.replace(await store.read(), Buffer.from(routesTo(name)));
      await expectToReach(gateway, "/x", name);
    }
  });

  test("a cluster may lose its leader, and then its majority", async () => {
    const members = await etcdCluster(3, onTestFinished);
    await eventually(() => members[0].put("router_conf", routesTo("a")));
    const gateway = await serveConfig(fromEtcd({ endpoints: members.map(({ address }) => address) }));
    const states = await Promise.all(members.map(({ post }) => post("maintenance/status")));
    const leader =
      members[
        Math.max(
          0,
          states.findIndex((state) => state.leader === state.header.member_id),
        )
      ];
    const [second, last] = members.filter((member) => member !== leader);
    await leader.stop();
    await eventually(() => last.put("router_conf", routesTo("b")));
    await expectToReach(gateway, "/x", "b");

    const warnings = logged(gateway, "cannot watch").length;
    await second.stop();
    await eventually(() => expect(logged(gateway, "cannot watch").length).toBeGreaterThan(warnings));
    expect(await reached(gateway, "/x")).toBe("b");
    await leader.start();
    await eventually(() => last.put("router_conf", routesTo("c")));
    await expectToReach(gateway, "/x", "c");
  });

  test("a change that is compacted away between the reading and the watch is not missed", async () => {
    await etcd.put("router_conf", routesTo("a"));
    // The first reading is the load. The answer to the second, the watcher's, waits here.
    let readings = 0;
    const proxy = createServer((near) => {
      const far = connect(etcd.port, "127.0.0.1").on("error", () => near.destroy());
      near.on("error", () => far.destroy()).pipe(far);
      far.on("data", async (chunk) => {
        if (chunk.includes(backends.a.address) && ++readings === 2) {
          far.pause();
          await etcd.put("router_conf", routesTo("b"));
          await etcd.compact();
          far.resume();
        }
        near.write(chunk);
      });
    });
    const gateway = await serveConfig(fromEtcd({ endpoints: `127.0.0.1:${(await listening(proxy)).port}` }));
    await expectToReach(gateway, "/x", "b");
    expect(logged(gateway, "compacted")).toHaveLength(1);
  });

  test("the value is replaced only while it is the one that was read", async () => {
    await etcd.put("router_conf", routesTo("a"));
    const conf = confOf(fromEtcd({ endpoints: etcd.address }));
    const { store, stored } = (await loadConfiguration({ conf }, new Problems())).at.document;
    const [nothing, one, two] = ["", "one", "two"].map((text) => Buffer.from(text));
    const results = [
      await store.replace(stored, one),
      await store.replace(stored, two),
      await store.replace(nothing, two),
    ];
    expect([results, await store.read()]).toEqual([[true, false, false], one]);
    await etcd.delete("router_conf");
    expect([await store.replace(await store.read(), two), await store.read()]).toEqual([true, two]);
  });

  test("a value can change neither the listeners nor the modules", async () => {
    await etcd.put("router_conf", `${routesTo("a")}server: {service: [{port: 1}]}\nmodules: [missing.mjs]\n`);
    const { code, stdout, stderr } = await run(["check", "--conf", confOf(fromEtcd({ endpoints: etcd.address }))]);
    expect([code, stdout + stderr]).toEqual([0, expect.stringMatching(/server is ignored[^$]*modules is ignored/)]);
  });

  test.each([
    [
      "etcd is down",
      async () => ({ endpoints: `127.0.0.1:${await unusedPort()}` }),
      /trpc_go.yaml:\d+:\d+: .*cannot read the routes from etcd at 127.0.0.1:\d+: .*ECONNREFUSED/,
    ],
    [
      "the key is missing",
      () => etcd.delete("router_conf").then(() => ({ endpoints: etcd.address })),
      /etcd:router_conf.* missing or empty/,
    ],
    ["it is not said where etcd is", () => undefined, /set plugins.config.etcd.endpoints/],
  ])("the gateway does not start if %s", async (_, section, cause) => {
    const { code, stderr } = await run(["--conf", confOf(fromEtcd(await section()))]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(cause)]);
  });

  test("etcd can ask for a certificate and a password", async () => {
    const { ca, issue } = await authority("etcd");
    const folder = folderWith({ ca, ...(await issue("etcd.test")) });
    const [cafile, certfile, keyfile] = ["ca", "cert", "key"].map((name) => join(folder, name));
    const guarded = await etcdServer(onTestFinished, { tls: { ca: cafile, cert: certfile, key: keyfile } });
    await guarded.put("router_conf", routesTo("a"));
    await guarded.enableAuth("right");
    const section = {
      endpoints: guarded.secureAddress,
      username: "root",
      password: "right",
      tls: { cafile, certfile, keyfile },
    };
    const gateway = await serveConfig(fromEtcd(section));
    const { store, stored } = (await loadConfiguration({ conf: gateway.file }, new Problems())).at.document;
    await store.replace(stored, Buffer.from(routesTo("b")));
    await expectToReach(gateway, "/x", "b");
    const { stderr } = await run(["check", "--conf", confOf(fromEtcd({ ...section, password: "wrong" }))]);
    expect(stderr).toContain("authentication failed");
  });
});
