import { once } from "node:events";
import { createServer, request } from "node:http";
import { connect } from "node:http2";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { folderWith } from "../../support/files.ts";
import { client, route, send, serveConfig } from "../../support/gateway.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";

let handler;
const backend = await httpBackend((...args) => handler(...args), afterAll);
// A request that is cut short may arrive after its test has ended, and must not meet the next one's handler.
const apart = await httpBackend(mirror("apart"), afterAll);
const gateway = await serveConfig(
  {
    listeners: [{}, { trusted_proxies: ["127.0.0.0/8"] }, { max_request_body_size: "64K" }],
    router: [
      route("/", "web"),
      route("/own-host", "web", { preserve_host: false }),
      route("/held", "web", { request_buffering: true, response_buffering: true }),
      route("/hasty", "hasty"),
      route("/apart", "apart"),
    ],
    client: [
      client("web", "fasthttp", backend.port, { max_response_body_size: "1M" }),
      client("hasty", "fasthttp", backend.port, { timeout: 200 }),
      client("apart", "fasthttp", apart.port),
    ],
  },
  { whenDone: afterAll },
);

function answering(newHandler) {
  handler = newHandler;
  return gateway.send;
}
const open = (path, options = {}) => request({ host: "127.0.0.1", port: gateway.port, path, agent: false, ...options });

describe("headers", () => {
  test("the request arrives as it was sent, less what ends with the hop", async () => {
    const headers = {
      Host: "shop.example",
      "X-Twice": ["1", "2"],
      Connection: "x-hop",
      "x-hop": "1",
      TE: "trailers",
      "odd-bin": "not base64!",
    };
    const { json } = await answering(mirror("web"))("/a%2Fb?q=%zz+1", { method: "PUT", body: "hello", headers });
    expect(json).toMatchObject({
      method: "PUT",
      url: "/a%2Fb?q=%zz+1",
      body: "hello",
      headers: { host: "shop.example", connection: "keep-alive", "odd-bin": "not base64!" },
    });
    expect(json.rawHeaders.join()).toContain("X-Twice,1,X-Twice,2");
    expect(Object.keys(json.headers).filter((name) => ["x-hop", "te"].includes(name))).toEqual([]);
  });

  test("three Set-Cookie lines stay three, and the backend's hop headers stay behind", async () => {
    const lines = [
      "Set-Cookie",
      "a=1",
      "Set-Cookie",
      "b=2; Expires=Wed, 21 Oct 2026 07:28:00 GMT",
      "Set-Cookie",
      "c=\xe9",
    ];
    const { rawHeaders, headers } = await answering((_, response) =>
      response.writeHead(200, [...lines, "Connection", "x-hop", "x-hop", "1"]).end(),
    )("/");
    expect(rawHeaders.slice(0, 6)).toEqual(lines);
    expect(headers["x-hop"]).toBeUndefined();
  });

  test("a file name in raw UTF-8 passes", async () => {
    const head =
      'HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 1\r\ncontent-disposition: attachment; filename="你"';
    const { headers } = await answering(({ socket }) => socket.end(`${head}\r\n\r\na`))("/");
    expect(Buffer.from(headers["content-disposition"], "latin1").toString()).toBe('attachment; filename="你"');
  });

  test("X-Forwarded-* are set, and the caller's own count only from a trusted proxy", async () => {
    handler = mirror("web");
    const headers = {
      host: "a.example",
      "x-forwarded-for": "192.0.2.1",
      "x-forwarded-proto": "https",
      "x-forwarded-host": "b.example",
      forwarded: "for=x",
    };
    const seen = async (port) =>
      Object.entries((await send(port, "/", { headers })).json.headers)
        .filter(([name]) => name.includes("forwarded"))
        .map(([, value]) => value);
    expect(await seen(gateway.ports[0])).toEqual(["127.0.0.1", "http", "a.example"]);
    expect(await seen(gateway.ports[1])).toEqual(["for=x", "192.0.2.1, 127.0.0.1", "https", "b.example"]);
  });

  test("preserve_host: false sends the backend's own address", async () => {
    expect((await answering(mirror("web"))("/own-host")).json.headers.host).toBe(`127.0.0.1:${backend.port}`);
  });

  test("an HTTP/2 caller reaches an HTTP/1.1 backend", async () => {
    handler = mirror("web");
    const session = connect(`http://127.0.0.1:${gateway.port}`);
    onTestFinished(() => session.destroy());
    const seen = JSON.parse(
      await text(session.request({ ":method": "POST", ":path": "/two", cookie: ["a=1", "b=2"] }).end("body")),
    );
    expect(seen).toMatchObject({
      url: "/two",
      body: "body",
      headers: { cookie: "a=1; b=2", host: `127.0.0.1:${gateway.port}` },
    });
  });
});

