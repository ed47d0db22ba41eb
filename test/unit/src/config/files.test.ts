// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the files' own syntax for variables
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { load } from "js-yaml";
import { describe, expect, test, vi } from "vitest";
import { formatProblem, Problems, sorted } from "../../../../src/files/problems.ts";
import { loadPlan } from "../../../../src/server/plan.ts";
import { standardRegistry } from "../../../../src/server/registry.ts";
import { DEMO_PROTOS, dataPath, folderWith, ROOT } from "../../../support/files.ts";

const CLIENT = "client:\n  - {name: a, target: 'ip://127.0.0.1:1'}\n";
const TARGET = "target_service: [{service: a}]";

async function planOf(router, more = {}) {
  const folder = folderWith({ "router.yaml": router, ...more });
  const problems = new Problems();
  const flags = { router: join(folder, "router.yaml"), conf: more["trpc_go.yaml"] && join(folder, "trpc_go.yaml") };
  const plan = await loadPlan(flags, standardRegistry(), problems).catch((error) => expect(error.code).toBe(1001));
  const lines = (list) => sorted(list).map((problem) => formatProblem(problem).replaceAll(`${folder}/`, ""));
  return { ...plan, errors: lines(problems.errors), warnings: lines(problems.warnings) };
}

describe("files as people save them", () => {
  const clean = `# 你好\nrouter:\n  - method: /a/\n    strip_path: true\n    target_service:\n      - {service: a, weight: 10}\n${CLIENT}`;
  test.each([
    ["a BOM", `\ufeff${clean}`],
    ["CRLF", clean.replaceAll("\n", "\r\n")],
    ["UTF-16LE", Buffer.from(`\ufeff${clean}`, "utf16le")],
    ["UTF-16BE", Buffer.from(`\ufeff${clean}`, "utf16le").swap16()],
    ["GBK comments", Buffer.from(clean.replace("你好", "\xc4\xe3\xba\xc3"), "latin1")],
    ["quoted numbers and YAML 1.1's booleans", clean.replace("10", '"10"').replace("true", "Yes")],
    [
      "brackets that close under their key",
      `router:\n  - method: /a/\n    strip_path: true\n    target_service: [\n    {service: a, weight: 10}, # it's ]\n    ]\n${CLIENT}`,
    ],
    ["type tags", clean.replace("10", "!!int 10")],
    [
      "anchors and merge keys",
      `x-base: &base {strip_path: true, method: /b}\nx-to: &to {service: a, weight: 10}\nrouter:\n  - <<: *base\n    method: /a/\n    target_service: [*to]\n${CLIENT}`,
    ],
  ])("%s", async (_, content) => {
    const { router, errors, warnings } = await planOf(content);
    expect([...errors, ...warnings]).toEqual([]);
    expect(router.routes).toMatchObject([{ label: "/a/", targets: [{ service: "a", weight: 10, strip: true }] }]);
  });
});

test("lines that Go's parser takes with too little indentation change no value, and no error's line", async () => {
  const ids = ['"a\n[b"', "|\n      x: [\n      1\n      ]", "it's"];
  const routes = ids.map(
    (id, index) => `  - method: /${index}\n    id: ${id}\n    target_service: [\n{service: a}\n]\n`,
  );
  const { router } = await planOf(`router:\n${routes.join("")}${CLIENT}`);
  expect(router.routes.map(({ id }) => id)).toEqual(["a [b", "x: [\n1\n]\n", "it's"]);
  expect((await planOf(`router:\n${routes.join("").replace("/2", "[]")}${CLIENT}`)).errors).toEqual([
    expect.stringMatching(/^router.yaml:16:5: /),
  ]);
  expect((await planOf(`router:\n  - method: /a\n    host: [a\n    id: b\n${CLIENT}`)).errors).toEqual([
    expect.stringMatching(/^router.yaml:4:.*brackets/),
  ]);
});

test("variables, their defaults, and one that is not set", async () => {
  vi.stubEnv("BRIDGE_SET", "/set");
  const ids = ["${BRIDGE_UNSET:-a b}", "${BRIDGE_SET:-no}", "x${BRIDGE_UNSET}", "$BRIDGE_SET"];
  const { router, warnings } = await planOf(
    `router: # \${IN_A_COMMENT}\n${ids.map((id, index) => `  - {method: /${index}, id: "${id}", ${TARGET}}\n`).join("")}${CLIENT}`,
  );
  expect(router.routes.map(({ id }) => id)).toEqual(["a b", "/set", "x", "$BRIDGE_SET"]);
  expect(warnings).toEqual([expect.stringMatching(/^router.yaml:4:\d+: the variable BRIDGE_UNSET is not set/)]);
});

test("all errors of a file come at once, each with its line and fix", async () => {
  const { errors } = await planOf(`router:
  - method: /a
    target_service: [{service: shopp}]
  - method: "(?=x)"
    is_regexp: true
    target_service: [{service: shop, weight: lots}]
  - method: "(?=x)"
    is_regexp: true
    rule: {conditions: [{key: a, val: b, oper: "=="}], expression: 0&&1}
    target_service: [{service: shop}, {service: shop}]
  - id: nameless
    target_service: [[shop]]
  - {method: /b, plugins: [{name: my_auth}], target_service: [{service: shop}]}
client:
  - name: shop
    protocol: grcp
    target: ip://127.0.0.1:1
`);
  expect(errors).toEqual([
    'router.yaml:3:23: there is no client named "shopp"; did you mean "shop"?',
    'router.yaml:6:38: weight: expected a whole number from 0 to 2147483647, got "lots"',
    expect.stringMatching(/^router.yaml:7:5: .*RE2/),
    expect.stringMatching(/^router.yaml:9:\d+: expression: expected the index of one of the 1 conditions/),
    "router.yaml:10:5: several targets need weights; give one a weight above 0",
    "router.yaml:12:22: service: expected text, got a list",
    'router.yaml:13:28: the plugin "my_auth" is unknown; if it is your own, name its file under modules; did you mean "key_auth"?',
    'router.yaml:16:5: protocol: expected one of trpc, grpc, fasthttp, http, tcp, udp, got "grcp"; did you mean "grpc"?',
  ]);
});

