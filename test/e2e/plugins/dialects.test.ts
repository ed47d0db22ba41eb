// The JSON-RPC dialect of docs/extending.md, and dialects that misbehave, on two workers.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { afterAll, describe, expect, test, vi } from "vitest";
import { filesIn } from "../../support/docs.ts";
import { DEMO_PROTOS } from "../../support/files.ts";
import { client, configText, demoBackend, PROBE, route, STREAMS, serveConfig } from "../../support/gateway.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";

const docs = filesIn("extending.md");
const ORIGIN = "https://shop.example";

/** Fails in the member that x-fault names. With none, it relays if it may, and streams its replies as lines. */
const TESTER = `export default { dialects: [
  {
    name: "tester",
    capabilities: { relayable: true, plainHttp: true },
    matches({ headers }) {
      if (headers["x-fault"] === "matches") throw new Error("matches");
      return headers["x-tester"] !== undefined;
    },
    open(exchange) {
      const { "x-fault": fault, "x-method": method } = exchange.headers;
      const failIn = (member) => { if (fault === member) throw new Error(member); };
      failIn("open");
      const serializer = exchange.formats.serializers.get("json");
      return {
        mode: "either",
        accepts: { serializer },
        readMethod: method && (() => failIn("readMethod") ?? method),
        message: async () => failIn("message") ?? { serializer, bytes: await exchange.wholeBody() },
        async sendUnary({ payload }) {
          failIn("sendUnary");
          exchange.respond(200, [], payload.bytes);
          if (fault === "late") await exchange.write(payload.bytes).then(() => exchange.end([], payload.bytes));
        },
        async sendStream({ messages }) {
          exchange.start(200, []);
          for await (const { bytes } of messages) await exchange.write(Buffer.from(bytes + "\\n"));
          exchange.end();
        },
        async sendError(error) {
          failIn("sendError");
          exchange.respond(555, [], Buffer.from(error.fullMessage));
        },
      };
    },
  },
  { name: "grpc-web", matches: () => false, open() {} },
] };`;

const [trpc, grpc] = await Promise.all(["trpc", "grpc"].map((protocol) => demoBackend(protocol, afterAll)));
const web = await httpBackend(mirror("web"), afterAll);
const documented = load(docs["json-rpc.yaml"].replace(":8000", `:${trpc.port}`).replace("proto/demo", DEMO_PROTOS));
const config = {
  ...documented,
  server: { workers: 2, service: [{ protocol: "http", ip: "127.0.0.1", port: 0 }] },
  modules: [...documented.modules, "tester.js"],
  client: [
    ...documented.client,
    client("grpc", "grpc", grpc.port, { proto: { paths: [DEMO_PROTOS] } }),
    client("web", "fasthttp", web.port),
  ],
  router: [
    ...documented.router,
    route("/grpc/", "grpc", { strip_path: true }),
    route("/web/", "web"),
    route("/guarded/", "probe", {
      strip_path: true,
      plugins: [{ name: "key_auth", props: { keys: { shop: "a-long-enough-secret" } } }],
    }),
  ],
};
const files = { "json-rpc.js": docs["json-rpc.js"], "tester.js": TESTER, "package.json": '{"type":"module"}' };
const gateway = await serveConfig(config, { files, whenDone: afterAll });

const call = (method, params = { text: "hi" }, headers = {}) =>
  gateway.send("/rpc", { body: { jsonrpc: "2.0", id: 7, method, params }, headers });

