// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the files' own syntax for variables
import { join } from "node:path";
import { Ajv } from "ajv";
import { load } from "js-yaml";
import { describe, expect, test } from "vitest";
import { configurationJsonSchema } from "../../../../src/config/json-schema.ts";
import { parseMilliseconds, parseSize } from "../../../../src/config/values.ts";
import { draftOf, filledIn } from "../../../../src/console/edit/form.ts";
import { formatProblem, Problems, sorted } from "../../../../src/files/problems.ts";
import { loadPlan } from "../../../../src/server/plan.ts";
import { BUILT_IN_PLUGINS, standardRegistry } from "../../../../src/server/registry.ts";
import { runHere } from "../../../support/command.ts";
import { DEMO_PROTOS, folderWith } from "../../../support/files.ts";

const LISTENER = "server: {service: [{protocol: http, address: '127.0.0.1:8080'}]}\n";
const ROUTE = "router: [{method: /a, target_service: [{service: a}]}]\n";
const CLIENT = "client: [{name: a, target: 'ip://127.0.0.1:1'}, {name: b, target: 'ip://127.0.0.1:2'}]\n";
const editorSchema = new Ajv({ inlineRefs: false, code: { optimize: false }, allowUnionTypes: true }).compile(
  configurationJsonSchema(BUILT_IN_PLUGINS),
);

async function planOf(text, flags = {}) {
  const folder = folderWith({ "gateway.yaml": text ?? "" });
  const problems = new Problems();
  const sources = text === undefined ? flags : { conf: join(folder, "gateway.yaml"), ...flags };
  const plan = await loadPlan(sources, standardRegistry(), problems).catch((error) => expect(error.code).toBe(1001));
  const lines = (list) => sorted(list).map((each) => formatProblem(each).replaceAll(`${folder}/gateway.yaml:`, ""));
  return { ...plan, problems: [...lines(problems.errors).map((line) => `error ${line}`), ...lines(problems.warnings)] };
}

/** Loads with no problem, and an editor finds none either. */
async function clean(text) {
  const plan = await planOf(text);
  expect(plan.problems).toEqual([]);
  expect(editorSchema(load(text)) || editorSchema.errors).toBe(true);
  return plan;
}

const withClient = (keys) => `${LISTENER}${ROUTE}client: [{name: a, ${keys}}]`;
const withRoute = (keys) => `${LISTENER}${CLIENT}router: [{${keys}}]`;
const withListener = (keys) => `${ROUTE}${CLIENT}server: {service: [{${keys}}]}`;

describe("a target", () => {
  test.each([
    ["target: 127.0.0.1:9000", "trpc ip 127.0.0.1:9000"],
    ["target: 'localhost:9000', protocol: GRPC", "grpc ip localhost:9000"],
    ["target: ['a:1', 'b:2;weight=3']", "trpc ip a:1,b:2;weight=3"],
    ["target: '[::1]:9000'", "trpc ip [::1]:9000"],
    ["target: 'IP://a:1/'", "trpc ip a:1"],
    ["target: 'trpc://a:1'", "trpc ip a:1"],
    ["target: 'trpcs://a:1'", "trpc ip a:1 tls"],
    ["target: 'GRPC://a:1,grpc://b:2'", "grpc ip a:1,b:2"],
    ["target: 'grpcs://a'", "grpc ip a:443 tls"],
    ["target: 'http://a/'", "fasthttp ip a:80"],
    ["target: 'https://a'", "fasthttp ip a:443 tls"],
    ["target: 'https://a:8443', protocol: grpc", "grpc ip a:8443 tls"],
    ["target: 'tcp://a:1', protocol: grpc", "grpc ip a:1"],
    ["target: 'dns:///a:1'", "trpc dns a:1"],
    ["target: 'dns:a:1'", "trpc dns a:1"],
    ["target: 'dns:53'", "trpc ip dns:53"],
    ["target: 'passthrough:///a:1'", "trpc ip a:1"],
    ["target: 'ipv4:10.0.0.1:1,10.0.0.2:1'", "trpc ip 10.0.0.1:1,10.0.0.2:1"],
    ["target: 'unix:/run/a.sock'", "trpc unix /run/a.sock"],
    ["target: 'unix:///run/a.sock'", "trpc unix /run/a.sock"],
  ])("%s is %s", async (keys, expected) => {
    const { back, target, connection } = (await clean(withClient(keys))).clients.get("a");
    const words = [back.name, target.selector.name, target.lookup.service, connection.tls?.verify ? "tls" : []];
    expect(words.flat().join(" ")).toBe(expected);
  });

  test("udp:// sets the network", async () => {
    const { clients } = await clean(withClient("target: 'udp://a:1', protocol: trpc"));
    expect(clients.get("a").connection.network).toBe("udp");
  });

  test("keeps the client's own ca_cert, and grpc:// with expose asks for the schema", async () => {
    const { clients } = await clean(withClient("target: 'grpcs://a:1', ca_cert: NONE, expose: true"));
    expect(clients.get("a")).toMatchObject({ reflects: true, connection: { tls: { verify: false } } });
  });

  test.each([
    ["target: trpc.shop.Cart", /write HOST:PORT, or a selector/],
    ["target: 'http://a:1/api'", /no path; .*rewrite/],
    ["target: 'http://me:secret@a:1'", /^(?!.*secret).*no user or password/],
    ["target: 'grpc://a:1', protocol: trpc", /grpc:\/\/ means protocol: grpc/],
    ["target: 'tcp://a:1'", /set protocol/],
    ["target: 'grpc://a:1', stream_target: 'grpcs://a:2'", /grpcs:\/\/ means protocol: grpc with TLS/],
  ])("%s says what to write", async (keys, message) =>
    expect((await planOf(withClient(keys))).problems).toEqual([expect.stringMatching(message)]),
  );
});