test.each([
  ["router:\n\t- method: /a", /^router.yaml:2:.*indent with spaces/],
  ["router: []\nrouter: []", /^router.yaml:2:.*remove one of the two keys/],
  ["- a\n- b", /^router.yaml:1:1: the file: expected a map of keys, got a list/],
  [
    `a: &a [1,1,1,1,1,1,1,1,1,1]\n${[..."bcdefgh"].map((name, index) => `${name}: &${name} [${Array(10).fill(`*${"abcdefg"[index]}`)}]`).join("\n")}`,
    /aliases expand beyond/,
  ],
  ["client: [{name: a, target: 'ip://a:1', expose: true}]", /expose needs a schema/],
  [
    `client: [{name: a, target: 'ip://a:1', expose: [trpc.demo.probe.Prob], proto: {paths: ["${DEMO_PROTOS}"]}}]`,
    /did you mean "trpc.demo.probe.Probe"/,
  ],
  [
    `router: [{method: /a, hash_key: a, hash_key_in: json, request_buffering: false, ${TARGET}}]\n${CLIENT}`,
    /must hold it/,
  ],
])("%.50j is refused", async (text, message) =>
  expect((await planOf(text)).errors).toEqual([expect.stringMatching(message)]),
);

test("what tRPC-Gateway loads in silence draws warnings", async () => {
  const { errors, warnings } = await planOf(`router:
  - {method: /a, strip_paht: true, ${TARGET}}
  - {method: /a, ${TARGET}}
  - {method: /b, rule: {conditions: [{key: a, val: b, oper: like}]}, ${TARGET}}
  - {method: GET, ${TARGET}}
${CLIENT}  - {name: unused}`);
  expect(errors).toEqual([]);
  const expected = [
    /:2:18: .*"strip_paht".*did you mean "strip_path"/,
    /:3:.*never reached.*router.yaml:2/,
    /:4:.*"like" is unknown/,
    /:4:.*no expression/,
    /:5:.*verbs go in http_method/,
  ];
  expect(warnings).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
});

test("router.d comes first, and expose can choose", async () => {
  const { router } = await planOf(
    `router: [{method: /main, ${TARGET}}]\nclient: [{name: a, target: "ip://a:1", proto: {paths: ["${DEMO_PROTOS}"]}, expose: [trpc.demo.greeter.Greeter, trpc.demo.probe.Probe/Echo]}]`,
    {
      "router.d/2.yaml": `router: [{method: /2, ${TARGET}}]`,
      "router.d/1": `router: [{method: /1, ${TARGET}}]`,
      "router.d/.1.swp": "\0",
    },
  );
  expect(router.routes.map(({ label }) => label)).toEqual([
    "/1",
    "/2",
    "/main",
    "/trpc.demo.greeter.Greeter/SayHello",
    "/api/hello",
    "/trpc.demo.probe.Probe/Echo",
  ]);
});

describe("a trpc_go.yaml with every key", () => {
  const framework = readFileSync(dataPath("every-key.yaml"), "utf8");
  const schema = new Ajv({
    inlineRefs: false,
    code: { optimize: false },
    allowUnionTypes: true,
    allErrors: true,
  }).compile(JSON.parse(readFileSync(join(ROOT, "config/schema.json"), "utf8")));

  test("loads, and lends a client its settings but not its timeout", async () => {
    const { listeners, clients, errors, warnings } = await planOf(`router: [{method: /a, ${TARGET}}]\n${CLIENT}`, {
      "trpc_go.yaml": framework,
    });
    expect([errors, warnings.filter((text) => !/: \w+ is ignored: /.test(text))]).toEqual([
      [],
      [expect.stringContaining('got "4096"; as in tRPC-Gateway, the default applies')],
    ]);
    expect(warnings.flatMap((text) => /: (\w+) is ignored: /.exec(text)?.[1] ?? []).join(" ")).toBe(
      "rpcz overload_ctrl serialization caller_skip name_key caller_key stacktrace_key function_key",
    );
    expect(
      listeners.map(({ options, timeoutMs }) => [
        options.address,
        options.maxRequestBytes,
        options.maxHeaderBytes,
        timeoutMs,
      ]),
    ).toEqual([
      [{ host: "127.0.0.2", port: 8080 }, 4 << 20, 1 << 20, 1000],
      [{ host: "::1", port: 8081 }, 128 << 20, 1 << 20, 500],
    ]);
    const { format, entry, target } = clients.get("a");
    expect([format.serializer.name, format.compressor.name, entry.timeout, target.lookup.service]).toEqual([
      "json",
      "gzip",
      undefined,
      "127.0.0.1:1",
    ]);
  });

  test("satisfies the editors' schema, as do the other samples; a misspelt key does not", () => {
    const samples = [framework, readFileSync(dataPath("routing/router.yaml"), "utf8")];
    for (const name of readdirSync(join(ROOT, "config")).filter((each) => each.endsWith(".yaml")))
      samples.push(readFileSync(join(ROOT, "config", name), "utf8"));
    for (const sample of samples) expect(schema(load(sample)) || schema.errors).toBe(true);
    expect(schema({ router: [{ methd: "/a" }] })).toBe(false);
  });
});
