// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the files' own syntax for variables
import { rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { loadConfiguration } from "../../../../src/config/load.ts";
import { checkReach } from "../../../../src/console/edit/reach.ts";
import { ROUTES_KEY } from "../../../../src/etcd/routes.ts";
import { Inputs } from "../../../../src/files/inputs.ts";
import { Pace } from "../../../../src/files/pace.ts";
import { formatProblem, Problems } from "../../../../src/files/problems.ts";
import { loadPlan } from "../../../../src/server/plan.ts";
import { standardRegistry } from "../../../../src/server/registry.ts";
import { runHere } from "../../../support/command.ts";
import { folderWith } from "../../../support/files.ts";

afterEach(() => vi.unstubAllEnvs());

const CLIENT = "client: [{name: a, target: 'ip://127.0.0.1:1'}]\n";
const TARGET = "target_service: [{service: a}]";
const SECRETS = [
  ...["abc #rest", "*Zq8", "&anchor", "!tag x", "a: b", "- a", "| x", "> x", "%x", "@x", "`x", "? x", "x:", "#"],
  ...[`a"b'c`, "back\\slash\\n", "two\nlines: here", "a}b]c", "${OTHER}", "$&", "пароль"],
];

async function valueIn(text, files = {}, problems = new Problems()) {
  const router = join(folderWith({ "router.yaml": text, ...files }), "router.yaml");
  return (await loadConfiguration({ router }, problems, new Pace("whole"))).documents[0].value["x-it"];
}

async function problemsOf(text, files = {}) {
  const folder = folderWith({ "router.yaml": text, ...files });
  const problems = new Problems();
  await loadPlan({ router: join(folder, "router.yaml") }, standardRegistry(), problems).catch(() => undefined);
  return [...problems.errors, ...problems.warnings].map((each) => formatProblem(each).replaceAll(`${folder}/`, ""));
}

const everyStyle = (name) => `# ${name} in a comment
x-it:
  plain: ${name} # and after it
  double: "${name}"
  single: '${name}'
  flow: {a: ${name}, b: [${name}, "${name}"]}
  list:
    - ${name}
  block: |-
    ${name}
  part: Bearer ${name}.
`;
const inEveryStyle = (secret) => ({
  ...{ plain: secret, double: secret, single: secret, flow: { a: secret, b: [secret, secret] } },
  ...{ list: [secret], block: secret, part: `Bearer ${secret}.` },
});

describe("a secret is one whole value", () => {
  test.each(SECRETS)("%j, from a variable", async (secret) => {
    vi.stubEnv("KEY", secret);
    expect(await valueIn(everyStyle("${KEY}"))).toEqual(inEveryStyle(secret));
  });

  test.each([...SECRETS, "[a, b]", "a, b", '"quoted"', " spaced ", "null", "{a: b}"])(
    "%j, from a file",
    async (secret) => {
      expect(await valueIn(everyStyle("${file:my key}"), { "my key": `${secret}\n` })).toEqual(inEveryStyle(secret));
    },
  );

  test("any text, from a variable in quotes", () =>
    fc.assert(
      fc.asyncProperty(fc.string({ minLength: 1 }), async (secret) => {
        vi.stubEnv("KEY", secret);
        expect(await valueIn(`x-it: ["\${KEY}", {a: '\${KEY}'}]`)).toEqual([secret, { a: secret }]);
      }),
      { numRuns: 60, seed: 1 },
    ));

  test("one that looks like a list, where one value is wanted", async () => {
    vi.stubEnv("KEY", "[a, b]");
    const router = join(folderWith({ r: `router: [{method: /a, id: \${KEY}, ${TARGET}}]\n${CLIENT}` }), "r");
    expect((await loadConfiguration({ router }, new Problems())).routes[0].id).toBe("[a, b]");
  });
});

test.each([
  ["x-it: ${V}", "8080", "8080"],
  ["x-it: ${V}", "10.0.0.0/8\n", "10.0.0.0/8"],
  ["x-it: ${V}", "[a, 'b c']", ["a", "b c"]],
  ["x-it: ${V}", '{"a": [1]}', { a: ["1"] }],
  ["x-it: ${V}", "\n  - a\n  - b", ["a", "b"]],
  ["x-it: [z, ${V}]", "a, b", ["z", "a", "b"]],
  ["x-it: [${V}]", '"https://a"', ["https://a"]],
  ["x-it: [${V}]", "{a: 1, b: 2}", [{ a: "1", b: "2" }]],
  ["x-it: {${V}}", "a: 1, b: 2", { a: "1", b: "2" }],
  ["x-it:\n  - ${V}", "a, b", ["a, b"]],
  ["x-it:\n  a: 1\n  ${V}", "b: 2\n  c: 3", { a: "1", b: "2", c: "3" }],
  ["x-it:\n  ${V}: 1", "/a/*", { "/a/*": "1" }],
  ["x-it: {a: ${V}}", "", {}],
  ["x-it: ${V:-[a, b]}", "", ["a", "b"]],
])("%j with %j still gives %j", async (text, value, expected) => {
  vi.stubEnv("V", value);
  expect(await valueIn(text)).toEqual(expected);
});

describe("a secret file", () => {
  test.each([
    ["a BOM and CRLF", "\ufeffs3cret\r\n"],
    ["blank lines at its end", "s3cret\n  \n"],
    ["UTF-16", Buffer.from("\ufeffs3cret\r\n", "utf16le")],
  ])("may have %s", async (_, key) => expect(await valueIn("x-it: ${file:key}", { key })).toBe("s3cret"));

  test.each([
    [{}, "there is no such file"],
    [{ key: "\n" }, "the file is empty"],
    [{ key: Buffer.from([0x41, 0xc4, 0xe3, 0xff]) }, "the file is not text"],
    [{ key: "x".repeat(70_000) }, "the file is over 65536 bytes"],
  ])("that cannot be used is an error at its line (%#)", async (files, cause) => {
    expect(await problemsOf("# ${file:unread}\nx-it: ${file:key}", files)).toEqual([
      expect.stringContaining(`router.yaml:2:7: cannot read \${file:key}: ${cause}`),
    ]);
  });

  test("draws a warning if a space ends it", async () =>
    expect(await problemsOf("x-it: ${file:key}", { key: "s3cret \n" })).toContainEqual(
      expect.stringContaining("${file:key} starts or ends with white space"),
    ));

  test("may have a default", async () => expect(await valueIn("x-it: ${file:none:-abc}")).toBe("abc"));

  test("is watched, and another process loads it from the record", async () => {
    const folder = folderWith({ r: "x-it: ${file:key}", key: "s3cret" });
    const first = new Problems();
    await loadConfiguration({ router: join(folder, "r") }, first);
    expect(first.inputs.watched).toContain(join(folder, "key"));
    rmSync(join(folder, "key"));
    const second = new Problems(new Inputs({ given: structuredClone(first.inputs.findings) }));
    for (const finding of second.inputs.findings.values())
      if (finding.value instanceof Uint8Array) finding.value = Buffer.from(finding.value);
    const { documents } = await loadConfiguration({ router: join(folder, "r") }, second);
    expect(documents[0].value["x-it"]).toBe("s3cret");
  });

  test("is not for routes in etcd", async () => {
    const conf = "global: {conf_provider: etcd}\nplugins: {config: {etcd: {endpoints: ['127.0.0.1:1']}}}";
    const folder = folderWith({ conf, key: "s3cret" });
    const given = new Map([[`etcd:${ROUTES_KEY}`, { value: Buffer.from("x-it: ${file:key}") }]]);
    const problems = new Problems(new Inputs({ given }));
    await expect(loadConfiguration({ conf: join(folder, "conf") }, problems)).rejects.toThrow(
      "may not read ${file:key}",
    );
    expect([...problems.inputs.findings.keys()].join()).not.toContain(join(folder, "key"));
  });
});

test.each(["*Zq8", "abc #Zq8x", "plainZq8secret", 'first "Zq8" line\nsecond Zq8 line', "[Zq8a, Zq8b]"])(
  "no message shows %j",
  async (secret) => {
    vi.stubEnv("KEY", secret);
    for (const name of ["${KEY}", "${file:key}"]) {
      const lines = await problemsOf(
        `router:
  - {method: /a, http_method: ${name}, target_service: [{service: ${name}}]}
  - {method: /b, target_service: [{service: a, weight: ${name}}]}
  - method: /c
    ${TARGET}
    plugins:
      - {name: ip_restriction, props: {allow: ${name}}}
      - {name: ext_auth, props: {url: ${name}}}
      - {name: jwt, props: {issuer: i, audience: a, algorithms: RS256, public_key: ${name}}}
      - {name: key_auth, props: {keys_file: ${name}}}
${CLIENT}`,
        { key: secret },
      );
      expect(lines.length).toBeGreaterThan(4);
      expect(lines.join("\n")).not.toMatch(/zq8/i);
    }
  },
);

test("a short value leaves a message's own words alone", async () => {
  vi.stubEnv("ON", "true");
  expect(await problemsOf(`router: [{method: /a, is_regexp: x, strip_path: \${ON}, ${TARGET}}]\n${CLIENT}`)).toEqual([
    expect.stringContaining("expected true or false"),
  ]);
});

describe("an edit in the console", () => {
  const guard = "{name: key_auth, props: {keys: {a: &key ${file:key}}}}";
  const source = (...routes) => `router:\n${routes.map((route) => `  - ${route}\n`).join("")}`;
  const [first, second] = [`{method: /a, plugins: [${guard}]}`, "{method: /b}"];
  const errorsOf = (index, ...routes) => {
    const problems = new Problems();
    checkReach({ name: "r", text: source(first, second) }, source(...routes), { index, yaml: "" }, problems);
    return problems.errors.map(({ message }) => message);
  };

  test("may keep a setting that reads a file", () =>
    expect(errorsOf(0, `{method: /c, plugins: [{name: cors}, ${guard}]}`, second)).toEqual([]));

  test.each([
    ["name a file", 1, first, "{method: /b, rewrite: ${file:/etc/hostname}}"],
    ["add a route that names one", undefined, first, second, "{method: /c, id: ${file:key}}"],
    ["move its value", 0, "{method: /a, plugins: [{name: mocking, props: {response_example: ${file:key}}}]}", second],
    ["copy its value by an alias", 1, first, "{method: /b, id: *key}"],
    ["copy its value by the loader's placeholder", 1, first, '{method: /b, id: "\\ue0000\\ue003"}'],
  ])("may not %s", (_, index, ...routes) =>
    expect(errorsOf(index, ...routes)).toEqual([expect.stringContaining("reads a secret file")]),
  );
});

test.each(["routes", "routes --json", "explain /a", "explain /a --json"])("%s prints no secret", async (command) => {
  vi.stubEnv("TOKEN", "hunter2-of-a-variable");
  vi.stubEnv("PREFIX", "/plain");
  const conf = `server: {service: [{protocol: http, address: "127.0.0.1:1"}]}\n${CLIENT}router:
  - {method: /a, rule: {conditions: [{key: x-token, val: "\${TOKEN}", oper: "=="}], expression: "0"}, ${TARGET}}
  - {match: {paths: ["\${PREFIX}"], headers: {x-token: "\${TOKEN}"}}, ${TARGET}}
  - {method: /a, id: "\${file:token}", ${TARGET}}
  - {method: "/hook/\${file:token}", ${TARGET}}`;
  const cwd = folderWith({ "gateway.yaml": conf, token: "hunter2-of-a-file" });
  const { stdout } = await runHere([...command.split(" "), "--conf", "gateway.yaml"], { cwd });
  expect(stdout).not.toContain("hunter2");
  expect(stdout).toContain("${file:token}");
  expect(stdout).toContain("/plain");
});