describe("responses", () => {
  test.each([204, 304])("%i has no body", async (status) => {
    const reply = await answering((_, response) => response.writeHead(status, { etag: '"a"' }).end())("/");
    expect([reply.status, reply.text, reply.headers.etag, reply.headers["transfer-encoding"]]).toEqual([
      status,
      "",
      '"a"',
      undefined,
    ]);
  });

  test("a 304 may state the length of the body that it does not send", async () => {
    const reply = await answering((_, response) => response.writeHead(304, { "content-length": "42" }).end())("/");
    expect([reply.status, reply.text]).toEqual([304, ""]);
  });

  test("HEAD keeps its Content-Length", async () => {
    const reply = await answering((_, response) => response.writeHead(200, { "content-length": "42" }).end())("/", {
      method: "HEAD",
    });
    expect([reply.headers["content-length"], reply.text]).toEqual(["42", ""]);
  });

  test("an error status is the backend's own answer", async () => {
    const reply = await answering((_, response) => response.writeHead(418).end("teapot"))("/");
    expect([reply.status, reply.text, reply.headers["trpc-ret"]]).toEqual([418, "teapot", undefined]);
  });

  test.each([0, 30])("trailers pass, %i ms after the head", async (delay) => {
    const reply = await answering(async (_, response) => {
      response.writeHead(200, { trailer: "x-sum" }).write("a");
      if (delay) await sleep(delay);
      response.addTrailers({ "x-sum": "1" });
      response.end("b");
    })("/");
    expect([reply.text, reply.trailers]).toEqual(["ab", { "x-sum": "1" }]);
  });

  test.each(["/", "/held"])("a request's trailers pass too, on %s", async (path) => {
    handler = async (incoming, response) => response.end(`${await text(incoming)} ${incoming.trailers["x-sum"]}`);
    const outgoing = open(path, { method: "POST", headers: { trailer: "x-sum" } });
    outgoing.write("body");
    outgoing.addTrailers({ "x-sum": "7" });
    expect(await text((await once(outgoing.end(), "response"))[0])).toBe("body 7");
  });

  test("103 Early Hints come ahead of the response", async () => {
    handler = (_, response) => response.writeEarlyHints({ link: "</a.css>; rel=preload" }, () => response.end("page"));
    const outgoing = open("/").end();
    const [[hint], [response]] = await Promise.all([once(outgoing, "information"), once(outgoing, "response")]);
    expect([hint.statusCode, hint.headers.link, await text(response)]).toEqual([103, "</a.css>; rel=preload", "page"]);
  });

  test("Expect: 100-continue is answered by the gateway", async () => {
    handler = mirror("web");
    const outgoing = open("/", { method: "POST", headers: { expect: "100-continue" } }).on("continue", () =>
      outgoing.end("body"),
    );
    const seen = JSON.parse(await text((await once(outgoing, "response"))[0]));
    expect([seen.body, seen.headers.expect]).toEqual(["body", undefined]);
  });

  test("events are flushed as they come, and outlive the timeout", async () => {
    let events;
    handler = (_, response) => {
      events = response.writeHead(200, { "content-type": "text/event-stream" });
      events.flushHeaders();
    };
    const [response] = await once(open("/hasty").end(), "response");
    await sleep(300);
    for (const event of ["data: 1\n\n", "data: 2\n\n"]) {
      events.write(event);
      expect(String(await once(response, "data"))).toBe(event);
    }
    response.destroy();
  });

  test("a backend that dies in the body does not pass for complete", async () => {
    await expect(
      answering((_, response) => response.write("half", () => setTimeout(() => response.destroy(), 20)))("/"),
    ).rejects.toThrow("aborted");
  });

  test("a backend that does not answer in time is 504", async () => {
    expect(await answering(() => undefined)("/hasty")).toMatchObject({ status: 504, json: { code: 101 } });
  });

  test("a held response is limited; a streamed one is not", async () => {
    const sendLarge = answering((_, response) => response.end(Buffer.alloc(2 << 20)));
    expect((await sendLarge("/held")).json.code).toBe(122);
    expect((await sendLarge("/")).bytes).toHaveLength(2 << 20);
  });

  test("max_request_body_size, once set, covers streamed bodies", async () => {
    const headers = { "transfer-encoding": "chunked", connection: "keep-alive" };
    expect((await send(gateway.ports[2], "/apart", { body: Buffer.alloc(1 << 20), headers })).status).toBe(413);
  });
});

