// The interop suite compares these choices with those of Polaris's Go client. Here are the cases that it leaves out.
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { BridgeError, Code, NO_ENVELOPE } from "../../../../../codecs/core/index.ts";
import { asShared } from "../../../../../src/upstream/discovery/listing.ts";
import { INSTANCES } from "../../../../../src/upstream/polaris/listing.ts";
import { ROUTING } from "../../../../../src/upstream/polaris/routing-rules.ts";
import { polarisSelector } from "../../../../../src/upstream/polaris/selector.ts";
import { NOTES, proxyWith, rpcCall } from "../../../../support/proxy.ts";

const inSet = (name) => ({ "internal-enable-set": "Y", "internal-set-name": name });
const FLEET = [
  { metadata: { env: "test", build: "7" } },
  { metadata: { env: "prod", build: "12" } },
  { metadata: { env: "dev", build: "30" } },
];
const matches = (labels) =>
  Object.fromEntries(
    Object.entries(labels).map(([key, value]) => [key, typeof value === "string" ? { value } : value]),
  );
const to = (labels, more = {}) => ({ name: "r.main.g", weight: 100, metadata: matches(labels), ...more });
const rule = (asks, ...destinations) => ({
  sources: [{ service: "*", namespace: "*", metadata: matches(asks) }],
  destinations,
});

let sources = 0;

/** The instances have the ports 1, 2 and so on. `reached` gives those that calls go to, or the failure. */
async function gatewayWith({ instances = FLEET, rules = [], service, selector, client, global, ...more } = {}) {
  const passedOver = [];
  const warn = (fields, message) => passedOver.push(`${fields.rule}: ${message}`);
  const listed = instances.map((each, index) => ({ host: "127.0.0.1", port: index + 1, ...each }));
  const listing = {
    ...INSTANCES.read({ instances: listed, service }, warn),
    inbound: ROUTING.read({ routing: { inbounds: rules } }, warn).inbound,
    outbound: [],
  };
  const real = polarisSelector("polaris");
  const source = { ...real.source, name: `fixed${sources++}`, watch: (_, sink) => sink.value(listing) };
  const proxy = await proxyWith({
    extension: { selectors: [asShared({ ...real, source })] },
    global: { namespace: "Test", env_name: "test", ...global },
    client: { ...NOTES, target: "polaris://notes", ...client },
    plugins: { selector: { polaris: { address_list: "127.0.0.1:1", ...selector } } },
    ...more,
  });
  async function reached(sent = {}, call = {}) {
    const metadata = new Map(Object.entries(sent).map(([key, value]) => [key, Buffer.from(value)]));
    proxy.sent.length = 0;
    for (let count = 0; count < 60; count++) {
      const each = rpcCall("/n.Notes/Get", { envelope: { ...NO_ENVELOPE, metadata }, ...call });
      const failure = await proxy.handler(each).then(
        () => undefined,
        (error) => error,
      );
      each.lifetime.finish();
      if (failure) return `${failure.code} ${failure.fullMessage}`;
    }
    return [...new Set(proxy.sent.map(({ port }) => port))].sort().join("");
  }
  return { ...proxy, reached, passedOver };
}

