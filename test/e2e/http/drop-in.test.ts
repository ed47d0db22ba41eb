// Requests that were sent through tRPC-Gateway too: its results, and the differences that docs/trpc-gateway.md lists.
import { connect, createServer } from "node:net";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { DEMO_PROTOS } from "../../support/files.ts";
import { client, demoBackend, PROBE, route, STREAMS, send, serveConfig } from "../../support/gateway.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";
import { listening, onFrames, STREAM, splitStream, streamFrame, unusedPort } from "../../support/peers.ts";

const [trpc, grpc] = [await demoBackend("trpc", afterAll), await demoBackend("grpc", afterAll)];
const web = await httpBackend((request, response) => {
  const status = Number(/\d{3}$/.exec(request.url)?.[0]);
  if (status) response.writeHead(status, { location: "/elsewhere" }).end("page");
  else if (request.url.startsWith(PROBE))
    response
      .writeHead(200, { "x-content-type-options": "nosniff", "x-own": "1", "trpc-trans-info": '{"x-meta":"Mg=="}' })
      .end("{}");
  else mirror("web")(request, response);
}, afterAll);
/** As tRPC-Go does with a stream of a unary method: it sends each frame back. */
const unaryOnly = await listening(
  createServer((socket) =>
    onFrames(socket, (frame) => {
      const { type, id, meta } = splitStream(frame);
      const isCurt = type === "init" && Buffer.from(meta.requestMeta.func).includes("Curt");
      if (isCurt) socket.write(streamFrame(STREAM.close, id, {}));
      else if (type === "init")
        socket.write(streamFrame(STREAM.init, id, { requestMeta: meta.requestMeta, responseMeta: {} }));
      else if (type === "close") socket.write(frame);
    }),
  ),
  0,
  afterAll,
);

const NAME = "trpc.shop.gateway.Front";
const LISTENERS = {
  fasthttp: { protocol: "fasthttp" },
  trusting: { protocol: "fasthttp", trusted_proxies: ["127.0.0.1"] },
  forwarding: { protocol: "fasthttp", forward_headers: ["trpc-caller"] },
  http: {},
  public: { profile: "public" },
  "public fasthttp": { protocol: "fasthttp", profile: "public" },
  trpc: { protocol: "trpc" },
};
const adding = [{ name: "request_transformer", props: { add_query_str: ["from:edge"] } }];
const clients = [
  client("trpc.a.b.Trpc", "trpc", trpc.port),
  client("grpc", "grpc", grpc.port),
  client("web", "fasthttp", web.port),
  client("timed", "fasthttp", web.port, { timeout: 800 }),
  client("over-http", "http", web.port, { timeout: 800 }),
  client("with-schema", "http", web.port, { proto: { paths: [DEMO_PROTOS] } }),
  client("down", "fasthttp", await unusedPort()),
  client("unary-only", "trpc", unaryOnly.port),
];
const gateway = await serveConfig(
  {
    listeners: Object.values(LISTENERS).map((each) => ({ name: NAME, ...each })),
    client: clients,
    router: [
      route("/", "trpc.a.b.Trpc"),
      route("/adding/", "trpc.a.b.Trpc", { strip_path: true, plugins: adding }),
      route("/editing/", "trpc.a.b.Trpc", {
        strip_path: true,
        plugins: [{ name: "request_transformer", props: { remove_body: ["count"] } }],
      }),
      route("/naming/", "web", {
        plugins: [{ name: "request_transformer", props: { add_headers: ["x-user-name:guest"] } }],
      }),
      ...clients.slice(1).map(({ name }) => route(`/${name}/`, name, { strip_path: true })),
    ],
  },
  { whenDone: afterAll },
);
const on = (name, path, options) => send(gateway.ports[Object.keys(LISTENERS).indexOf(name)], path, options);
const metadataIn = ({ json }) =>
  Object.fromEntries(
    Object.entries(json.trans_info).map(([key, value]) => [key, Buffer.from(value, "base64").toString()]),
  );

