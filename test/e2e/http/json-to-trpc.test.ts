import { once } from "node:events";
import { request } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { deflateSync, gunzipSync, gzipSync } from "node:zlib";
import { afterAll, describe, expect, test, vi } from "vitest";
import { NOTE, ORDER } from "../../support/files.ts";
import { demoBackend, PROBE, serve, serveFlags } from "../../support/gateway.ts";
import { scriptedBackend, unusedPort } from "../../support/peers.ts";

const JSON_TYPE = { "content-type": "application/json" };
const NOTE_PROTOBUF = Buffer.from("0a0e68656c6c6f2c2067617465776179102a", "hex");
const base64 = (value) => Buffer.from(value).toString("base64");
const backend = await demoBackend("trpc", afterAll);
const { send, port } = await serveFlags(`trpc://127.0.0.1:${backend.port}`, [], { whenDone: afterAll });
const inspect = async (headers) => (await send(`${PROBE}/Inspect`, { body: {}, headers })).json;

async function scripted(script, ...flags) {
  const peer = await scriptedBackend(script);
  return { peer, ...(await serveFlags(`trpc://127.0.0.1:${peer.port}`, flags)) };
}

describe("calls", () => {
  test("order.json comes back as it went", async () => {
    expect(await send(`${PROBE}/EchoOrder`, { body: ORDER, headers: JSON_TYPE })).toMatchObject({
      status: 200,
      bytes: ORDER,
      headers: JSON_TYPE,
    });
  });

  test.each(["application/x-protobuf", "application/proto", "application/protobuf", "application/pb"])(
    "%s is answered in kind",
    async (type) => {
      const headers = { "content-type": type };
      expect(await send(`${PROBE}/Echo`, { body: NOTE_PROTOBUF, headers })).toMatchObject({
        bytes: NOTE_PROTOBUF,
        headers,
      });
    },
  );

  test("Accept chooses the reply's serialization", async () => {
    expect((await send(`${PROBE}/Echo`, { body: NOTE, headers: { accept: "application/x-protobuf" } })).bytes).toEqual(
      NOTE_PROTOBUF,
    );
    const headers = { "content-type": "application/proto", accept: "text/html, application/json;q=0.5" };
    expect((await send(`${PROBE}/Echo`, { body: NOTE_PROTOBUF, headers })).bytes).toEqual(NOTE);
  });

  test("GET binds the query, on a method's path and on an alias", async () => {
    expect((await send(`${PROBE}/Echo?text=%E4%BD%A0+a&count=2`)).json).toEqual({ text: "你 a", count: 2 });
    expect((await send("/api/hello?name=you")).json).toEqual({ greeting: "Hello, you!" });
  });

  const multipart =
    '--b\r\nContent-Disposition: form-data; name="text"; filename="a.txt"\r\n\r\n你好\r\n--b\r\nContent-Disposition: form-data; name="count"\r\n\r\n1\r\n--b--\r\n';
  test.each([
    ["curl's default type", '{"text":"你好","count":1}', "application/x-www-form-urlencoded"],
    ["a BOM", '\ufeff{"text":"你好","count":1}', "application/json; charset=UTF-8"],
    ["UTF-16", Buffer.from('\ufeff{"text":"你好","count":1}', "utf16le"), "application/json"],
    ["GBK", Buffer.from('{"text":"\xc4\xe3\xba\xc3","count":1}', "latin1"), "Application/JSON;charset=gbk"],
    ["a form", "text=%E4%BD%A0%E5%A5%BD&count=1", "application/x-www-form-urlencoded"],
    ["a form in GBK", "text=%C4%E3%BA%C3&count=1", "application/x-www-form-urlencoded; charset=GBK"],
    ["multipart", multipart, "multipart/form-data; boundary=b"],
  ])("a body with %s is read as it was meant", async (_, body, type) => {
    expect((await send(`${PROBE}/Echo`, { body, headers: { "content-type": type } })).json).toEqual({
      text: "你好",
      count: 1,
    });
  });

  test("an empty body is the default message", async () => {
    expect((await send(`${PROBE}/Echo`, { body: "" })).json).toEqual({ text: "", count: 0 });
  });

  test("an offer to upgrade to h2c, as Java makes, is an ordinary request", async () => {
    const headers = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "AAMAAABk" };
    expect((await send(`${PROBE}/Echo`, { body: NOTE, headers })).bytes).toEqual(NOTE);
  });

  test("compressed requests, and Accept-Encoding", async () => {
    const order = (body, headers) => send(`${PROBE}/EchoOrder`, { body, headers });
    expect((await order(gzipSync(ORDER), { "content-encoding": "gzip" })).bytes).toEqual(ORDER);
    expect(
      (await order(deflateSync(ORDER), { "content-encoding": "deflate", "accept-encoding": "gzip;q=0, br" })).bytes,
    ).toEqual(ORDER);
    const { headers, bytes } = await order(ORDER, { "accept-encoding": "br, gzip, deflate" });
    expect([headers["content-encoding"], headers.vary, gunzipSync(bytes)]).toEqual([
      "gzip",
      "accept, accept-encoding",
      ORDER,
    ]);
  });

  test.each(["gzip", "snappy", "zlib", "snappy-framed", "5", "lz4-frame", "lz4-block"])(
    "--compression %s with JSON serialization",
    async (name) => {
      const gateway = await serveFlags(`trpc://127.0.0.1:${backend.port}`, [
        "--compression",
        name,
        "--serialization",
        "json",
      ]);
      expect((await gateway.send(`${PROBE}/EchoOrder`, { body: ORDER })).bytes).toEqual(ORDER);
      const { json } = await gateway.send(`${PROBE}/Inspect`, { body: NOTE });
      expect(json.content_type).toBe(2);
      expect(json.content_encoding).toBeGreaterThan(0);
    },
  );

  test("bodies that cannot be converted pass as bytes, under their id", async () => {
    const { peer, send } = await scripted();
    const headers = { "content-type": "application/xml" };
    expect(await send(`${PROBE}/Echo`, { body: "<a/>", headers })).toMatchObject({ text: "<a/>", headers });
    expect(peer.requests[0].head.contentType).toBe(5);
  });

  test("with no schema, every path and body goes through", async () => {
    const gateway = await serve(["-upstream", `trpc://127.0.0.1:${backend.port}`, "-listen=127.0.0.1:0"]);
    expect((await gateway.send(`${PROBE}/Inspect`, { body: {} })).json).toMatchObject({
      content_type: 2,
      callee: "trpc.demo.probe.Probe",
    });
  });
});

