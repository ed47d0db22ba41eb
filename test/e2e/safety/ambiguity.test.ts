// Input that two programs might read differently, or that might leave the place where it was put.
import { createServer } from "node:net";
import { afterAll, beforeEach, describe, expect, test } from "vitest";
import { NOTE } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, serveConfig } from "../../support/gateway.ts";
import { encodeNote } from "../../support/grpc-js.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";
import { kitchen } from "../../support/kitchen.ts";
import { listening, onFrames, splitUnary, trpcClient, unaryFrame } from "../../support/peers.ts";
import {
  grpcFrame,
  grpcHeaders,
  H2,
  h2Block,
  h2Frame,
  http2Call,
  http2Session,
  rawExchange,
  rawHttp2,
  statusesIn,
} from "../../support/raw.ts";

const INJECTION = "a\r\nx-injected: 1\r\n\r\nevent: injected\ndata: 1\n\n";
let arrived = [];
beforeEach(() => {
  arrived = [];
});

const web = await httpBackend((request, response) => {
  request.on("end", () => arrived.push(request.url));
  if (request.url === "/trailers")
    return request.resume().on("end", () => response.end(JSON.stringify(request.rawTrailers)));
  return request.url === "/K/Put" ? request.pipe(response) : mirror("web")(request, response);
}, afterAll);
web.server.maxHeadersCount = 0;
let rawReply;
let rawSocket;
const rawWeb = await listening(
  createServer((socket) =>
    socket
      .on("error", () => undefined)
      .on("data", () => {
        rawSocket = socket;
        socket.write(rawReply);
      }),
  ),
  0,
  afterAll,
);
let outcome;
const scripted = await listening(
  createServer((socket) =>
    onFrames(socket, (frame) => {
      const { requestId, contentType } = splitUnary("RequestProtocol", frame).head;
      socket.write(unaryFrame("ResponseProtocol", { requestId, contentType, ...outcome }));
    }),
  ),
  0,
  afterAll,
);
const grpc = await demoBackend("grpc", afterAll);
const gateway = await serveConfig(
  {
    listeners: [{}, { protocol: "trpc" }, { protocol: "fasthttp" }],
    router: [
      route("/admin/", "web", { https_only: true, https_redirect_status: 403 }),
      route("/files/", "web", { rewrite: "/public/", strip_path: true }),
      { match: { paths: ["/assets"] }, rewrite: "/public/", target_service: [{ service: "web" }] },
      route("/raw", "raw"),
      route("/scripted", "scripted", { rewrite: `${PROBE}/Echo` }),
      route("/", "web"),
    ],
    client: [
      client("web", "fasthttp", web.port),
      client("raw", "fasthttp", rawWeb.port),
      client("scripted", "trpc", scripted.port, { proto: exposed.proto }),
      client("grpc", "grpc", grpc.port, exposed),
      client("kitchen", "http", web.port, kitchen),
    ],
  },
  { whenDone: afterAll },
);
const { send, port, ports } = gateway;