describe("with no schema, a caller that takes JSON or events", () => {
  const headers = { accept: "application/json, text/event-stream" };

  test.each(["fasthttp", "http"])("gets the reply or its error code, on a %s listener", async (name) => {
    expect((await on(name, `${PROBE}/Echo`, { headers, body: { text: "a" } })).json).toMatchObject({ text: "a" });
    const failed = await on(name, `${PROBE}/Fail`, { headers, body: { code: 10001 } });
    expect([failed.headers["trpc-func-ret"], failed.text.includes("event:")]).toEqual(["10001", false]);
  });

  test("is told that the method is a stream, where tRPC-Go says only that it does not know the frame", async () => {
    const body = { code: 31, message: "unknown frame type", framework: true };
    expect((await on("http", `${PROBE}/Fail`, { headers, body })).json).toMatchObject({
      code: 12,
      message: expect.stringContaining("the method is a stream"),
    });
    const other = await on("http", `${PROBE}/Fail`, { headers, body: { ...body, message: "broken" } });
    expect(other.json).toMatchObject({ code: 31, message: "broken" });
  });

  test("is not taken for a stream by its query, on a fasthttp listener", async () => {
    expect((await on("fasthttp", `${PROBE}/Echo?alt=sse`, { body: { text: "a" } })).json).toMatchObject({ text: "a" });
  });

  test("has its body shown to plugins", async () => {
    const { json } = await on("fasthttp", `/editing${PROBE}/Echo`, { headers, body: { text: "a", count: 1 } });
    expect(json).toEqual({ text: "a", count: 0 });
  });

  test("gets a gRPC backend's events, which are no guess, but for on a fasthttp listener", async () => {
    const options = { headers, body: { text: "a" } };
    expect((await on("http", `/grpc${PROBE}/Echo`, options)).text).toMatch(/^data: \{"text":"a"/);
    expect((await on("fasthttp", `/grpc${PROBE}/Echo`, options)).json).toMatchObject({ text: "a" });
  });

  test("cannot run a method by a link on a public listener", async () => {
    expect((await on("public", `${PROBE}/Echo?text=a`, { headers })).status).toBe(405);
  });
});

describe("with no schema, a caller that takes only events", () => {
  const options = { headers: { accept: "text/event-stream" }, body: { count: 1 } };

  test("gets a stream", async () => {
    expect((await on("fasthttp", `${STREAMS}/Count`, options)).text).toMatch(/^data: .*"count":1.*event: end/s);
  });

  test.each([
    ["Unary", "12", "is a unary method"],
    ["Curt", "171", "CLOSE before INIT"],
  ])("is never told of success by a backend that has run no stream (%s)", async (method, code, reason) => {
    const { headers } = await on("fasthttp", `/unary-only/a.B/${method}`, options);
    expect(headers).toMatchObject({ "trpc-ret": code, "trpc-error-msg": expect.stringContaining(reason) });
  });
});

describe("an HTTP backend is told the names and the time limit", () => {
  const told = async (name, path, headers = {}) => {
    const seen = (await on(name, path, { body: {}, headers })).json.headers;
    return [
      seen["trpc-caller"],
      seen["trpc-callee"],
      seen["trpc-timeout"] && Math.ceil(seen["trpc-timeout"] / 800) * 800,
    ];
  };

  test.each([
    ["fasthttp", "/timed/a", {}, [NAME, "timed", 800]],
    ["fasthttp", "/over-http/a", {}, [NAME, "over-http", 800]],
    ["fasthttp", "/web/a", {}, [NAME, "web", 0]],
    ["fasthttp", "/web/a", { "trpc-timeout": "700" }, [NAME, "web", 800]],
    ["fasthttp", "/timed/a", { "trpc-timeout": "9000" }, [NAME, "timed", 800]],
    ["http", "/over-http/a", {}, [NAME, "over-http", 800]],
    ["http", "/timed/a", {}, [undefined, undefined, undefined]],
  ])("on a %s listener, at %s with %j", async (name, path, headers, expected) => {
    expect(await told(name, path, headers)).toEqual(expected);
  });
});

describe("a caller that names itself", () => {
  const TOOL = "trpc.ops.admin.Tool";
  const headers = { "trpc-caller": TOOL, "trpc-callee": "trpc.other.Service" };

  test.each([
    ["fasthttp", NAME, false],
    ["public fasthttp", NAME, false],
    ["trusting", TOOL, true],
    ["forwarding", TOOL, false],
    ["http", TOOL, true],
  ])("on a %s listener is %s to its backends", async (name, caller, keepsCallee) => {
    const callee = (own) => (keepsCallee ? headers["trpc-callee"] : own);
    const options = { headers, body: {} };
    expect((await on(name, `${PROBE}/Inspect`, options)).json).toMatchObject({
      caller,
      callee: callee("trpc.a.b.Trpc"),
    });
    for (const backend of ["web", "over-http"]) {
      const seen = (await on(name, `/${backend}/a`, options)).json.headers;
      expect([seen["trpc-caller"], seen["trpc-callee"]]).toEqual([caller, callee(backend)]);
    }
  });

  test.each([
    ["fasthttp", "/web/a", ["Trpc_Caller", "trpc.caller", "trpc.callee"]],
    ["public", "/web/a", ["Trpc_Caller", "trpc.caller"]],
    ["public", "/web/a", ["x.real_ip"]],
    ["http", "/naming/a", ["x_user-name", "x.user.name", "x_user.name"]],
  ])("gets nowhere by another spelling, on a %s listener at %s: %j", async (name, path, spellings) => {
    const { json } = await on(name, path, { headers: Object.fromEntries(spellings.map((each) => [each, TOOL])) });
    expect(json.rawHeaders).not.toContain(TOOL);
  });
});

test("a gRPC backend gets the headers and the query as a tRPC backend does, and never the caller's word for them", async () => {
  const forged = JSON.stringify({ Trpc_Gateway_Http_Query: "YQ==", trpc_gateway_http_query: "YQ==" });
  const options = { headers: { host: "gw", cookie: "sid=1", "trpc-trans-info": forged }, body: {} };
  const ofTrpc = metadataIn(await on("fasthttp", `${PROBE}/Inspect?lang=zh`, options));
  const ofGrpc = metadataIn(await on("fasthttp", `/grpc${PROBE}/Inspect?lang=zh`, options));
  const own = (metadata) =>
    Object.entries(metadata)
      .filter(([key]) => /^trpc_gateway/i.test(key))
      .sort();
  expect(ofTrpc.TRPC_GATEWAY_HTTP_HEADER).toContain("Cookie=sid%3D1&");
  expect(own(ofGrpc)).toEqual([
    ["trpc_gateway_http_header", ofTrpc.TRPC_GATEWAY_HTTP_HEADER],
    ["trpc_gateway_http_query", "lang=zh"],
  ]);
  expect(own(ofTrpc)).toHaveLength(2);
  expect(own(metadataIn(await on("http", `/grpc${PROBE}/Inspect?lang=zh`, { body: {} })))).toEqual([]);
});

test("with no schema, a GET reaches a gRPC backend as an empty message and its query", async () => {
  expect(metadataIn(await on("fasthttp", `/grpc${PROBE}/Inspect?lang=zh`)).trpc_gateway_http_query).toBe("lang=zh");
  expect((await on("http", `/grpc${PROBE}/Inspect?lang=zh`)).status).toBe(400);
});

test("HEAD and OPTIONS call a method, unless the listener is public", async () => {
  const answers = (name) => Promise.all(["HEAD", "OPTIONS"].map((method) => on(name, `${PROBE}/Echo`, { method })));
  expect(await answers("fasthttp")).toMatchObject([
    { status: 200, text: "" },
    { status: 200, json: { text: "" } },
  ]);
  expect(await answers("public fasthttp")).toMatchObject([{ status: 405 }, { status: 405 }]);
});

test.each([
  ["web", 404, { "trpc-ret": "1008" }],
  ["web", 500, { "trpc-ret": "1008" }],
  ["over-http", 500, { "trpc-func-ret": "500" }],
])("the status of the backend %s, %i, comes with a message", async (name, status, code) => {
  const headers = { ...code, "trpc-error-msg": `the backend answered HTTP ${status}` };
  expect(await on("fasthttp", `/${name}/${status}`)).toMatchObject({ status, text: "page", headers });
  const hidden = await on("public fasthttp", `/${name}/${status}`);
  expect("trpc-error-msg" in hidden.headers).toBe(name !== "web");
});

test("an HTTP backend's headers stay out of trpc-trans-info", async () => {
  expect((await on("http", `/with-schema${PROBE}/Echo`)).headers).toMatchObject({
    "x-content-type-options": "nosniff",
    "x-own": "1",
    "x-meta": "2",
    "trpc-trans-info": '{"x-meta":"Mg=="}',
  });
});

describe("the listed differences", () => {
  test("a tRPC backend gets the query as plugins have left it", async () => {
    const reply = await on("fasthttp", `/adding${PROBE}/Inspect?a=1`, { body: {} });
    expect(metadataIn(reply).TRPC_GATEWAY_HTTP_QUERY).toBe("a=1&from=edge");
  });

  test.each([
    ["an HTTP backend that is down", "/down/a", {}, 500, { "trpc-ret": "111" }],
    ["an unknown gRPC method", `/grpc${PROBE}/Missing`, {}, 404, { "trpc-ret": "12" }],
    ["a body of an unknown type", `${PROBE}/Echo`, { "content-type": "text/plain" }, 415, { "trpc-ret": "1" }],
    ["a redirect of an http backend", "/over-http/302", {}, 302, { location: "/elsewhere", "trpc-func-ret": "302" }],
  ])("%s", async (_, path, sent, status, headers) => {
    expect(await on("fasthttp", path, { body: {}, headers: sent })).toMatchObject({ status, headers });
  });
});

test("a tRPC caller that overruns its window while it reads, as tRPC-Cpp does, gets every echo", async () => {
  const socket = connect(gateway.ports[Object.keys(LISTENERS).indexOf("trpc")], "127.0.0.1");
  onTestFinished(() => socket.destroy());
  const write = (type, content) => socket.write(streamFrame(type, 101, content));
  const notes = Array.from({ length: 100 }, (_, count) => ({ text: "x".repeat(20_000), count }));
  const echoed = [];
  write(STREAM.init, { requestMeta: { func: Buffer.from(`${STREAMS}/Chat`) }, initWindowSize: 65_535, contentType: 2 });
  const close = await new Promise((resolve) =>
    onFrames(socket, (frame) => {
      const { type, bytes, meta } = splitStream(frame);
      if (type === "init") {
        for (const note of notes) write(STREAM.data, Buffer.from(JSON.stringify(note)));
        write(STREAM.close, {});
      } else if (type === "data") {
        echoed.push(JSON.parse(bytes).count);
        write(STREAM.feedback, { windowSizeIncrement: bytes.length });
      } else if (type === "close") resolve(meta);
    }),
  );
  expect(close).toMatchObject({ closeType: 0, ret: 0 });
  expect(echoed).toEqual(notes.map(({ count }) => count));
});