describe("headers", () => {
  test("the trpc-* headers fill the head", async () => {
    const seen = await inspect({
      "trpc-caller": "trpc.web.page",
      "trpc-callee": "trpc.shop.cart",
      "trpc-timeout": "5000",
      "trpc-message-type": "2",
      "trpc-trans-info": JSON.stringify({
        tenant: base64("blue"),
        literal: "not base64",
        "trpc-dyeing-key": base64("u1"),
        "x-forwarded-for": base64("192.0.2.1"),
      }),
    });
    expect(seen).toMatchObject({
      caller: "trpc.web.page",
      callee: "trpc.shop.cart",
      func: `${PROBE}/Inspect`,
      message_type: 3,
      content_type: 0,
    });
    expect(seen.trans_info).toEqual({
      tenant: base64("blue"),
      literal: base64("not base64"),
      "trpc-dyeing-key": base64("u1"),
      "x-forwarded-for": base64("127.0.0.1"),
    });
    expect(seen.timeout_ms).toBeGreaterThan(3000);
    expect(seen.timeout_ms).toBeLessThanOrEqual(5000);
  });

  test("other headers cross by the allow list", async () => {
    const headers = {
      authorization: "a",
      "x-a": "b",
      "app-a": "c",
      "token-bin": "AP8Q",
      traceparent: "d",
      cookie: "e",
      other: "f",
    };
    const { trans_info } = await inspect({
      ...headers,
      connection: "x-hop",
      "x-hop": "1",
      "x-forwarded-for": "192.0.2.1",
    });
    expect(trans_info).toEqual({
      authorization: base64("a"),
      "x-a": base64("b"),
      "app-a": base64("c"),
      "token-bin": "AP8Q",
      traceparent: base64("d"),
      "x-forwarded-for": base64("127.0.0.1"),
    });
  });

  test("reply metadata comes back without the echoes, and stays text", async () => {
    const own = {
      "token-bin": Buffer.of(0, 0xff, 0x10),
      "x-bad": Buffer.from("a\r\nset-cookie: b"),
      "content-length": Buffer.from("1"),
    };
    const { send } = await scripted(({ head, reply, body }) =>
      reply(body, { transInfo: { ...head.transInfo, ...own } }),
    );
    const { headers, bytes } = await send(`${PROBE}/Echo`, { body: NOTE, headers: { authorization: "secret" } });
    expect(Object.keys(JSON.parse(headers["trpc-trans-info"]))).toEqual(Object.keys(own));
    expect([headers["token-bin"], headers["x-bad"], headers["set-cookie"], headers.authorization, bytes]).toEqual([
      "AP8Q",
      undefined,
      undefined,
      undefined,
      NOTE,
    ]);
  });

  test("trpc-call-type: 1 makes a one-way call", async () => {
    const { peer, send } = await scripted(() => undefined);
    expect(await send(`${PROBE}/Echo`, { body: NOTE, headers: { "trpc-call-type": "1" } })).toMatchObject({
      status: 202,
      text: "",
    });
    await vi.waitFor(() => expect(peer.requests[0].head.callType).toBe(1));
  });
});

