import { join } from "node:path";
import { brotliCompressSync, gunzipSync, gzipSync } from "node:zlib";
import { afterAll, describe, expect, test } from "vitest";
import { WebSocketServer } from "ws";
import { ORDER, ROOT } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, serveConfig } from "../../support/gateway.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";
import { trpcClient } from "../../support/peers.ts";
import { checked, overWebSocket, via } from "./rig.ts";

const SECRET = '{"text":"a","secret":"b"}';
const backend = await demoBackend("trpc", afterAll);
const web = await httpBackend((request, response) => {
  const json = { "content-type": "application/json" };
  if (request.url !== "/secret") mirror("web")(request, response);
  else if (request.headers.range) response.writeHead(206, json).end(SECRET);
  else if (!/br/.test(request.headers["accept-encoding"])) response.writeHead(200, json).end(SECRET);
  else response.writeHead(200, { ...json, "content-encoding": "br" }).end(brotliCompressSync(SECRET));
}, afterAll);
new WebSocketServer({ server: web.server }).on("connection", (socket) =>
  socket.on("message", (data) => socket.send(`web got ${data}`)),
);
const respond = (props) => ({ name: "response_transformer", props });
const shout = [{ name: "shout" }];
const gateway = await serveConfig(
  {
    listeners: [{}, { protocol: "trpc" }],
    modules: [join(ROOT, "test/e2e/plugins/probes.js")],
    plugins: [{ name: "a" }],
    client: [
      client("web", "fasthttp", web.port),
      client("typed-web", "fasthttp", web.port, { proto: exposed.proto }),
      client("untyped", "trpc", backend.port),
      client("rpc", "trpc", backend.port, {
        ...exposed,
        plugins: [
          respond({ remove_json: [{ keys: ["page_count"] }] }),
          { name: "request_transformer", props: { add_body: ["title:Set"] } },
        ],
      }),
    ],
    router: [
      route("/connect", "web", { plugins: shout }),
      route("/tunnel", "typed-web", { plugins: shout, rewrite: `${PROBE}/Echo` }),
      route("/untyped", "untyped", { plugins: shout, rewrite: `${STREAMS}/Sum` }),
      route("/secret", "web", { plugins: [respond({ remove_json: [{ keys: ["secret"] }] })] }),
      route("/order", "rpc", {
        rewrite: `${PROBE}/EchoOrder`,
        skip_plugins: ["request_transformer"],
        plugins: [respond({ remove_json: [{ keys: ["signature"] }] })],
      }),
      via("/bad-request", "rpc", "request_transformer", { add_body: ["count:many"] }, { rewrite: `${PROBE}/Echo` }),
      via(
        "/bad-reply",
        "rpc",
        "response_transformer",
        { add_json: [{ keys: ["count:many"] }] },
        { rewrite: `${PROBE}/Echo`, skip_plugins: ["request_transformer"] },
      ),
      route("/unheld", "web", { plugins: [{ name: "facts" }], request_buffering: false }),
      route("/held", "web", { plugins: [{ name: "facts" }] }),
    ],
  },
  { whenDone: afterAll },
);

describe("a Connect call that is passed through", () => {
  const headers = { "connect-protocol-version": "1", "content-type": "application/json" };

  test.each([
    [{}, '{"text":"a"}'],
    [{ "content-encoding": "gzip" }, gzipSync('{"text":"a"}')],
  ])("has its body edited, with %j", async (more, body) => {
    const { json } = await gateway.send("/connect", { body, headers: { ...headers, ...more } });
    expect([json.body, json.headers["content-length"], json.headers["content-encoding"]]).toEqual([
      '{"text":"a?"}',
      "13",
      undefined,
    ]);
  });

  test("has the message in its query edited", async () => {
    const { json } = await gateway.send(
      `/connect?connect=v1&encoding=json&message=${encodeURIComponent('{"text":"a"}')}`,
    );
    const message = Buffer.from('{"text":"a?"}').toString("base64url");
    expect(json.url).toBe(`/connect?connect=v1&encoding=json&base64=1&message=${message}`);
  });
});