describe("a value for a list of one, and a name for a map", () => {
  test.each(["a", "[a]", "{service: a}", "[{service: a}]"])("target_service: %s", async (written) => {
    const { router } = await clean(withRoute(`method: /a, target_service: ${written}`));
    expect(router.routes[0].targets).toMatchObject([{ service: "a" }]);
  });

  test.each([`"${DEMO_PROTOS}"`, `["${DEMO_PROTOS}/probe.proto", "${DEMO_PROTOS}/greeter.proto"]`])(
    "proto: %s",
    async (written) => {
      const { clients } = await clean(withClient(`target: 'a:1', proto: ${written}`));
      expect([...clients.get("a").schema.methodsByName.keys()]).toEqual(
        expect.arrayContaining(["/trpc.demo.probe.Probe/Echo", "/api/hello"]),
      );
    },
  );

  test("a whole file with no list in it", async () => {
    const { configuration, listeners, operations, clients, router } = await clean(`
server:
  service: {address: "http://127.0.0.1:8080"}
  admin: http://127.0.0.1:9028
  tracing: http://127.0.0.1:4318
plugins: cors
client: {name: a, target: "http://a", health_check: /ready, plugins: {name: rate_limit, props: {limit: 5}}}
router:
  method: /a
  target_service: a
  rule: {conditions: {key: k, oper: IN, val: "1,2"}, expression: "0"}
`);
    expect(listeners.map(({ front, options }) => [front.name, options.address.port])).toEqual([["http", 8080]]);
    expect(operations).toMatchObject({
      admin: { address: { port: 9028 } },
      tracing: { url: "http://127.0.0.1:4318/v1/traces" },
    });
    expect(configuration.plugins).toMatchObject([{ name: "cors" }]);
    expect(clients.get("a")).toMatchObject({
      policy: { healthCheck: { path: "/ready" } },
      entry: { plugins: [{ name: "rate_limit" }] },
    });
    expect(["2", "3"].map((value) => router.routes[0].rule.holds({ get: () => value }))).toEqual([true, false]);
  });

  test("one plugin at the top of a file is not taken for the framework's map", async () => {
    const { configuration } = await clean(
      `${LISTENER}${ROUTE}${CLIENT}plugins: {name: ip_restriction, props: {allow: "10.0.0.0/8, ::1"}}`,
    );
    expect(configuration.plugins).toMatchObject([{ name: "ip_restriction" }]);
  });

  test("weights by name say what to write", async () =>
    expect(
      (await planOf(`${LISTENER}${CLIENT}router: {method: /a, target_service: {a: 9, b: 1}}`)).problems,
    ).toContainEqual(expect.stringMatching(/^error .*write \{service: NAME, weight: N\}/)));

  test.each(["{secret: s, issuer: i}", "true", "{}", "[a]", ""])(
    "the key in plugins: {jwt: %s} turns nothing on, and says so",
    async (value) => {
      const text = `${LISTENER}${ROUTE}${CLIENT}plugins: {jwt: ${value}}`;
      expect((await planOf(text)).problems).toEqual([expect.stringMatching(/^4:11: this does not turn jwt on/)]);
      expect((await planOf(text, { public: true })).problems).toEqual([expect.stringMatching(/^error /)]);
    },
  );

  test("keys are checked, at their own lines, in the short spellings too", async () => {
    const text = `${LISTENER}${CLIENT}router:\n  method: /a\n  target_service:\n    service: a\n    wieght: 1\n`;
    expect((await planOf(text)).problems).toEqual([expect.stringMatching(/^7:5: .*did you mean "weight"/)]);
    expect(editorSchema(load(text))).toBe(false);
  });

  test("an empty item among plugins is still an error", async () => {
    const { problems } = await planOf(withRoute("method: /a, target_service: a, plugins: [~]"));
    expect(problems).toEqual([expect.stringMatching(/^error .*plugins: expected a map/)]);
  });

  test("false turns off what true turns on", async () => {
    const check = async (value) =>
      (await clean(withClient(`target: 'a:1', health_check: ${value}`))).clients.get("a").policy.healthCheck;
    expect([await check("true"), await check("false")]).toEqual([expect.objectContaining({ failures: 2 }), undefined]);
  });

  test("the console's form reads a bare target, and keeps it bare while it can", () => {
    const yaml = "- method: /a\n  target_service: shop # main\n";
    const { form } = draftOf(yaml);
    expect(form.targets).toEqual([{ service: "shop", weight: "", index: 0 }]);
    expect(filledIn(yaml, form)).toBe(yaml);
    const edited = (...targets) => filledIn(yaml, { ...form, targets });
    expect(edited({ service: "next", weight: "", index: 0 })).toBe(yaml.replace("shop", "next"));
    const two = edited({ service: "shop", weight: "9", index: 0 }, { service: "next", weight: "1" });
    expect(load(two)[0].target_service).toEqual([
      { service: "shop", weight: 9 },
      { service: "next", weight: 1 },
    ]);
  });
});

