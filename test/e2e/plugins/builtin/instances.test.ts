import { afterAll, describe, expect, test } from "vitest";
import { fakePolaris } from "../../../support/fake-polaris.ts";
import { client, demoBackend, exposed, PROBE, STREAMS, serveConfig } from "../../../support/gateway.ts";
import { trpcClient, unusedPort } from "../../../support/peers.ts";
import { answers, logged, namedBackends, reached, untilAllDone } from "../../../support/upstream.ts";
import { via } from "../rig.ts";

const whenDone = untilAllDone();
const backends = await namedBackends("abcd", whenDone);
const inSet = (name) => ({ "internal-enable-set": "Y", "internal-set-name": name });
const INSTANCES = Object.entries({
  a: { env: "prod", tenant: "acme", zone: "north", ...inSet("shop.eu.1") },
  b: { env: "test", tenant: "acme", zone: "south", ...inSet("shop.eu.2") },
  c: { env: "prod", canary: "1" },
  d: { env: "prod", canary: "beta" },
}).map(([name, metadata]) => ({ host: "127.0.0.1", port: backends[name].port, metadata }));
const polaris = await fakePolaris(whenDone);
polaris.services.set("Production/shop", INSTANCES);
polaris.services.set("Test/shop", [INSTANCES[1]]);
polaris.services.set("Production/other", [INSTANCES[0]]);
const listed = ({ host, port, metadata }) =>
  [`${host}:${port}`, ...Object.entries(metadata).map((pair) => pair.join("="))].join(";");
const TARGETS = { ip: `ip://${INSTANCES.map(listed)}`, polaris: "polaris://shop", own: "own://shop" };
const OWN = `export default { selectors: [{ name: "own", instances: () => ${JSON.stringify(INSTANCES.map(({ metadata, ...address }) => ({ address, metadata })))} }] };`;
const env_list = [
  { request_domain: "alice", disable: true, env_name: "prod" },
  { request_domain: "alice", env_name: "test" },
  { request_domain: "alice", env_name: "prod" },
  { request_domain: "bob", target: `ip://${backends.d.address}` },
  { request_domain: "carol", set_name: "shop.eu.1", timeout: 5 },
  { request_domain: "dave", namespace: "Test" },
  { request_domain: "erin", name: "other" },
  { request_domain: "frank", disable_servicerouter: false },
];
const FORM = { "content-type": "application/x-www-form-urlencoded" };

