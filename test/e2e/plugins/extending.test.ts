import { execFile } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import { afterAll, expect, onTestFinished, test, vi } from "vitest";
import { createGateway } from "../../../src/index.ts";
import { filesIn } from "../../support/docs.ts";
import { DEMO_PROTOS, folderWith, ROOT } from "../../support/files.ts";
import {
  client,
  configText,
  demoBackend,
  exposed,
  PROBE,
  route,
  run,
  send,
  serve,
  serveConfig,
} from "../../support/gateway.ts";

const files = { ...filesIn("extending.md"), "package.json": '{"type":"module"}' };
const backend = await demoBackend("trpc", afterAll);

test("the plugin in the docs runs, and is imported anew when it changes", async () => {
  const router = files["router.yaml"].replace(":8000", `:${backend.port}`).replace("proto/demo", DEMO_PROTOS);
  const cwd = folderWith({ ...files, "router.yaml": router });
  const gateway = await serve(["--router", "router.yaml", "--listen", "127.0.0.1:0"], { cwd });
  const as = (host) => gateway.send(`${PROBE}/Inspect`, { headers: { host } });
  expect(await as("acme.example")).toMatchObject({
    json: { trans_info: { "x-tenant": btoa("acme") } },
    headers: { "server-timing": expect.stringMatching(/^backend;dur=\d+\.\d$/) },
  });
  expect(await as("evil.example")).toMatchObject({ status: 403, json: { message: "there is no tenant evil" } });
  writeFileSync(join(cwd, "tenants.js"), files["tenants.js"].replace("403", "404"));
  await vi.waitFor(async () => expect((await as("evil.example")).status).toBe(404), 15_000);
});

test("it fits the types that ship with the package", async () => {
  const cwd = folderWith(files);
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(ROOT, join(cwd, "node_modules/trpc-bridge"));
  const flags = [
    "--noEmit",
    "--strict",
    "--checkJs",
    "--skipLibCheck",
    "--module",
    "nodenext",
    "--types",
    "node",
    "--typeRoots",
    join(ROOT, "node_modules/@types"),
  ];
  const check = () =>
    promisify(execFile)(join(ROOT, "node_modules/.bin/tsc"), [...flags, "tenants.js"], { cwd }).catch((error) => error);
  expect((await check()).stdout).toBe("");
  writeFileSync(join(cwd, "tenants.js"), files["tenants.js"].replace("call.host", "call.hots"));
  expect((await check()).stdout).toContain("'hots' does not exist");
});

test("the protocol in the docs works on both sides", async () => {
  const modules = ["line.js"];
  const inner = await serveConfig(
    { modules, listener: { protocol: "line" }, client: [client("rpc", "trpc", backend.port, exposed)] },
    { files },
  );
  expect(await text(connect(inner.port, "127.0.0.1").end(`${PROBE}/Echo {"text":"hi"}\n`))).toBe(
    '{"text":"hi","count":0}',
  );
  const outer = await serveConfig({ modules, client: [client("line", "line", inner.port, exposed)] }, { files });
  const protobuf = { body: "\x0a\x02hi", headers: { "content-type": "application/x-protobuf" } };
  expect((await outer.send(`${PROBE}/Echo`, protobuf)).text).toBe("\x0a\x02hi");
  expect((await outer.send(`${PROBE}/Fail?code=7&message=no`)).json).toMatchObject({ code: 7, message: "no" });
});

test("a program adds serializers, compressors, lookups and handlers", async () => {
  const closed = vi.fn();
  const extension = {
    serializers: [
      {
        name: "hex",
        trpcId: 200,
        contentTypes: ["text/x-hex"],
        toProtobuf: (bytes) => Buffer.from(String(bytes), "hex"),
        fromProtobuf: (bytes) => Buffer.from(bytes.toString("hex")),
      },
    ],
    compressors: [
      {
        name: "brotli",
        trpcId: 200,
        httpName: "br",
        compress: async (bytes) => brotliCompressSync(bytes),
        decompress: async (bytes) => brotliDecompressSync(bytes),
      },
    ],
    plugins: [
      {
        name: "keeper",
        props: { "~standard": { validate: ({ size }) => ({ value: { size: Number(size) } }) } },
        create(props, setup) {
          const kept = setup.keep("it", () => props, closed);
          return { before: () => void kept() };
        },
      },
    ],
    parameter: (name, { host }) => (name === "tenant" ? host.split(".")[0] : undefined),
    onError(_, reply) {
      reply.body = Buffer.from(JSON.stringify({ oops: reply.error.code }));
    },
    onReply: (call, reply) => reply.headers.set("x-route", call.route.label),
  };
  const rule = { conditions: [{ key: "tenant", oper: "==", val: "acme" }], expression: "0" };
  const folder = folderWith({
    "gateway.yaml": configText({
      plugins: [{ name: "keeper", props: { size: 3 } }],
      client: [client("rpc", "trpc", backend.port, exposed)],
      router: [route("/mine", "rpc", { rule, rewrite: `${PROBE}/Echo` })],
    }),
  });
  const gateway = await createGateway({
    conf: join(folder, "gateway.yaml"),
    logLevel: "fatal",
    extensions: [extension],
  });
  onTestFinished(gateway.close);
  const [{ port }] = gateway.addresses;
  const headers = {
    host: "acme.example",
    "content-type": "text/x-hex",
    "content-encoding": "br",
    accept: "text/x-hex",
  };
  expect(await send(port, "/mine", { body: brotliCompressSync("0a026869"), headers })).toMatchObject({
    text: "0a026869",
    headers: { "x-route": "/mine" },
  });
  expect(await send(port, "/mine")).toMatchObject({ status: 404, json: { oops: 1002 } });
  expect((await send(port, `${PROBE}/Fail?code=7`)).json).toEqual({ oops: 7 });
  await gateway.close();
  expect(closed.mock.calls).toEqual([[{ size: 3 }]]);
});

test("a module that does not fit is named with its line and the fix", async () => {
  const modules = {
    "syntax.js": ["export default {", "Unexpected end of input"],
    "none.js": ["export const a = 1", "expected a default export"],
    "bare.js": ["export default { name: 'a', create() {} }", "export { plugins: [it] }"],
    "typo.js": ["export default { plugin: [] }", 'did you mean "plugins"'],
    "half.js": ["export default { plugins: [{ name: 'a' }] }", "the function create"],
  };
  const cwd = folderWith({
    ...files,
    ...Object.fromEntries(Object.entries(modules).map(([name, [code]]) => [name, code])),
    "router.yaml": `modules:\n${Object.keys(modules)
      .map((name) => `  - ${name}\n`)
      .join("")}`,
  });
  const { stderr } = await run(["check", "--router", "router.yaml"], { cwd });
  const lines = stderr.trim().split("\n");
  for (const [index, [, cause]] of Object.values(modules).entries()) {
    expect(lines[index]).toContain(`router.yaml:${index + 2}:`);
    expect(lines[index]).toContain(cause);
  }
});