describe("letter case, units and addresses", () => {
  test.each([
    ["protocol: HTTP, address: ':80', profile: Public", "http 0.0.0.0 80"],
    ["protocol: gRPC, address: '*:80', profile: public", "http 0.0.0.0 80"],
    ["address: 'trpc://127.0.0.1:80'", "trpc 127.0.0.1 80"],
    ["address: 'tcp://127.0.0.1:80/', protocol: FastHTTP", "fasthttp 127.0.0.1 80"],
    ["ip: '[::1]', port: 80", "trpc ::1 80"],
  ])("a listener with %s", async (keys, expected) => {
    const [{ front, options }] = (await clean(withListener(keys))).listeners;
    expect([front.name, options.address.host, options.address.port].join(" ")).toBe(expected);
  });

  test.each([
    ["true", "/openapi.json"],
    ["docs/api.json", "/docs/api.json"],
    ["false", undefined],
  ])("openapi: %s", async (written, path) => {
    const { listeners } = await clean(withListener(`address: 'http://127.0.0.1:80', openapi: ${written}`));
    expect(listeners[0].entry.openapi).toBe(path);
  });

  test("https:// with no certificate is refused", async () =>
    expect((await planOf(withListener("address: 'https://127.0.0.1:443'"))).problems).toEqual([
      expect.stringMatching(/^error .*needs a certificate/),
    ]));

  test("keywords and percentages", async () => {
    const keys =
      "loadbalance: Round-Robin, compression: NONE, retry: {budget: 10%}, circuitbreaker: {failure_rate: 30%}";
    const { policy, format } = (await clean(withClient(`target: 'a:1', serialization: JSON, ${keys}`))).clients.get(
      "a",
    );
    expect(policy).toMatchObject({ balancer: "round_robin", retryRatio: 0.1, breaker: { failureRate: 30 } });
    expect([format.serializer.name, format.compressor]).toEqual(["json", undefined]);
  });

  test("flags", async () => {
    const flags = ["--upstream", "GRPC://127.0.0.1:1", "--json-preset", "REST", "--listen", "http://127.0.0.1:80"];
    expect(await runHere(["check", ...flags, "--proto", DEMO_PROTOS, "--timeout", "2 Sec"])).toMatchObject({
      code: 0,
      stderr: "",
    });
    const { configuration } = await planOf(undefined, {
      upstream: "https://a",
      cors: ["https://a.com, https://b.com"],
    });
    expect(configuration.plugins[0].props.allow_origins).toEqual(["https://a.com", "https://b.com"]);
  });

  test.each([
    ["5S", 5000],
    ["1.1s", 1100],
    [".5 s", 500],
    ["2 minutes", 120_000],
    ["1h 30min", 5_400_000],
    ["1d", 86_400_000],
    ["1500us", 2],
    ["1,5s", undefined],
    ["1m30", undefined],
    ["5 parsecs", undefined],
    ["30d", undefined],
  ])("the time %s", (text, ms) => expect(parseMilliseconds(text)).toBe(ms));

  test.each([
    ["10 MB", 10 << 20],
    ["4Mi", 4 << 20],
    ["2 kilobytes", 2048],
    ["1_024 bytes", 1024],
    ["1,024", undefined],
  ])("the size %s", (text, bytes) => expect(parseSize(text)).toBe(bytes));

  test("keys that count in their own unit take others", async () => {
    const writer = "{writer: file, level: WARNING, writer_config: {filename: a.log, max_size: 1G, max_age: 2 weeks}}";
    const { configuration } = await clean(`${LISTENER}${ROUTE}${CLIENT}plugins: {log: {default: ${writer}}}`);
    expect(configuration.logWriters).toMatchObject([{ level: "warn", writer_config: { max_size: 1024, max_age: 14 } }]);
  });
});