describe("HTTP framing", () => {
  const HIDDEN = "GET /admin/hidden HTTP/1.1\r\nhost: a\r\n\r\n";
  const CHUNKED = `0\r\n\r\n${HIDDEN}`;

  test.each([
    ["a length and chunks", "content-length: 4\r\ntransfer-encoding: chunked", CHUNKED],
    ["chunks and a length", "transfer-encoding: chunked\r\ncontent-length: 4", CHUNKED],
    ["two lengths", `content-length: 0\r\ncontent-length: ${HIDDEN.length}`, HIDDEN],
    ["a list of lengths", "content-length: 0, 5", HIDDEN],
    ["a signed length", "content-length: +5", HIDDEN],
    ["a space before the colon", "transfer-encoding : chunked", CHUNKED],
    ["a folded line", "transfer-encoding:\r\n chunked", CHUNKED],
    ["an unknown coding", "transfer-encoding: xchunked", CHUNKED],
    ["a coding after chunked", "transfer-encoding: chunked, identity", CHUNKED],
    ["a coding before chunked", "transfer-encoding: gzip, chunked", "0\r\n\r\n"],
    ["a bare line feed", "x-a: b\ntransfer-encoding: chunked", CHUNKED],
    ["a bare carriage return", "x-a: b\rtransfer-encoding: chunked", CHUNKED],
    ["a line feed in a chunk's extension", "transfer-encoding: chunked", `1;a\nb\r\nx\r\n${CHUNKED}`],
    ["a chunk's size that overflows", "transfer-encoding: chunked", `10000000000000000\r\n${CHUNKED}`],
    ["two credentials", "authorization: a\r\nAuthorization: b", ""],
    ["two hosts", "host: b\r\ncontent-length: 0", ""],
  ])("a request with %s is refused", async (_, lines, body) => {
    const reply = await rawExchange(
      port,
      `POST /a HTTP/1.1\r\nhost: a\r\nconnection: close\r\n${lines}\r\n\r\n${body}`,
    );
    expect([statusesIn(reply), arrived]).toEqual([[expect.toBeOneOf([400, 501])], []]);
  });

  test.each([
    ["GET", `content-length: ${HIDDEN.length}`, HIDDEN],
    ["HEAD", `content-length: ${HIDDEN.length}`, HIDDEN],
    ["GET", "transfer-encoding: chunked", `${HIDDEN.length.toString(16)}\r\n${HIDDEN}\r\n0\r\n\r\n`],
    [
      "GET",
      "trailer: x-a\r\ntransfer-encoding: chunked",
      `${HIDDEN.length.toString(16)}\r\n${HIDDEN}\r\n0\r\nx-a: b\r\n\r\n`,
    ],
    ["DELETE", `connection: content-length\r\ncontent-length: ${HIDDEN.length}`, HIDDEN],
    ["POST", `upgrade: h2c\r\nconnection: upgrade\r\ncontent-length: ${HIDDEN.length}`, HIDDEN],
    ["GET", "upgrade: websocket\r\nconnection: upgrade", HIDDEN],
  ])("a request in the body of a %s with %j stays there", async (verb, lines, body) => {
    await rawExchange(port, `${verb} /a HTTP/1.1\r\nhost: a\r\nconnection: close\r\n${lines}\r\n\r\n${body}`);
    await send("/after");
    expect(arrived).toEqual(["/a", "/after"]);
  });

  test.each([
    ["a length below its body's", { "content-length": "0" }],
    ["a length above its body's", { "content-length": "5000" }],
    ["a transfer coding", { "transfer-encoding": "chunked" }],
    ["a line break in its path", { ":path": "/a HTTP/1.1\r\nhost: a\r\n\r\nGET /admin/hidden" }],
    ["a line break in its verb", { ":method": "GET /admin/hidden HTTP/1.1\r\nx:" }],
    ["a line break in a header", { "x-a": "b\r\n\r\nGET /admin/hidden HTTP/1.1" }],
    ["a line break in its authority", { ":authority": "a\r\n\r\nGET /admin/hidden HTTP/1.1" }],
  ])("an HTTP/2 request with %s does not become two in HTTP/1.1", async (_, changes) => {
    const { socket, frames } = await rawHttp2(port);
    const block = h2Block({ ":method": "POST", ":scheme": "http", ":authority": "a", ":path": "/a", ...changes });
    socket.write(
      Buffer.concat([
        h2Frame(H2.headers, H2.endHeaders, 1, block),
        h2Frame(H2.data, H2.endStream, 1, Buffer.from(CHUNKED)),
      ]),
    );
    await expect
      .poll(() => socket.closed || frames.some(({ id, type }) => id === 1 || type === H2.goaway), { timeout: 10_000 })
      .toBe(true);
    await send("/after");
    expect(arrived.filter((url) => url !== "/a")).toEqual(["/after"]);
  });

  test("headers past Node's count, which it would hide from the routes, are refused", async () => {
    const withHeaders = (count) =>
      rawExchange(port, `GET /a HTTP/1.1\r\nhost: a\r\nconnection: close\r\n${"a:\r\n".repeat(count - 2)}\r\n`);
    const replies = await Promise.all([1000, 1001, 5000].map(withHeaders));
    expect([replies.flatMap(statusesIn), arrived]).toEqual([[200, 431, 431], ["/a"]]);
  });

  test("CONNECT is not passed on", async () => {
    const { headers } = await http2Call(http2Session(port), { ":method": "CONNECT", ":authority": "a:1" });
    expect(headers[":status"]).toBe(501);
  });

  test("trailers cannot restate the host, the caller's address or the framing", async () => {
    const trailers = "host: b\r\nx-forwarded-for: b\r\nx-sum: 1";
    const head =
      "POST /trailers HTTP/1.1\r\nhost: a\r\nconnection: close\r\ntrailer: x-sum\r\ntransfer-encoding: chunked";
    expect(await rawExchange(port, `${head}\r\n\r\n0\r\n${trailers}\r\n\r\n`)).toContain('["x-sum","1"]');
    rawReply = `HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n0\r\ncontent-length: 5\r\nconnection: a\r\nx-sum: 1\r\n\r\n`;
    expect((await send("/raw")).trailers).toEqual({ "x-sum": "1" });
    expect(await http2Call(http2Session(port), { ":path": "/raw" })).toMatchObject({
      headers: { "x-sum": "1" },
      reset: 0,
    });
  });

  test.each([
    ["a 204 with a length", "HTTP/1.1 204 No Content\r\ncontent-length: 5\r\n\r\n"],
    ["a 204 with chunks", "HTTP/1.1 204 No Content\r\ntransfer-encoding: chunked\r\n\r\n"],
    ["chunks in HTTP/1.0", "HTTP/1.0 200 OK\r\nconnection: keep-alive\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n"],
    ["keep-alive and close", "HTTP/1.0 200 OK\r\nconnection: keep-alive, close\r\ncontent-length: 0\r\n\r\n"],
  ])("after %s the backend's connection carries nothing more", async (_, reply) => {
    rawReply = reply;
    expect((await send("/raw")).status).toBe(Number(reply.slice(9, 12)));
    await expect.poll(() => rawSocket.closed, { timeout: 10_000 }).toBe(true);
  });

  test.each([
    ["two lengths", "content-length: 2\r\ncontent-length: 3\r\n\r\nabc"],
    ["a length and chunks", "content-length: 2\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n"],
  ])("a response with %s is an error", async (_, rest) => {
    rawReply = `HTTP/1.1 200 OK\r\n${rest}`;
    expect((await send("/raw")).status).toBe(502);
  });

  test("a response that no one asked for does not go to the next caller", async () => {
    const response = (body) => `HTTP/1.1 200 OK\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
    rawReply = response("first") + response("stray");
    expect((await send("/raw")).text).toBe("first");
    rawReply = response("second");
    expect((await send("/raw")).text).toBe("second");
  });
});

describe("CR and LF", () => {
  const transInfo = { "x-note": Buffer.from(INJECTION), [INJECTION]: Buffer.from("b") };
  const post = (type, body = "", more = "") =>
    `POST /scripted HTTP/1.1\r\nhost: a\r\nconnection: close\r\ncontent-type: ${type}\r\n${more}content-length: ${body.length}\r\n\r\n${body}`;
  const NO_MESSAGE = "\0\0\0\0\0";

  test.each([
    ["JSON", 0, post("application/json")],
    ["fasthttp", 2, post("application/json")],
    ["gRPC-Web", 0, post("application/grpc-web", NO_MESSAGE)],
    ["Connect", 0, post("application/json", "{}", "connect-protocol-version: 1\r\n")],
  ])("in a backend's error and metadata start no line for a %s caller", async (_, listener, request) => {
    for (const funcRet of [0, 7]) {
      outcome = { funcRet, errorMsg: Buffer.from(INJECTION), transInfo };
      const reply = await rawExchange(ports[listener], request);
      expect(statusesIn(reply)).toHaveLength(1);
      // A fasthttp listener shows an error's text, and the others the metadata too.
      if (listener === 0 || funcRet !== 0) expect(reply).toContain("x-injected");
      expect(reply).not.toMatch(/[\r\n](x-injected|event)/);
    }
  });

  test("come to a gRPC caller as they were", async () => {
    outcome = { funcRet: 7, errorMsg: Buffer.from(INJECTION), transInfo };
    const { headers } = await http2Call(http2Session(port), grpcHeaders("/scripted"), grpcFrame(Buffer.alloc(0)));
    expect(decodeURIComponent(headers["grpc-message"])).toBe(INJECTION);
    expect(atob(JSON.parse(headers["trpc-trans-info"])["x-note"])).toBe(INJECTION);
  });

  test("in a message start no event", async () => {
    const { text } = await send(`${STREAMS}/Count`, {
      body: { text: INJECTION, count: 1 },
      headers: { accept: "text/event-stream" },
    });
    expect(text.match(/^\w+/gm)).toEqual(["data", "event", "data"]);
  });

  test("in a tRPC caller's names and metadata start no line for an HTTP or a gRPC backend", async () => {
    const call = trpcClient(ports[1]);
    const envelope = {
      serialization: 2,
      metadata: new Map(Object.entries(transInfo)),
      caller: INJECTION,
      callee: INJECTION,
    };
    const seen = JSON.parse((await call(`/a${INJECTION}`, NOTE, envelope)).payload.bytes);
    expect([seen.headers["x-injected"], seen.body, arrived.length]).toEqual([undefined, String(NOTE), 1]);
    await call("/K/Put", "{}", envelope);
    expect(arrived.slice(1)).toEqual(["/K/Put"]);
    const inspected = JSON.parse((await call(`${PROBE}/Inspect`, NOTE, envelope)).payload.bytes);
    expect(inspected.trans_info).toEqual({ "x-note": btoa(INJECTION), [INJECTION]: "Yg==" });
  });
});

describe("__proto__", () => {
  const hasOwn = (object) => expect(Object.keys(object)).toContain("__proto__");

  test("is a key like any other in a map, a Struct and a query", async () => {
    const body = Buffer.from('{"labels":{"__proto__":"a"},"extra":{"__proto__":{"polluted":1}}}');
    const { json } = await send("/K/Put", { body, headers: { "content-type": "application/json" } });
    hasOwn(json.labels);
    hasOwn(json.extra);
    hasOwn((await send("/K/Put?labels[__proto__]=a")).json.labels);
  });

  test.each(["__proto__", "constructor", "toString"])("%s names no field, method, coding or type", async (name) => {
    expect((await send("/K/Put", { body: Buffer.from(`{"${name}":{}}`) })).status).toBe(400);
    expect((await send(`/K/Put?${name}.polluted=1`)).status).toBe(400);
    expect((await send(`/K/Put?colour=${name}`)).status).toBe(400);
    expect((await send("/K/Put", { body: { packed: { "@type": name } } })).status).toBe(400);
    expect((await send("/K/Put", { body: {}, headers: { "content-encoding": name } })).status).toBe(415);
    expect((await send(`/${name}`)).json.url).toBe(`/${name}`);
  });

  test("crosses as metadata", async () => {
    const metadata = new Map([
      ["__proto__", Buffer.from("a")],
      ["constructor", Buffer.from("b")],
    ]);
    const seen = JSON.parse((await trpcClient(ports[1])("/a", NOTE, { serialization: 2, metadata })).payload.bytes);
    hasOwn(JSON.parse(seen.headers["trpc-trans-info"]));
    const { payload } = await trpcClient(ports[1])(`${PROBE}/Inspect`, encodeNote({}), { metadata });
    expect(String(payload.bytes)).toContain("constructor");
    outcome = { transInfo: { constructor: Buffer.from("b") } };
    expect(
      (await http2Call(http2Session(port), grpcHeaders("/scripted"), grpcFrame(Buffer.alloc(0)))).headers,
    ).toMatchObject({ "grpc-status": "0", constructor: "b" });
  });
});

describe("dot segments", () => {
  const AROUND = [
    "/x/../admin/a",
    "/x/%2e%2e/admin/a",
    "/x/.%2E/admin/a",
    "/./admin/a",
    "/%2e/admin/a",
    "//admin/a",
    "/%61dmin/a",
    "/../../admin/a",
    "/files/../admin/a",
    "/files/%2e%2e/admin/a",
    "http://b/x/../admin/a",
    "/admin/a#/../../x",
    "/admin/.",
  ];

  test.each(AROUND)("%s meets the guard of /admin/", async (path) => {
    expect([(await send(path)).status, arrived]).toEqual([403, []]);
  });

  test.each([...AROUND.filter((path) => !path.includes("#") && path.startsWith("/")), "admin/a"])(
    "so does the tRPC method %s",
    async (path) => {
      await expect(trpcClient(ports[1])(path, NOTE, { serialization: 2 })).rejects.toMatchObject({
        code: expect.toBeOneOf([1, 41]),
      });
      expect(arrived).toEqual([]);
    },
  );

  test.each([
    ["/x/%252e%252e/admin/a", "/x/%252e%252e/admin/a"],
    ["/x/..%2fadmin/a", "/x/..%2Fadmin/a"],
    ["/x\\..\\admin/a", "/x%5C..%5Cadmin/a"],
    ["/assets../admin/a", "/public/admin/a"],
    ["/assets%2e%2e/admin/a", "/public/admin/a"],
  ])("%s reaches the backend as %s, which is no way there", async (path, expected) => {
    expect((await send(path)).json.url).toBe(expected);
  });
});