describe("connections", () => {
  test("callers that leave an endless reply, 100 times over, leave no call open", async () => {
    let openCalls = 0;
    handler = (_, response) => {
      openCalls++;
      response.on("close", () => openCalls--).write("tick");
    };
    for (let count = 0; count < 100; count++) (await once(open("/").end(), "response"))[0].destroy();
    await vi.waitFor(() => expect(openCalls).toBe(0));
  });

  test("a GET that crosses the backend's close is sent again, and a POST is not", async () => {
    let seen = 0;
    const hangUpOnce = answering((incoming, response) =>
      ++seen === 1 ? incoming.socket.destroy() : response.end("again"),
    );
    expect((await hangUpOnce("/")).text).toBe("again");
    seen = 0;
    expect([(await hangUpOnce("/", { body: "pay" })).status, seen]).toEqual([503, 1]);
  });

  test("a WebSocket passes, and so does its refusal", async () => {
    const sockets = new WebSocketServer({ server: backend.server, path: "/chat", handleProtocols: () => "v2" });
    onTestFinished(() => sockets.close());
    sockets.on("connection", (socket) => socket.on("message", (data) => socket.send(`${data}!`)).send("welcome"));
    const socket = new WebSocket(`ws://127.0.0.1:${gateway.port}/chat`, ["v1", "v2"], {
      origin: "https://other.example",
    });
    expect([String((await once(socket, "message"))[0]), socket.protocol]).toEqual(["welcome", "v2"]);
    socket.send("hi");
    expect(String((await once(socket, "message"))[0])).toBe("hi!");
    socket.terminate();
    await vi.waitFor(() => expect(sockets.clients.size).toBe(0));
    expect((await once(new WebSocket(`ws://127.0.0.1:${gateway.port}/other`), "error"))[0].message).toContain("400");
  });

  test("a backend on a Unix socket, and one by name", async () => {
    const path = join(folderWith(), "web.sock");
    const server = createServer(mirror("unix")).listen(path);
    onTestFinished(() => server.close().closeAllConnections());
    handler = mirror("dns");
    const { send } = await serveConfig({
      router: [route("/unix", "unix"), route("/dns", "dns")],
      client: [
        { name: "unix", protocol: "fasthttp", target: `unix://${path}` },
        { name: "dns", protocol: "fasthttp", naming_url: ` DNS://localhost:${backend.port}?k=v` },
      ],
    });
    expect([(await send("/unix")).json.service, (await send("/dns")).json.service]).toEqual(["unix", "dns"]);
  });
});