describe("JSON-RPC", () => {
  test.each([
    ["tRPC", "trpc.demo.probe.Probe/Echo"],
    ["gRPC", `/grpc${PROBE}/Echo`],
  ])("calls a %s backend", async (_, method) => {
    expect((await call(method)).json).toMatchObject({ jsonrpc: "2.0", id: 7, result: { text: "hi" } });
  });

  test("tells each failure in its own form", async () => {
    const errorOf = async (sending) => (await sending).json.error;
    expect(await errorOf(gateway.send("/rpc", { body: "{" }))).toMatchObject({ code: -32700 });
    expect(await errorOf(call(5))).toMatchObject({ message: "the request names no method" });
    expect(await errorOf(call("a".repeat(40_000)))).toMatchObject({
      message: expect.stringContaining("over the limit"),
    });
    expect(await errorOf(call("no.Such/Method"))).toMatchObject({ code: 1002 });
    expect(await errorOf(call(`${PROBE}/Echo`, { text: 5 }))).toMatchObject({
      message: expect.stringContaining("text"),
    });
    expect(await errorOf(call(`${STREAMS}/Count`))).toMatchObject({ message: expect.stringContaining("stream") });
  });

  test.each(["/guarded", "guarded", "/web/../guarded", "//%67uarded"])(
    "meets the guard of its method's route, spelled %s",
    async (prefix) => {
      const method = `${prefix}${PROBE}/Inspect`;
      expect((await call(method, {})).json.error).toMatchObject({ code: 41 });
      const { result } = (await call(method, {}, { "x-api-key": "a-long-enough-secret" })).json;
      expect(result.trans_info).toMatchObject({ "x-consumer": btoa("shop") });
    },
  );

  test("can be called by a page of another origin", async () => {
    const allowed = { "access-control-allow-origin": ORIGIN };
    const headers = { origin: ORIGIN, "access-control-request-method": "POST", "x-tester": "1" };
    expect(await gateway.send("/rpc", { method: "OPTIONS", headers })).toMatchObject({ status: 200, headers: allowed });
    expect((await call(`${PROBE}/Echo`, {}, { origin: ORIGIN })).headers).toMatchObject(allowed);
    expect((await call(`/guarded${PROBE}/Echo`, {}, { origin: ORIGIN })).headers).toMatchObject(allowed);
    expect((await call(`${PROBE}/Echo`, {}, { origin: "https://evil.example" })).json.error.code).toBe(10000);
  });
});

describe("a dialect", () => {
  const send = (path, headers, body = { text: "hi" }) =>
    gateway.send(path, { body, headers: { "x-tester": "1", ...headers } });

  test("streams its replies", async () => {
    const { text } = await send(`/grpc${STREAMS}/Count`, {}, { count: 3 });
    expect(
      text
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line).count),
    ).toEqual([1, 2, 3]);
  });

  test("passes through as HTTP only if its URL names the method", async () => {
    expect((await send("/web/a?q", {})).json).toMatchObject({ url: "/web/a?q" });
    const { text } = await send("/elsewhere?q", { "x-method": "/web/b", cookie: "a=1" });
    expect(JSON.parse(text)).toMatchObject({ url: "/web/b", headers: expect.not.objectContaining({ cookie: "a=1" }) });
  });

  test("is asked before the built-in ones, and replaces that of its name", async () => {
    const connect = { "connect-protocol-version": "1" };
    expect((await send("/nowhere", connect)).status).toBe(555);
    const headers = { "content-type": "application/grpc-web" };
    const { headers: answered } = await gateway.send(`${PROBE}/Echo`, { body: Buffer.alloc(5), headers });
    expect(answered["content-type"]).toBe("application/json");
  });

  test.each([
    ["matches", 500],
    ["open", 500],
    ["readMethod", 555],
    ["message", 555],
    ["sendUnary", 555],
  ])("that throws in %s fails that request, with %i", async (fault, status) => {
    const failed = await send("/", { "x-fault": fault, "x-method": `${PROBE}/Echo` });
    expect(failed).toMatchObject({ status, text: expect.stringContaining(`internal error (${fault})`) });
  });

  test("that cannot send an error, or writes after the end, takes no worker down", async () => {
    await expect(send("/nowhere", { "x-fault": "sendError" })).rejects.toThrow();
    expect((await send(`${PROBE}/Echo`, { "x-fault": "late" })).status).toBe(200);
    expect((await call(`${PROBE}/Echo`)).json.result.text).toBe("hi");
    const news = gateway.logs().flatMap(({ msg }) => (/worker|^internal error$/.test(msg) ? [msg] : []));
    expect(news).toEqual(["worker started", "worker started"]);
  });
});

test("a reload changes a dialect, and takes one away, in every worker", async () => {
  const onEveryWorker = (check) =>
    vi.waitFor(async () => {
      for (let count = 0; count < 8; count++) await check();
    }, 15_000);
  writeFileSync(join(gateway.folder, "json-rpc.js"), docs["json-rpc.js"].replace('"2.0"', '"2.1"'));
  await onEveryWorker(async () => expect((await call(`${PROBE}/Echo`)).json.jsonrpc).toBe("2.1"));
  writeFileSync(gateway.file, configText({ ...config, modules: documented.modules }));
  const headers = { "content-type": "application/grpc-web", "x-tester": "1" };
  await onEveryWorker(async () =>
    expect((await gateway.send(`${PROBE}/Echo`, { body: Buffer.alloc(5), headers })).headers).toMatchObject({
      "content-type": "application/grpc-web",
    }),
  );
});
