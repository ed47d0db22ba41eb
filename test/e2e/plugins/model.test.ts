import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:http2";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, describe, expect, test, vi } from "vitest";
import { folderWith, ROOT } from "../../support/files.ts";
import { PATHS } from "../../support/fleet-backends.ts";
import { CALLERS } from "../../support/fleet-callers.ts";
import {
  client,
  configText,
  demoBackend,
  exposed,
  PROBE,
  route,
  run,
  STREAMS,
  send,
  serveConfig,
} from "../../support/gateway.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";
import { trpcClient } from "../../support/peers.ts";

const modules = [join(ROOT, "test/e2e/plugins/probes.js")];
const named = (...names) => names.map((name) => ({ name }));
const backend = await demoBackend("trpc", afterAll);
const web = await httpBackend((incoming, response) => {
  if (incoming.url === "/duplex") incoming.pipe(response);
  else if (incoming.url === "/gzip")
    response
      .writeHead(200, { "content-type": "application/json", "content-encoding": "gzip", etag: '"1"' })
      .end(gzipSync('{"text":"quiet"}'));
  else if (incoming.url !== "/silent") mirror("web")(incoming, response);
}, afterAll);
const via = (path, service, plugins, more) => route(path, service, { plugins, ...more });
const echo = { rewrite: `${PROBE}/Echo` };
const config = {
  listeners: [{}, { protocol: "trpc" }],
  modules,
  plugins: named("a", "b"),
  client: [
    client("web", "fasthttp", web.port, { plugins: named("c") }),
    client("rpc", "trpc", backend.port, { ...exposed, plugins: named("door", "shout") }),
  ],
  router: [
    via("/order", "web", [{ name: "a", props: { as: "near" } }]),
    via("/skip", "web", [], { skip_plugins: ["b"] }),
    via("/disable", "web", [{ name: "a", disable: true }]),
    via("/faulty", "web", [{ name: "faulty", timeout: 100 }]),
    via("/duplex", "web", []),
    via("/silent", "web", []),
    via("/gzip", "web", named("shout")),
    via("/shout", "web", named("shout")),
    via("/count", "web", named("count")),
    via("/user", "web", [{ name: "set", props: { name: "x-user", value: "ünï\r\nx-evil: 1" } }]),
    via("/inspect", "rpc", [{ name: "set", props: { name: "x-user", value: "alice" } }], {
      rewrite: `${PROBE}/Inspect`,
      skip_plugins: ["shout"],
    }),
    via("/relay/echo", "rpc", [{ name: "relay", props: { to: `${PROBE}/Echo` } }], {
      ...echo,
      skip_plugins: ["shout"],
    }),
    via("/relay/self", "web", [{ name: "relay", props: { to: "/relay/self" } }]),
    via("/relay/deeper/", "web", named("relay")),
    via("/relay/silent", "web", [{ name: "relay", props: { to: "/silent", within: 100 } }]),
  ],
};
const gateway = await serveConfig(config, { whenDone: afterAll });
const [port, trpcPort] = gateway.ports;