describe("routes", () => {
  test.each([
    ['host: "a.com, B.com"', { hosts: ["a.com", "b.com"] }],
    ["host: 'https://a.com/'", { hosts: ["a.com"] }],
    ["host: ['https://a.com:443', 'http://a.com:8080']", { hosts: ["a.com", "a.com:8080"] }],
    ["host: '*.bücher.example'", { hosts: ["*.xn--bcher-kva.example"] }],
    ["http_method: 'get, Post'", { verbs: ["GET", "POST"] }],
    ["http_method: ANY", { verbs: [] }],
  ])("%s", async (keys, expected) =>
    expect((await clean(withRoute(`method: /a, target_service: a, ${keys}`))).router.routes[0]).toMatchObject(expected),
  );

  test.each([
    ["method: '/z/:id'", "write /z/{id}"],
    ["method: '/z/{a}/<path:rest>'", "write /z/{a}/{rest=**}"],
    ["method: '/z/{rest...}'", "write {rest=**}"],
    ["method: '/y, /z'", "a route for each"],
    ["method: GET /z", "write method: /z and http_method: GET"],
    ["method: 'https://a.com/z'", "write method: /z and host: a.com"],
    ["method: '/z/[0-9]+'", "set is_regexp"],
    ["method: '/z?a=1'", "under rule"],
    ["method: /z, host: .a.com", 'write "*.a.com"'],
    ["method: /z, host: a.com/z", "a path does not belong"],
    ["method: /z, host: '*'", "leave the key out"],
    ["method: /z/, rewrite: /y/$1", "nothing filled in"],
    ["match: {paths: /z/*}", "a plain prefix"],
    ["match: {paths: z}", 'start it with "/"'],
    ["match: {methods: GETT}", 'did you mean "GET"'],
    ["match: {snis: a.com}", "needs a listener with TLS"],
    ["match: {ports: '81, 82'}", "no listener has the port 81 or 82"],
    ["match: {headers: {x-a: []}}", "the values that it may have"],
    ["method: /z, rule: {conditions: {oper: '==', val: a}, expression: '0'}", "name a parameter as key"],
  ])("%s draws a warning", async (keys, advice) => {
    const { problems } = await planOf(withRoute(`${keys}, target_service: a`));
    expect(problems).toEqual([expect.stringContaining(advice)]);
    expect(problems[0]).not.toMatch(/^error/);
  });

  test("a server name with a port draws a warning", async () =>
    expect((await planOf(withRoute("match: {snis: 'a.com:443'}, target_service: a"))).problems).toContainEqual(
      expect.stringContaining("has no port"),
    ));

  test("a blank weight beside others draws a warning, and 0 does not", async () => {
    const targets = (weight) => `target_service: [{service: a, weight: ${weight}}, {service: b, weight: 10}]`;
    expect((await planOf(withRoute(`method: /a, ${targets("")}`))).problems).toEqual([
      expect.stringContaining('"a" has no weight, so it gets no calls'),
    ]);
    await clean(withRoute(`method: /a, ${targets(0)}`));
  });
});