describe.each(Object.entries(TARGETS))("with the selector %s", async (selector, target) => {
  const shop = { protocol: "fasthttp", loadbalance: "round_robin", target };
  const gateway = await serveConfig(
    {
      global: { namespace: "Production" },
      modules: ["own.mjs"],
      plugins: { selector: { polaris: { address_list: polaris.address } }, gateway: { devenv: { env_key: "x-env" } } },
      client: [
        { name: "shop", ...shop },
        { name: "direct", disable_servicerouter: true, ...shop },
        { name: "prod", disable_servicerouter: true, env_name: "prod", ...shop },
      ],
      router: [
        via("/canary/listed", "shop", "canaryrouter", { request_key: "uid", values: [42, ""] }),
        via("/canary/address", "shop", "canaryrouter", {
          request_key: "client_ip",
          values: "127.0.0.1",
          canary_tag_val: "beta",
        }),
        via("/canary/all", "shop", "canaryrouter", { scale: 100 }),
        via("/canary/absent", "shop", "canaryrouter", { scale: 100, canary_tag_val: "gone" }),
        via("/canary/hashed", "shop", "canaryrouter", { scale: 50, hash_key: "uid" }),
        via("/meta", "direct", "metarouter", { meta_key_list: ["tenant", "zone"] }),
        via("/meta/routed", "shop", "metarouter", { meta_key_list: ["zone"] }),
        via("/set", "shop", "setrouter", { set_name: "shop.eu.2" }),
        via("/set/empty", "shop", "setrouter", { set_name: "shop.us.1" }),
        via("/env", "shop", "devenv", { env_list }),
        via("/env/prod", "prod", "devenv", { env_list }),
      ],
    },
    { whenDone: afterAll, files: { "own.mjs": OWN } },
  );
  const hasNames = selector === "polaris";

  test.each([
    ["/canary/listed?uid=42", "c"],
    ["/canary/listed?uid=43", "ab"],
    ["/canary/listed", "ab"],
    ["/canary/address", "d"],
    ["/canary/all", "c"],
    ["/canary/absent", "ab"],
    // FNV-1a puts a in the bucket 20, and b in 77.
    ["/canary/hashed?uid=a", "c"],
    ["/canary/hashed?uid=b", "ab"],
    ["/canary/hashed", "ab"],
    ["/meta?tenant=acme", "ab"],
    ["/meta?tenant=acme&zone=south", "b"],
    ["/meta?zone=", "ab"],
    ["/meta?zone=west", "131"],
    ["/set", "b"],
    ["/set/empty", "131"],
    ["/env", "ab"],
    ["/env?x-env=nobody", "ab"],
    ["/env?x-env=alice", "b"],
    ["/env?x-env=bob", "d"],
    ["/env?x-env=carol", "a"],
    ["/env?x-env=dave", hasNames ? "b" : "ab"],
    ["/env?x-env=erin", hasNames ? "a" : "ab"],
    ["/env/prod", "a"],
    ["/env/prod?x-env=alice", "b"],
    ["/env/prod?x-env=frank", "ab"],
  ])("%s reaches %s", async (path, names) => expect(await reached(gateway, path)).toBe(names));

  test.each([
    ["a form", { body: "zone=north", headers: FORM }],
    ["a header", { headers: { zone: "north" } }],
    ["a cookie", { headers: { cookie: "a=1;%20zone=north" } }],
  ])("a parameter may be in %s", async (_, request) => expect(await reached(gateway, "/meta", request)).toBe("a"));

  test("the caller's own canary tag wins", async () => {
    const headers = { "trpc-trans-info": JSON.stringify({ "trpc-canary": btoa("beta") }) };
    expect(await reached(gateway, "/canary/all", { headers })).toBe("d");
  });

  test("metarouter says once that it needs disable_servicerouter", async () => {
    expect(await reached(gateway, "/meta/routed?zone=north")).toBe("ab");
    await expect
      .poll(() => logged(gateway, "disable_servicerouter: true"))
      .toMatchObject([{ level: "error", client: "shop" }]);
  });

  test("devenv tells what was in effect", async () => {
    expect((await gateway.send("/env?x-env=alice")).headers).toMatchObject({
      "x-proxy-env": `target=${target}&namespace=Production&env_name=test&set_name=`,
      "x-upstream-ip": backends.b.address,
    });
    expect((await gateway.send("/env/prod")).headers["x-proxy-env"]).toContain("&env_name=prod&");
  });
});

test("an RPC and a stream are steered too, and the canary tag travels on", async () => {
  const [{ port }, dead] = [await demoBackend("trpc"), await unusedPort()];
  const plugins = [
    { name: "canaryrouter", props: { request_key: "uid", values: [1] } },
    { name: "devenv", props: { env_list: [{ request_domain: "alice", target: `ip://127.0.0.1:${port}` }] } },
  ];
  const gateway = await serveConfig({
    listeners: [{}, { protocol: "trpc" }],
    client: [client("rpc", "trpc", dead, { ...exposed, plugins })],
  });
  const headers = { "request-domain": "alice", uid: "1" };
  const metadata = new Map(Object.entries(headers).map(([key, value]) => [key, Buffer.from(value)]));
  const { payload } = await trpcClient(gateway.ports[1])(`${PROBE}/Inspect`, "{}", { serialization: 2, metadata });
  expect(JSON.parse(payload.bytes).trans_info["trpc-canary"]).toBe(btoa("1"));
  expect((await gateway.send(`${STREAMS}/Count?count=1`, { headers })).text).toContain('"count":1');
  expect(await answers(gateway, `${STREAMS}/Count?count=1`, 1)).toEqual(["111"]);
});
