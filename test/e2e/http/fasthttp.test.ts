import { afterAll, expect, test } from "vitest";
import { DEMO_PROTOS, NOTE } from "../../support/files.ts";
import { client, demoBackend, PROBE, route, serveConfig } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { scriptedBackend, unusedPort } from "../../support/peers.ts";

const trpc = await demoBackend("trpc", afterAll);
const web = await httpBackend((request, response) => {
  if (request.url === "/web/missing") response.writeHead(404).end("gone");
  else if (request.url.endsWith("/Fail"))
    response.writeHead(200, { "trpc-func-ret": "7", "trpc-error-msg": "no", "trpc-trans-info": "{}" }).end();
  else
    response
      .setHeader("content-type", "application/json")
      .end(JSON.stringify({ text: `${request.method} ${request.headers["trpc-timeout"] > 0}` }));
}, afterAll);

const config = (more = {}) => ({
  listener: { protocol: "fasthttp", name: "trpc.shop.gateway.Front", timeout: 30_000 },
  router: [
    route(`${PROBE}/`, "trpc.demo.probe.Probe", { id: "probe" }),
    route("/mapped", "trpc.demo.probe.Probe", { rewrite: `${PROBE}/Fail`, error_status: { 10001: 409 } }),
    route("/web/", "web"),
    route("/down", "down"),
    route("/named", "named"),
    route("/over-http/", "over-http", { strip_path: true }),
    route("/with-schema/", "with-schema", { strip_path: true }),
  ],
  client: [
    client("trpc.demo.probe.Probe", "trpc", trpc.port),
    client("web", "fasthttp", web.port),
    client("down", "fasthttp", downPort),
    { name: "named", target: "polaris://trpc.a.b.C" },
    client("over-http", "http", web.port),
    client("with-schema", "http", web.port, { proto: { paths: [DEMO_PROTOS] } }),
  ],
  ...more,
});
const downPort = await unusedPort();
const { send } = await serveConfig(config(), { whenDone: afterAll });

test("a tRPC backend with no schema gets the JSON, the headers and the query", async () => {
  const { json, headers } = await send(`${PROBE}/Inspect?a=1&b=%2F`, {
    body: {},
    headers: { host: "gw.example", "x-b": "a b&c", "X-A": ["1", "2"] },
  });
  expect(json).toMatchObject({ content_type: 2, caller: "trpc.shop.gateway.Front", callee: "trpc.demo.probe.Probe" });
  const sent = (key) => Buffer.from(json.trans_info[key], "base64").toString();
  expect(sent("TRPC_GATEWAY_HTTP_QUERY")).toBe("a=1&b=%2F");
  expect(sent("TRPC_GATEWAY_HTTP_HEADER")).toBe(
    "Content-Length=2&Content-Type=application%2Fjson&Host=gw.example&X-A=1&X-A=2&X-B=a+b%26c&X-Forwarded-For=127.0.0.1&X-Forwarded-Host=gw.example&X-Forwarded-Proto=http",
  );
  expect(headers).toMatchObject({
    "x-router-id": "probe",
    "x-upstream-latency": expect.stringMatching(/^\d+$/),
    "x-proxy-latency": expect.stringMatching(/^\d+$/),
  });
  expect(headers["trpc-trans-info"]).toBeUndefined();
});

test("a GET's query is the body, under Go's id for it", async () => {
  const backend = await scriptedBackend(({ reply }) => reply(NOTE));
  const gateway = await serveConfig({
    listener: { protocol: "fasthttp" },
    router: [route("/", "a")],
    client: [client("a", "trpc", backend.port)],
  });
  expect((await gateway.send("/a.B/C?text=hi")).json).toEqual(JSON.parse(NOTE));
  expect([
    backend.requests[0].head.contentType,
    backend.requests[0].head.timeout,
    backend.requests[0].body.toString(),
  ]).toEqual([130, 0, "text=hi"]);
});

test.each([
  [
    "a business error",
    `${PROBE}/Fail`,
    { code: 10001, message: "库" },
    200,
    { "trpc-func-ret": "10001", "trpc-error-msg": Buffer.from("库").toString("latin1") },
  ],
  ["a mapped business error", "/mapped", { code: 10001 }, 409, { "trpc-func-ret": "10001" }],
  ["overload", `${PROBE}/Fail`, { code: 22, framework: true }, 429, { "trpc-ret": "22" }],
  ["a network error", `${PROBE}/Fail`, { code: 141, framework: true }, 500, { "trpc-ret": "141" }],
  ["a timeout", `${PROBE}/Fail`, { code: 101, framework: true }, 408, { "trpc-ret": "101" }],
  ["no route", "/nothing", {}, 404, { "trpc-ret": "1002" }],
  ["an HTTP backend that is down", "/down", {}, 500, { "trpc-ret": "111" }],
  ["a target that cannot be resolved", "/named", {}, 500, { "trpc-ret": "131" }],
  ["a business error over HTTP", `/over-http${PROBE}/Fail`, {}, 200, { "trpc-func-ret": "7" }],
  ["the same with a schema", `/with-schema${PROBE}/Fail`, {}, 200, { "trpc-func-ret": "7", "trpc-error-msg": "no" }],
])("%s is headers with an empty body", async (_, path, body, status, headers) => {
  const reply = await send(path, { body });
  expect(reply).toMatchObject({ status, headers, text: "" });
  expect(reply.headers["trpc-trans-info"]).toBeUndefined();
});

test("an HTTP backend's status comes with its body, marked 1008", async () => {
  expect(await send("/web/missing")).toMatchObject({ status: 404, text: "gone", headers: { "trpc-ret": "1008" } });
});

test("a tRPC service over HTTP is told its budget; with a schema it gets a POST", async () => {
  expect((await send(`/over-http${PROBE}/Echo`)).json).toEqual({ text: "GET true" });
  expect((await send(`/with-schema${PROBE}/Echo`)).json).toEqual({ text: "POST true", count: 0 });
});

test("in Production the gateway's messages and the route's id are hidden", async () => {
  const listeners = [{ protocol: "fasthttp" }, {}];
  const gateway = await serveConfig(config({ global: { namespace: "Production" }, listeners }));
  const { headers } = await gateway.send("/down");
  expect([headers["trpc-ret"], headers["trpc-error-msg"], headers["x-router-id"]]).toEqual([
    "111",
    undefined,
    undefined,
  ]);
  expect(await (await fetch(`http://127.0.0.1:${gateway.ports[1]}/down`)).json()).toMatchObject({
    message: "cannot connect to the backend",
  });
});