describe("chains", () => {
  test.each([
    ["/order", "b, c, near", "near, c, b"],
    ["/skip", "a, c", "c, a"],
    ["/disable", "a, b, c", "c, b, a"],
  ])("%s passes %s", async (path, there, back) => {
    const { json, headers } = await gateway.send(path);
    expect([json.headers["x-trail"], headers["x-trail"]]).toEqual([there, back]);
  });

  test("a disabled entry draws a warning when a wider one still runs", () => {
    expect(
      gateway
        .logs()
        .filter(({ level }) => level === "warn")
        .map(({ msg }) => msg),
    ).toEqual([
      expect.stringMatching(
        /gateway.yaml:\d+:\d+: "a" still runs, by its entry at .*gateway.yaml:\d+:\d+; use skip_plugins/,
      ),
    ]);
  });

  test("a call with no route meets no plugin", async () => {
    expect((await gateway.send("/nowhere")).headers).not.toHaveProperty("x-trail");
  });

  test("server.filter puts its names first, and explain shows the chain", async () => {
    const cwd = folderWith({
      "trpc_go.yaml":
        "server: {filter: [c, recovery, cors], service: [{protocol: http, port: 0}]}\nplugins: {global: [{name: b}]}",
      "router.yaml": configText({ ...config, listeners: [], plugins: named("a") }),
    });
    const flags = ["--conf", "trpc_go.yaml", "--router", "router.yaml"];
    expect(JSON.parse((await run(["explain", "--json", ...flags, "/order"], { cwd })).stdout).plugins).toEqual([
      "c",
      "b",
      "a",
    ]);
    const { stderr } = await run(["check", ...flags], { cwd });
    expect(stderr).toMatch(/"recovery" is not run: there is no such plugin/);
    expect(stderr).toMatch(/"cors" is not run: on routes where no entry gives it props/);
  });

  test("a guard in server.filter is never left out for want of props", async () => {
    const server = { filter: ["key_auth"], service: [{ protocol: "http", port: 0 }] };
    const cwd = folderWith({ "gateway.yaml": configText({ ...config, listeners: undefined, server }) });
    const { code, stderr } = await run(["check", "--conf", "gateway.yaml"], { cwd });
    expect([code, stderr]).toEqual([1, expect.stringContaining("key_auth: the plugin needs keys")]);
  });

  test("wrong entries are reported with their lines, and overridden ones are not checked", async () => {
    const cwd = folderWith({
      "router.yaml": `plugins: [{name: rate_limit}]
client: [{name: web, protocol: fasthttp, target: "ip://127.0.0.1:1"}]
router:
  - method: /a
    target_service: [{service: web}]
    plugins:
      - {name: rate_limit, props: {limit: many}}
      - {name: key_aut}
      - {name: jwt, type: auth}
      - name: ip_restriction
        props:
          allow: [10.0.0.0/8, 10.0.0.0/33]
`,
    });
    const { code, stderr } = await run(["check", "--router", "router.yaml"], { cwd });
    expect([code, ...stderr.trim().split("\n")]).toEqual([
      1,
      expect.stringMatching(/router.yaml:7:36: .*limit: expected a whole number .*got "many"/),
      expect.stringMatching(/router.yaml:8:9: .*"key_aut" is unknown; .*did you mean "key_auth"/),
      expect.stringMatching(/router.yaml:9:21: .*expected gateway, got "auth"/),
      expect.stringMatching(/router.yaml:12:31: .*got "10.0.0.0\/33"/),
    ]);
  });
});

describe.each(Object.entries(CALLERS))("one plugin serves %s", (_, [call, kinds]) => {
  const make = (kind, id) =>
    call({
      port,
      trpcPort,
      path: PATHS[kind],
      notes: [{ text: "hi", count: 1 }],
      id,
      signal: new AbortController().signal,
    });

  test.each(kinds)("and refuses a %s call", async (kind) => {
    const { notes, status } = await make(kind, "refuse");
    // tRPC has a code for "who are you?", and none for "not you".
    expect([notes, status]).toEqual([[], call.name === "trpc" ? "UNAUTHENTICATED" : "PERMISSION_DENIED"]);
  });

  test("and edits the messages of a unary call", async () => {
    const text = _ === "SSE" ? "HI" : "HI?";
    expect(await make("unary", "pass")).toEqual({ notes: [{ text, count: 1 }], status: "OK" });
  });

  test.each(kinds.slice(1))("and lets a %s call through", async (kind) => {
    expect(await make(kind, "pass")).toEqual({
      notes: [{ text: expect.stringMatching(/^hi/i), count: 1 }],
      status: "OK",
    });
  });

  test.each(_.startsWith("WebSocket") ? [] : ["unary"])("and answers a %s call itself", async (kind) => {
    expect((await make(kind, "answer")).notes).toMatchObject([{ text: "mine" }]);
  });
});