describe("routing rules", () => {
  test.each([
    ["not equal", { env: { type: "NOT_EQUALS", value: "prod" } }, "13"],
    ["in a list", { env: { type: "IN", value: "prod,dev" } }, "23"],
    ["not in a list", { env: { type: "NOT_IN", value: "prod,dev" } }, "1"],
    ["in a range", { build: { type: "RANGE", value: "8~30" } }, "23"],
    ["the caller's own", { env: { value_type: "PARAMETER" } }, "1"],
    ["a variable's", { env: { value: "OWN_ENV", value_type: "VARIABLE" } }, "3"],
  ])("a group's label may be %s", async (_, labels, ports) => {
    vi.stubEnv("OWN_ENV", "dev");
    onTestFinished(() => vi.unstubAllEnvs());
    expect(await (await gatewayWith({ rules: [rule({}, to(labels))] })).reached()).toBe(ports);
  });

  test.each([
    ["is isolated", to({ env: "test" }, { isolate: true }), {}],
    ["names an unset variable", to({ env: { value: "constructor", value_type: "VARIABLE" } }), {}],
    ["names a member of every object", to({ constructor: { type: "NOT_EQUALS", value: "x" } }), {}],
    ["contradicts callee_metadata", to({ env: "test" }), { callee_metadata: { env: "prod" } }],
  ])("a group that %s gives way to the next priority", async (_, group, client) => {
    const rules = [rule({}, group, to({ env: "prod" }, { priority: 1 }))];
    expect(await (await gatewayWith({ rules, client })).reached()).toBe("2");
  });

  test("hold at every door, and for streams", async () => {
    const gateway = await gatewayWith({ rules: [rule({ env: "test" }, to({ env: "test" }))] });
    for (let count = 0; count < 10; count++)
      for (const path of ["/n.Notes/Get", "/api/get", "/v1/notes/7", "/api/watch"]) await gateway.http(path);
    expect(gateway.sent).toHaveLength(40);
    expect(new Set(gateway.sent.map(({ mode, port }) => `${mode} ${port}`))).toEqual(new Set(["unary 1", "stream 1"]));
  });

  test("keep a call that is sent again among their instances", async () => {
    const unary = () =>
      Promise.reject(new BridgeError(Code.ConnectFailed, "down", { fault: "backend", retryable: true }));
    const gateway = await gatewayWith({
      rules: [rule({}, to({ env: { type: "IN", value: "test,dev" } }))],
      script: { unary },
    });
    expect(await gateway.reached()).toMatch(/^111/);
    expect(new Set(gateway.sent.map(({ port }) => port))).toEqual(new Set([1, 3]));
  });

  test.each([
    [{}, {}, /^131 .*no routing rule has an instance for the caller "" in Test, with env=test; .*failover: all/],
    [{ service_router: { failover: "all" } }, {}, /^123$/],
    [{ enable_servicerouter: false }, {}, /^123$/],
    [{}, { disable_servicerouter: true }, /^123$/],
  ])("with none for the caller, under %j and %j, calls meet %s", async (selector, client, outcome) => {
    const rules = [rule({ env: "prod" }, to({ env: "prod" }))];
    expect(await (await gatewayWith({ rules, selector, client })).reached()).toMatch(outcome);
  });

  test("name the group that keeps nothing", async () => {
    const gateway = await gatewayWith({ rules: [rule({}, to({ env: "test", build: "12" }))] });
    expect(await gateway.reached()).toContain("the routing rule r.main.g keeps no instance");
  });

  test.each([
    [false, {}, "1"],
    [true, {}, "2"],
    [true, { profile: "public" }, "1"],
    [true, { profile: "public", forward_headers: ["*"] }, "1"],
    [true, { profile: "public", forward_headers: ["trpc-*"] }, "1"],
    [true, { profile: "public", forward_headers: ["*", "selector-meta-uid"] }, "1"],
    [true, { profile: "public", forward_headers: ["selector-meta-env"] }, "2"],
    [true, { profile: "public", forward_headers: ["Selector-Meta-*"] }, "2"],
  ])(
    "with enable_trans_meta: %s on a listener with %j, a caller's label leads to %s",
    async (reads, listener, port) => {
      const rules = [rule({}, to({ env: { value_type: "PARAMETER" } }))];
      const gateway = await gatewayWith({ rules, listener, selector: { enable_trans_meta: reads } });
      expect(await gateway.reached({ "selector-meta-env": "prod" })).toBe(port);
      expect(await gateway.reached()).toBe("1");
    },
  );

  test("stay right for callers with more labels than are remembered", async () => {
    const rules = [rule({ uid: { type: "RANGE", value: "0~299" } }, to({ env: "dev" })), rule({}, to({ env: "prod" }))];
    const gateway = await gatewayWith({ rules, selector: { enable_trans_meta: true } });
    for (let uid = 0; uid < 600; uid++) {
      const call = rpcCall("/n.Notes/Get", {
        envelope: { ...NO_ENVELOPE, metadata: new Map([["selector-meta-uid", Buffer.from(String(uid))]]) },
      });
      await gateway.handler(call);
      call.lifetime.finish();
    }
    expect(gateway.sent.map(({ port }) => port).join("")).toBe("3".repeat(300) + "2".repeat(300));
  });

  test.each([
    [{ type: "REGEX", value: "(?=t)" }, "no look-around"],
    [{ type: "REGEX", value: "a".repeat(5000) }, "over 4096 characters"],
    [{ type: "REGEX", value_type: "PARAMETER" }, "its pattern from the caller"],
    [{ type: "RANGE", value: "a~b" }, "is no range"],
    [{ type: 9, value: "test" }, "the match type 9 is unknown"],
    [{ value: "test", value_type: 9 }, "the value type 9 is unknown"],
  ])("one that cannot be applied is passed over, and named (%#)", async (env, cause) => {
    const gateway = await gatewayWith({ rules: [rule({ env }, to({ env: "prod" })), rule({}, to({ env: "dev" }))] });
    expect([await gateway.reached(), gateway.passedOver]).toEqual([
      "3",
      [expect.stringMatching(`^r.main: .*${cause}`)],
    ]);
  });

  test("one that asks about the request, or hands it to another service, is named too", async () => {
    const rules = [rule({ "$header.uid": "7" }, to({})), rule({}, to({ env: "dev" }, { transfer: "x", name: "" }))];
    const gateway = await gatewayWith({ rules });
    expect([await gateway.reached(), gateway.passedOver]).toEqual([
      "3",
      [expect.stringMatching(/^r.main: .*\$header.uid/), expect.stringMatching(/^inbound rule 2: .*transfer/)],
    ]);
  });
});

