import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { transformSync } from "esbuild";
import { afterAll, describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { runtimeIn } from "../../../src/generate/client/runtime-source.ts";
import { CALLS } from "../../support/client-calls.ts";
import { compilerErrors } from "../../support/compiler.ts";
import { DEMO_PROTOS, folderWith, ROOT } from "../../support/files.ts";
import { client, configText, demoBackend, exposed, route, run, serveConfig } from "../../support/gateway.ts";
import { AWKWARD, ECHO, example, expectToChangeNothing, generated } from "../../support/generate.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { scriptedBackend, unusedPort } from "../../support/peers.ts";

const runtime = runtimeIn("ts");
const words = [...new Set(runtime.match(/\b[A-Za-z]\w*/g))].filter((word) => !["stream", "Words"].includes(word));
const methods = words.map((word) => `rpc ${word}(.words.${word}) returns (.words.${word});`);
const folder = folderWith({
  "package.json": '{"type":"module"}',
  "protos/words.proto": `syntax = "proto3"; package words; service Words { ${methods.join("\n")} }
    ${words.map((word) => `message ${word} {}`).join("\n")}`,
});
const echoFlags = ["--proto", ...ECHO.paths, "-I", ...ECHO.include];
const SOURCES = {
  "client.ts": ["--proto", DEMO_PROTOS],
  "echo.ts": echoFlags,
  "standard.ts": [...echoFlags, "--json-preset", "standard"],
  "awkward.ts": ["--proto", AWKWARD, "--json-preset", "rest"],
  "words.ts": ["--proto", join(folder, "protos")],
  "node_modules/demo-client": ["--proto", DEMO_PROTOS, "--package", "demo-client"],
};
await Promise.all(
  Object.entries(SOURCES).map(([name, flags]) => generated(["client", ...flags, "--out", join(folder, name)])),
);

const imported = (source) =>
  import(`data:text/javascript;base64,${Buffer.from(transformSync(source, { loader: "ts" }).code).toString("base64")}`);
const moduleOf = (name) => imported(readFileSync(join(folder, name), "utf8"));
const demo = await moduleOf("client.ts");

const backend = await demoBackend("trpc", afterAll);
const gateway = await serveConfig(
  { listeners: [{}, { protocol: "fasthttp" }], client: [client("api", "trpc", backend.port, exposed)] },
  { whenDone: afterAll },
);
const baseUrl = `http://127.0.0.1:${gateway.port}`;

const ENVIRONMENTS = {
  browser: { lib: ["es2022", "dom"], types: [] },
  node: { lib: ["es2022"], types: ["node"], typeRoots: [join(ROOT, "node_modules/@types")], skipLibCheck: true },
};

test.each(["browser", "node"])(
  "it compiles under strict settings for %s, and refuses wrong uses",
  async (environment) => {
    writeFileSync(
      join(folder, "uses.ts"),
      `import { createClient, Order_State, type Order } from "demo-client";
    import * as awkward from "./awkward.ts";
    import type * as echo from "./echo.ts";
    import type * as standard from "./standard.ts";
    const { probe, probeStream } = createClient();
    const order: Order = await probe.echoOrder({ state: Order_State.STATE_PAID, order_id: 1n });
    export const again: number | undefined = (await probe.echoOrder(order)).items[0]?.unit_price;
    export const roundTrip = (sink: echo.Sink): echo.SinkInput => sink;
    export const named: standard.Sink = { colour: "COLOUR_RED", anInt64: "1" };
    export const usualNames: [awkward.Response["constructor"], awkward.Error] = ["c", {}];
    export const inherited = awkward.createClient().awkward_class.new({});
    // @ts-expect-error
    export const unnamed: standard.Sink = { colour: 1 };
    // @ts-expect-error
    export const lacking: echo.LegacyInput = {};
    // @ts-expect-error
    probe.echo({ txet: "" });
    // @ts-expect-error
    probeStream.sum({ count: 1 });
    // @ts-expect-error
    order.ship_to.city;`,
    );
    if (environment === "node")
      writeFileSync(
        join(folder, "socket.ts"),
        `import type { WebSocket } from "${ROOT}node_modules/@types/ws/index.mjs";
      import type { RpcSocketClass } from "./client.ts";
      export const fits = (given: typeof WebSocket): RpcSocketClass => given;`,
      );
    writeFileSync(join(folder, "main.ts"), example("main.ts"));
    expect(await compilerErrors(folder, ENVIRONMENTS[environment])).toBe("");
  },
);

describe.each([
  ["fetch alone", {}],
  ["the package ws", { WebSocket }],
])("with %s", (_, options) => {
  test.each(CALLS)("%s", async (_, call, expected) => {
    expect(await call(demo.createClient({ baseUrl, ...options }), demo)).toEqual(expected);
  });
});

test("the package runs in plain Node, and so does the example of the docs", async () => {
  const source = example("main.ts").replace("./client.ts", "demo-client").replace("http://127.0.0.1:8080", baseUrl);
  writeFileSync(join(folder, "main.mjs"), transformSync(source, { loader: "ts" }).code);
  const { stdout } = await promisify(execFile)(process.execPath, [join(folder, "main.mjs")]);
  expect(stdout).toBe("Hello, Ada!\n1\n2\n3\nhi\n10001 out of stock\n");
});

test.each([
  ["api.mjs", "index.js"],
  ["api.d.mts", "index.d.ts"],
])("--out %s gets what a package has as %s", async (name, inPackage) => {
  const out = join(folderWith(), name);
  await generated(["client", "--proto", DEMO_PROTOS, "--out", out]);
  expect(readFileSync(out, "utf8")).toBe(readFileSync(join(folder, "node_modules/demo-client", inPackage), "utf8"));
});

test("generate client --proto good --package mine fails, and changes nothing", () =>
  expectToChangeNothing(run, "client --proto good --package mine", "name a folder for them with --out"));

test("a generated package points at no source map", () =>
  expect(readFileSync(join(folder, "node_modules/demo-client/index.js"), "utf8")).not.toContain("sourceMappingURL"));

test("a listener with tRPC-Gateway's defaults gives the same errors, from its headers", async () => {
  const { probe } = demo.createClient({ baseUrl: `http://127.0.0.1:${gateway.ports[1]}/` });
  await expect(probe.fail({ code: 7, message: "缺货" })).rejects.toMatchObject({
    code: 7,
    business: true,
    message: "缺货",
  });
});

test("what is not the gateway gives an RpcError too", async () => {
  const proxy = await httpBackend((request, response) => {
    if (request.url.includes("Echo")) response.writeHead(502).end("<h1>Bad Gateway</h1>");
    else if (request.url.includes("Count")) response.write('{"result":{}}\n', () => response.destroy());
    else response.end("<html>");
  });
  const { probe, probeStream } = demo.createClient({ baseUrl: `http://127.0.0.1:${proxy.port}` });
  await expect(probe.echo({})).rejects.toMatchObject({ status: "UNAVAILABLE", httpStatus: 502 });
  await expect(probe.sleep({})).rejects.toMatchObject({ code: 122, message: expect.stringContaining("<html>") });
  const drain = async (replies) => {
    for await (const _ of replies);
  };
  await expect(drain(probeStream.count({}))).rejects.toMatchObject({ code: 141 });
  const nowhere = `http://127.0.0.1:${await unusedPort()}`;
  for (const options of [{}, { WebSocket }])
    await expect(demo.createClient({ baseUrl: nowhere, ...options }).probeStream.sum([])).rejects.toMatchObject({
      code: 141,
    });
  expect(() => demo.createClient({ baseUrl: "localhost:8080" })).toThrow("baseUrl must be a URL");
});

test("awkward names and every kind of value make the round trip", async () => {
  const { port } = await scriptedBackend();
  const served = await serveConfig({
    client: [
      client("awkward", "trpc", port, { proto: { paths: [AWKWARD] }, expose: true, json: "rest" }),
      client("echo", "trpc", port, { proto: ECHO, expose: true }),
    ],
  });
  const options = { baseUrl: `http://127.0.0.1:${served.port}` };
  const awkward = await moduleOf("awkward.ts");
  const { awkward_class: service } = awkward.createClient(options);
  expect(Object.keys(awkward).sort()).toEqual(["Promise$2", "RpcError", "createClient"]);
  expect(Object.keys(service)).toEqual(["new", "then$2", "proto", "Get", "get"]);
  expect(Object.entries(awkward.Promise$2)).toEqual([
    ["__proto__", "__proto__"],
    ["delete", "delete"],
    ["new", "delete"],
  ]);
  const request = { constructor: "c", 'a"b\\c*/\n': "delete", Proto: Number.POSITIVE_INFINITY };
  expect(await service.new(request)).toEqual({ ...request, toString: "", function: null });

  const { echo } = (await moduleOf("echo.ts")).createClient(options);
  const sink = { weights: { 1: Number.NaN }, ratios: [1, Number.POSITIVE_INFINITY], labels: { a: "NaN" } };
  expect(await echo.sink({ ...sink, since: new Date(0), blobs: [Buffer.from("hi")] })).toMatchObject({
    ...sink,
    since: "1970-01-01T00:00:00Z",
    blobs: ["aGk="],
  });
  expect(await echo.double(Number.NaN)).toBeNaN();
  expect(await echo.struct({ a: ["NaN", null] })).toEqual({ a: ["NaN", null] });
});

test("from a configuration, it calls the paths that are routed, and names the methods that it cannot call", async () => {
  const router = [
    route("/hi", "api", { rewrite: "/api/hello" }),
    route("/v1/notes", "api", { rpc: "/trpc.demo.probe.Probe/Echo", rest: true }),
  ];
  const conf = configText({ router, client: [client("api", "trpc", 1, { proto: exposed.proto })] });
  const { stdout, stderr } = await run(["generate", "client", "--conf", "c.yaml"], {
    cwd: folderWith({ "c.yaml": conf }),
  });
  expect(stdout.match(/path: "[^"]*"/g)).toEqual(['path: "/hi"']);
  expect(stderr).toContain("/trpc.demo.probe.Probe/Echo is left out");
});