describe("a plugin's fault", () => {
  test.each([
    ["before", "throws", 500, 31],
    ["before", "rejects", 500, 31],
    ["before", "answers nonsense", 500, 31],
    ["before", "hangs", 504, 21],
    ["after", "throws", 500, 31],
    ["after", "hangs", 504, 21],
  ])("when %s %s, fails its own call and no other", async (hook, fault, status, code) => {
    const [bad, good] = await Promise.all([
      gateway.send("/faulty", { headers: { [`x-${hook}`]: fault } }),
      gateway.send("/faulty"),
    ]);
    expect(bad).toMatchObject({ status, json: { code, message: expect.stringContaining("plugin faulty") } });
    expect(bad.headers["x-trail"]).toBe("c, b, a");
    expect(good.status).toBe(200);
  });

  test("is logged with its stack", async () => {
    await gateway.send("/faulty", { headers: { "x-before": "throws" } });
    await vi.waitFor(() => expect(gateway.logs().findLast(({ err }) => err?.stack)?.err.stack).toContain("probes.js"));
  });
});

describe("bodies", () => {
  test("stream through plugins that do not need them", async () => {
    const outgoing = request({ host: "127.0.0.1", port, path: "/duplex", method: "POST", agent: false });
    outgoing.write("first");
    const response = await new Promise((resolve) => outgoing.on("response", resolve));
    expect(String(await new Promise((resolve) => response.once("data", resolve)))).toBe("first");
    outgoing.destroy();
  });

  test.each([
    ["gzip", gzipSync('{"text":"你"}'), { "content-type": "application/json", "content-encoding": "gzip" }],
    ["GBK", Buffer.from('{"text":"\xc4\xe3"}', "latin1"), { "content-type": "application/json; charset=gbk" }],
    ["curl's default type", '{"text":"你"}', { "content-type": "application/x-www-form-urlencoded" }],
  ])("sent with %s are edited as the JSON that they are", async (_, body, headers) => {
    const { json } = await gateway.send("/shout", { body, headers });
    expect(json.body).toBe('{"text":"你?"}');
    expect(json.headers).toMatchObject({ "content-type": "application/json", "content-length": "15" });
    expect(json.headers).not.toHaveProperty("content-encoding");
  });

  test("that a plugin leaves alone go on byte for byte", async () => {
    const { json } = await gateway.send("/shout", { body: "a,b", headers: { "content-type": "text/csv" } });
    expect([json.body, json.headers["content-type"]]).toEqual(["a,b", "text/csv"]);
  });

  test("of a compressed reply are expanded, and lose what described the old bytes", async () => {
    const { json, headers } = await gateway.send("/gzip");
    expect([json, headers["content-encoding"], headers.etag]).toEqual([{ text: "QUIET" }, undefined, undefined]);
  });
});

describe("what a plugin sets", () => {
  const forged = { "X-User": "eve", x_user: "eve", "trpc-trans-info": '{"X-User":"ZXZl","other":"MQ=="}' };

  test("replaces every spelling of it that the caller sent, and stays one header", async () => {
    const { json, headers } = await gateway.send("/user", { headers: { ...forged, connection: "close, x-user" } });
    const value = Buffer.from("ünï%0D%0Ax-evil: 1").toString("latin1");
    expect(json.headers).toMatchObject({ "x-user": value, "trpc-trans-info": '{"other":"MQ=="}' });
    expect([json.headers.x_user, json.headers["x-evil"], headers["x-user"]]).toEqual([undefined, undefined, value]);
  });

  test("is metadata to an RPC backend, and back to an RPC caller", async () => {
    const { json } = await gateway.send("/inspect", { body: {}, headers: forged });
    const added = { "x-user": btoa("alice"), "x-trail": btoa("a, b"), "x-forwarded-for": btoa("127.0.0.1") };
    expect(json.trans_info).toEqual({ other: "MQ==", ...added });
    const metadata = new Map([["X-USER", Buffer.from("eve")]]);
    const reply = await trpcClient(trpcPort)("/inspect", "{}", { serialization: 2, metadata });
    expect(JSON.parse(reply.payload.bytes).trans_info).toEqual(added);
    expect(String(reply.metadata.get("x-trail"))).toBe("b, a");
  });

  test.each(["ok", "fail"])("is on a stream's response (%s)", async (text) => {
    const { headers } = await gateway.send(`${STREAMS}/Count?text=${text}&count=${Number(text === "ok")}`);
    expect(headers["x-trail"]).toBe("b, a");
  });

  test("is on the failure of a Connect call that timed out", async () => {
    const headers = { "connect-protocol-version": "1", "connect-timeout-ms": "50" };
    const response = await gateway.send(`${PROBE}/Sleep`, { body: { count: 5000 }, headers });
    expect([response.status, response.headers["x-trail"]]).toEqual([504, "b, a"]);
  });
});