describe("YAML", () => {
  const file = `${LISTENER}${CLIENT}router:\n  - method: /a\n    id: x\n    target_service: a\n`;

  test.each([
    ["router:\n", "router:\u00a0\n", /^error 3:8: .*no-break space \(U\+00A0\)/],
    ["method: /a", "method:\u00a0/a", /^error 4:12: .*no-break space/],
    ["    id", "\u00a0\u00a0\u00a0\u00a0id", /5:1: .*no-break space/],
    ["id: x", "id： x", /^error 5:7: .*full-width colon/],
    ["  - method", "  – method", /^error 4:3: .*typographic dash/],
    ["/a\n", "/a\u200b\n", /^4:15: .*invisible character \(U\+200B\)/],
    ["id: x", "id: “x”", /^5:9: .*curly quote/],
  ])("%j as %j names the character", async (plain, pasted, message) =>
    expect((await planOf(file.replace(plain, pasted))).problems).toContainEqual(expect.stringMatching(message)),
  );

  test("such a character far above a syntax error is not blamed for it", async () => {
    const { problems } = await planOf(`x-note: “a”\n${file}\tid: y\n`);
    expect(problems).toEqual([expect.stringMatching(/^error 8:.*indent with spaces/)]);
  });

  test.each([
    ["such characters in comments, quotes and words", file.replace("id: x", 'id: "a\u00a0" # 说明：\u3000“a”')],
    ["a directive and markers", `%YAML 1.1\n---\n${file}...\n`],
    ["an empty document first", `---\n# A licence.\n---\n${file}---\n`],
    ["explicit keys", file.replace("id: x", "? id\n    : x")],
    ["tags", file.replace("id: x", "id: !!timestamp 2024-01-01").replace("router:", "router: !!seq")],
    ["verbatim tags", file.replace("id: x", "id: !<tag:yaml.org,2002:int> 7")],
    ["tabs between a key and its value", file.replace("id: x", "id:\tx\t# note")],
    ["a folded value", file.replace("method: /a", "method: >-\n      /a")],
    [
      "a block value with its line break",
      file.replace("target_service: a", "target_service: a\n    host: |\n      a.com\n      b.com"),
    ],
    ["an anchor used again", `x-a: &n [a]\nx-b: &n a\n${file.replace("service: a\n", "service: *n\n")}`],
    ["JSON", JSON.stringify(load(file), undefined, "\t")],
  ])("%s", async (_, text) => {
    const { problems, router } = await planOf(text);
    expect(problems).toEqual([]);
    expect(router.routes).toMatchObject([{ label: "/a", targets: [{ service: "a" }] }]);
    expect(router.routes[0].place.line).toBeGreaterThan(3);
  });
});

test("an editor checks selectors, registries and the built-in plugins' props, and leaves a module's alone", () => {
  const onRoute = (name, props) => ({ router: { method: "/", target_service: "a", plugins: [{ name, props }] } });
  const good = [
    onRoute("rate_limit", { limit: 5, per: "1s", by: "address" }),
    onRoute("response_transformer", { remove_json: { keys: "cost" } }),
    onRoute("own", { any: 1 }),
    { plugins: { selector: { polaris: { address_list: "a:1" }, dns: null, own: { any: 1 } } } },
  ];
  const bad = [
    onRoute("rate_limit", { limt: 5 }),
    { plugins: { global: { name: "cors", props: { allow_origin: "a" } } } },
    { plugins: { selector: { polaris: { address_list: "a:1", tokn: "t" } } } },
    { plugins: { registry: { etcd: { address: "a:1", service: { name: "a", tll: 5 } } } } },
  ];
  expect(good.filter((file) => !editorSchema(file))).toEqual([]);
  expect(bad.filter((file) => editorSchema(file))).toEqual([]);
});