describe("errors", () => {
  test.each([
    [1, 400, "INVALID_ARGUMENT"],
    [12, 404, "UNIMPLEMENTED"],
    [21, 504, "DEADLINE_EXCEEDED"],
    [22, 429, "RESOURCE_EXHAUSTED"],
    [41, 401, "UNAUTHENTICATED"],
    [141, 503, "UNAVAILABLE"],
    [161, 499, "CANCELLED"],
    [31, 500, "INTERNAL"],
    [999, 500, "UNKNOWN"],
  ])("ret %i is HTTP %i", async (code, status, name) => {
    expect(await send(`${PROBE}/Fail`, { body: { code, message: "no", framework: true } })).toMatchObject({
      status,
      headers: { "trpc-ret": String(code), "trpc-error-msg": "no" },
      json: { code, status: name, message: "no", details: [] },
    });
  });

  test("a business error is 500 whatever its number, and its text stays text", async () => {
    const { status, headers, json } = await send(`${PROBE}/Fail`, { body: { code: 12, message: "库\r\nx: 1" } });
    expect([status, headers["trpc-func-ret"], headers["trpc-ret"], headers["trpc-error-msg"]]).toEqual([
      500,
      "12",
      undefined,
      "%E5%BA%93\\r\\nx: 1",
    ]);
    expect(json.message).toBe("库\r\nx: 1");
  });

  test("bad requests are refused, and the backend is not called", async () => {
    const { peer, send } = await scripted(undefined, "--max-request-size", "1K");
    const cases = [
      [{ body: '{"text":' }, 400, "invalid JSON at byte 8"],
      [{ body: { count: "many" } }, 400, 'count: expected a 32-bit integer, got "many"'],
      [{ body: { nope: 1 } }, 400, "nope: unknown field"],
      [{ body: {}, headers: { "trpc-timeout": "soon" } }, 400, "trpc-timeout"],
      [{ body: {}, headers: { "trpc-trans-info": "[" } }, 400, "trpc-trans-info"],
      [{ body: {}, headers: { "content-encoding": "gzip" } }, 400, "invalid gzip data"],
      [{ body: {}, headers: { "content-encoding": "br" } }, 415, "Content-Encoding"],
      [{ body: "{}", headers: { "content-type": "text/html" } }, 415, "Content-Type"],
      [{ method: "OPTIONS" }, 405, "not OPTIONS"],
      [{ body: { text: "x".repeat(3e6) } }, 413, "limit of 1024 bytes"],
      [{ body: { text: "x".repeat(3e6) }, headers: { "transfer-encoding": "chunked" } }, 413, "limit of 1024 bytes"],
      [{ body: gzipSync(Buffer.alloc(1e5)), headers: { "content-encoding": "gzip" } }, 413, "limit of 1024 bytes"],
    ];
    for (const [options, status, message] of cases) {
      const headers = { connection: "keep-alive", ...options.headers };
      expect(await send(`${PROBE}/Echo`, { ...options, headers })).toMatchObject({
        status,
        json: { code: 1, message: expect.stringContaining(message) },
      });
    }
    expect(await send("/nothing")).toMatchObject({ status: 404, headers: { "trpc-ret": "1002" } });
    expect(peer.requests).toEqual([]);
  });

  test("what is not HTTP gets the usual error", async () => {
    const socket = connect(port, "127.0.0.1").end(
      "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n\r\n",
    );
    expect(await text(socket)).toMatch(/^HTTP\/1.1 400 .*trpc-ret: 1\r\n.*"INVALID_ARGUMENT"/s);
  });

  test("100 Continue comes only for a body that is wanted", async () => {
    const ask = (length) =>
      request({
        port,
        host: "127.0.0.1",
        path: `${PROBE}/Echo`,
        method: "POST",
        agent: false,
        headers: { expect: "100-continue", "content-length": length },
      });
    const wanted = ask(NOTE.length).on("continue", () => wanted.end(NOTE));
    expect((await once(wanted, "response"))[0].statusCode).toBe(200);
    const refused = ask(1e9)
      .on("continue", () => expect.unreachable())
      .on("error", () => undefined);
    expect((await once(refused, "response"))[0].statusCode).toBe(413);
    refused.destroy();
  });

  test("a backend that is down is 503", async () => {
    const gateway = await serveFlags(`trpc://127.0.0.1:${await unusedPort()}`);
    expect(await gateway.send(`${PROBE}/Echo`, { body: NOTE })).toMatchObject({
      status: 503,
      json: { code: 111, status: "UNAVAILABLE" },
    });
  });

  test("a slow backend is 504, by our limit or the caller's", async () => {
    const { send } = await scripted(() => undefined, "--timeout", "150ms");
    expect(await send(`${PROBE}/Echo`, { body: NOTE })).toMatchObject({ status: 504, json: { code: 101 } });
    expect(await send(`${PROBE}/Echo`, { body: NOTE, headers: { "trpc-timeout": "20" } })).toMatchObject({
      status: 504,
      json: { code: 102 },
    });
  });

  test.each([
    ["over the limit", Buffer.alloc(5000), {}],
    ["that expands beyond the limit", gzipSync(Buffer.alloc(5000)), { contentEncoding: 1 }],
  ])("a reply %s is an error, and is logged", async (_, body, fields) => {
    const { send, logs } = await scripted(({ reply }) => reply(body, fields), "--max-reply-size", "1K");
    expect(await send(`${PROBE}/Echo`, { body: NOTE })).toMatchObject({ status: 500, json: { code: 122 } });
    await vi.waitFor(() =>
      expect(logs().at(-1)).toMatchObject({
        level: "error",
        path: `${PROBE}/Echo`,
        msg: expect.stringContaining("limit of 1024"),
      }),
    );
  });

  test("a caller that leaves frees its call", async () => {
    const { peer, port } = await scripted(() => undefined);
    const outgoing = request({ port, host: "127.0.0.1", path: `${PROBE}/Echo` })
      .on("error", () => undefined)
      .end();
    await vi.waitFor(() => expect(peer.requests).toHaveLength(1));
    outgoing.destroy();
    await vi.waitFor(() => expect(peer.sockets.size).toBe(0));
  });
});

test("SIGTERM lets a call in flight finish", async () => {
  const { peer, send, child, exited, logs } = await scripted(() => undefined);
  const reply = send(`${PROBE}/Echo`, { body: NOTE, headers: { connection: "keep-alive" } });
  await vi.waitFor(() => expect(peer.requests).toHaveLength(1));
  child.kill("SIGTERM");
  await vi.waitFor(() => expect(logs().at(-1).msg).toBe("closing"));
  peer.requests[0].reply();
  expect(await reply).toMatchObject({ bytes: NOTE, headers: { connection: "close" } });
  expect((await exited)[0]).toBe(0);
});