describe("a sub-request", () => {
  test("goes through the router and its plugins, for any caller", async () => {
    expect((await gateway.send("/relay/echo", { body: { text: "a" } })).json.text).toBe("A?");
    const { payload } = await trpcClient(trpcPort)("/relay/echo", "\x0a\x01a");
    expect(payload.bytes.toString()).toBe("\x0a\x02A?");
  });

  test.each([
    ["/relay/self", 508],
    ["/relay/deeper/x", 508],
    ["/relay/silent", 504],
  ])("from %s ends with %i", async (path, status) => {
    expect((await gateway.send(path)).status).toBe(status);
  });
});

test("a plugin is told where it stands, and what its call goes to", async () => {
  const keys = { disable_servicerouter: true, env_name: "test", plugins: named("facts"), ...exposed };
  const { ports } = await serveConfig({
    listeners: config.listeners,
    modules,
    global: { local_ip: "10.1.2.3", namespace: "Test" },
    client: [client("rpc", "trpc", backend.port, keys)],
  });
  const address = `127.0.0.1:${backend.port}`;
  const upstream = { name: "rpc", protocol: "trpc", target: `ip://${address}`, address, ms: expect.any(Number) };
  expect(JSON.parse((await send(ports[0], `${PROBE}/Echo`)).headers["x-facts"])).toEqual({
    localIp: "10.1.2.3",
    scope: "client rpc",
    httpVersion: "HTTP/1.1",
    upstream: { ...upstream, namespace: "Test", envName: "test", setName: "", disableServiceRouter: true },
    user: "",
  });
  const { metadata } = await trpcClient(ports[1])(`${PROBE}/Echo`, "");
  expect(JSON.parse(metadata.get("x-facts")).httpVersion).toBe("");
  const session = connect(`http://127.0.0.1:${ports[0]}`);
  const [headers] = await once(session.request({ ":path": `${PROBE}/Echo` }), "response");
  session.destroy();
  expect(JSON.parse(headers["x-facts"]).httpVersion).toBe("HTTP/2.0");
});

test("the OpenAPI document passes the global plugins", async () => {
  const { send } = await serveConfig({
    ...config,
    listeners: [{ openapi: "/openapi.json" }],
    plugins: named("a", "door"),
  });
  expect(await send("/openapi.json")).toMatchObject({ status: 200, headers: { "x-trail": "a" } });
  expect((await send("/openapi.json", { headers: { "x-case": "refuse" } })).status).toBe(403);
});

test("a reload keeps what plugins keep, and one with a broken module changes nothing", async () => {
  const count = async () => Number((await gateway.send("/count")).headers["x-count"]);
  const reloadWith = async (text, outcome) => {
    writeFileSync(gateway.file, text);
    await vi.waitFor(() => expect(gateway.logs().at(-1).msg).toMatch(outcome), 15_000);
  };
  const [first, text] = [await count(), readFileSync(gateway.file, "utf8")];
  await reloadWith(text.replace("probes.js", "gone.js"), /cannot load the module .*gone.js": there is no such file/);
  expect(await count()).toBe(first + 1);
  await reloadWith(text, /^reloaded/);
  expect(await count()).toBe(first + 2);
});