describe("sets and places", () => {
  const at = (zone, more = {}) => ({ location: { region: "r", zone, campus: "c" }, ...more });
  const nearby = {
    service: { metadata: { "internal-enable-nearby": "true" } },
    selector: { instance_location: { region: "r", zone: "z", campus: "c" } },
  };
  const SETS = [{ metadata: inSet("a.b.1") }, { metadata: inSet("a.b.2") }, {}];

  test.each([
    ["set_name, with no instance in a set", { client: { set_name: "a.b.1" } }, /^123$/],
    ["set_name", { instances: SETS, client: { set_name: "a.b.1" } }, /^1$/],
    ["set_name of an empty set", { instances: SETS, client: { set_name: "a.b.3" } }, /no instance has set a.b.3/],
    ["the gateway's own set", { instances: SETS, global: { enable_set: "Y", full_set_name: "a.b.2" } }, /^2$/],
    [
      "set_name, as tRPC-Gateway has it",
      { instances: SETS, client: { set_name: "a.b.1" }, selector: { service_router: { sets: "setrouter" } } },
      /^123$/,
    ],
    ["the nearest", { ...nearby, instances: [at("y"), at("z")] }, /^2$/],
    ["the region, if the zone is unhealthy", { ...nearby, instances: [at("y"), at("z", { healthy: false })] }, /^1$/],
    ["the zone before a lower priority number", { ...nearby, instances: [at("y"), at("z", { priority: 5 })] }, /^2$/],
    [
      "a set before a place",
      { ...nearby, client: { set_name: "a.b.1" }, instances: [at("y", SETS[0]), at("z", SETS[0]), at("z")] },
      /^12$/,
    ],
  ])("%s", async (_, setup, outcome) => expect(await (await gatewayWith(setup)).reached()).toMatch(outcome));

  test("a plugin's set holds even where no instance is in one", async () => {
    expect(await (await gatewayWith()).reached({}, { steering: { setName: "a.b.1" } })).toMatch(/^131/);
  });
});

describe("check", () => {
  test.each([
    [{ debug: true }, "debug is ignored"],
    [{ logs: { level: "info" } }, "logs is ignored"],
    [{ cluster_service: { discover: "x" } }, "cluster_service is ignored"],
    [{ bind_ip: "127.0.0.1" }, "bind_ip is ignored"],
    [{ report_timeout: "1ms" }, "report_timeout is ignored"],
    [{ enable_canary: false }, "enable_canary is ignored"],
    [{ circuitbreaker: { errorRate: { requestVolumeThreshold: 5 } } }, "requestVolumeThreshold is ignored"],
    [{ instance_location: { zone: "z" } }, "nearby routing is off"],
    [{ service_router: { nearby_matchlevel: "zone" } }, "nearby routing is off"],
    [{ service_router: { nearby_matchlevel: "city" } }, "expected one of region, zone, campus"],
    [{ enable_trans_meta: "maybe" }, "the default applies"],
  ])("warns of %j, and the section still counts", async (selector, warning) => {
    const gateway = await gatewayWith({ selector });
    expect([gateway.warnings, await gateway.reached()]).toEqual([[expect.stringContaining(warning)], "123"]);
  });

  test.each([
    ["fasthttp", undefined, 1],
    ["fasthttp", "always", 0],
    ["http", undefined, 0],
  ])("on a %s listener, with sets: %s, gives %i warnings of set_name", async (protocol, sets, count) => {
    const setup = { listener: { protocol }, client: { set_name: "a.b.1" }, selector: { service_router: { sets } } };
    expect((await gatewayWith(setup)).warnings.filter((text) => text.includes("narrows this target"))).toHaveLength(
      count,
    );
  });
});