describe("under a REST rule", () => {
  const BOOKS = "/v1/shelves/1/books";
  const titled = (title) => Buffer.concat([Buffer.of(0x12, title.length), Buffer.from(title)]);

  test.each([
    ["JSON", { "content-type": "application/json" }, '{"title":"Mine"}'],
    ["JSON as text", { "content-type": "text/plain" }, '{"title":"Mine"}'],
    [
      "compressed JSON as text",
      { "content-type": "text/plain", "content-encoding": "gzip" },
      gzipSync('{"title":"Mine"}'),
    ],
    ["a form", { "content-type": "application/x-www-form-urlencoded" }, "title=Mine"],
    ["protobuf", { "content-type": "application/x-protobuf" }, titled("Mine")],
    ["protobuf as octets", { "content-type": "application/octet-stream" }, titled("Mine")],
  ])("a body in %s is the field that the rule names", async (_, headers, body) => {
    const { json } = await gateway.send(BOOKS, { body, headers: { ...headers, accept: "application/json" } });
    expect(json).toEqual({ name: "shelves/1/books/1", title: "Set", authorEmail: "" });
  });

  test.each(["application/x-protobuf", "application/octet-stream"])("a reply in %s is edited", async (accept) => {
    const { bytes, headers } = await gateway.send(`${BOOKS}/2`, { headers: { accept } });
    expect([String(bytes), headers["content-type"]]).toEqual([
      `\x0a\x11shelves/1/books/2${titled("Journey to the West")}`,
      accept,
    ]);
  });

  test("a download stays as it is", async () => {
    expect((await gateway.send(`${BOOKS}/2:read`)).text).toBe("This is the text of shelves/1/books/2.\n");
  });

  test("no frame is awaited from a WebSocket whose request is all in its URL", async () => {
    const plain = await serveConfig({
      modules: [join(ROOT, "test/e2e/plugins/probes.js")],
      client: [client("rpc", "trpc", backend.port, { ...exposed, plugins: shout })],
    });
    expect(JSON.parse(await overWebSocket(plain.port, `${BOOKS}/2`)).name).toBe("shelves/1/books/2");
  });
});

describe("a plugin that needs the request takes nothing from", () => {
  test("a tunnel to an HTTP backend that has a schema", async () => {
    expect(await overWebSocket(gateway.port, "/tunnel", { frame: "hi" })).toBe("web got hi");
  });

  test("a stream that has none", async () => {
    const headers = { "content-type": "application/x-ndjson" };
    const { text } = await gateway.send("/untyped", { body: '{"count":1}\n{"count":2}\n', headers });
    expect(JSON.parse(text).result).toMatchObject({ count: 3 });
  });
});

describe("an edited reply", () => {
  test.each([{ "accept-encoding": "gzip, br, zstd" }, { "accept-encoding": "br" }, { range: "bytes=0-" }])(
    "is edited although the caller sent %j",
    async (headers) => expect((await gateway.send("/secret", { headers })).text).toBe('{"text":"a"}'),
  );

  test("is compressed again", async () => {
    const headers = { "content-type": "application/json", "accept-encoding": "gzip" };
    const response = await gateway.send("/order", { body: ORDER, headers });
    const { signature, ...rest } = JSON.parse(ORDER);
    expect([signature, JSON.parse(gunzipSync(response.bytes))]).toEqual([expect.any(String), rest]);
    expect(response.headers).toMatchObject({
      "content-encoding": "gzip",
      "content-length": `${response.bytes.length}`,
    });
  });
});

test.each([
  ["/bad-request", "request_transformer"],
  ["/bad-reply", "response_transformer"],
])("an edit that does not fit the method is its plugin's fault, which outer plugins see (%s)", async (path, name) => {
  const response = await gateway.send(path, {
    body: "\x0a\x01a",
    headers: { "content-type": "application/x-protobuf" },
  });
  expect(response).toMatchObject({
    status: 500,
    headers: { "x-trail": "a" },
    json: { code: 31, message: expect.stringMatching(`plugin ${name} failed.*count`) },
  });
  await expect(trpcClient(gateway.ports[1])(path, "\x0a\x01a")).rejects.toMatchObject({ code: 31 });
});

describe("a route that refuses to buffer", () => {
  test("holds no form for its parameters", async () => {
    const request = { body: "user=alice", headers: { "content-type": "application/x-www-form-urlencoded" } };
    const userOn = async (path) => JSON.parse((await gateway.send(path, request)).headers["x-facts"]).user;
    expect([await userOn("/held"), await userOn("/unheld")]).toEqual(["alice", ""]);
  });

  test("cannot have a plugin that needs the body", async () => {
    const { lines } = await checked([
      ["request_transformer", { remove_body: "a" }, { request_buffering: false }],
      ["trpcerr2body", {}, { response_buffering: false }],
      ["request_transformer", { remove_headers: "a" }, { request_buffering: false }],
      ["response_transformer", { remove_headers: [{ keys: "a" }] }, { response_buffering: false }],
    ]);
    expect(lines).toEqual([
      expect.stringMatching(/"request_transformer" must hold this body; remove request_buffering: false/),
      expect.stringMatching(/"trpcerr2body" must hold this body; remove response_buffering: false/),
    ]);
  });
});
