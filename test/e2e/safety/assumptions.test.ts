// Where Node, HTTP/2, gRPC and Connect behave in a way that the gateway must allow for.
import { once } from "node:events";
import { constants, createServer as createHttp2Server } from "node:http2";
import { createServer } from "node:net";
import { gzipSync } from "node:zlib";
import { afterAll, describe, expect, test } from "vitest";
import { Lifetime } from "../../../codecs/core/lifetime.ts";
import { NOTE } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, serveConfig } from "../../support/gateway.ts";
import { listening, onFrames, splitUnary, unaryFrame } from "../../support/peers.ts";
import { grpcFrame, grpcHeaders, http2Call, http2Session, rawExchange, statusesIn } from "../../support/raw.ts";
import { callerOf } from "../../support/raw-grpc.ts";

const ignore = () => undefined;
const NO_MESSAGE = grpcFrame(Buffer.alloc(0));
const script = {};
const web = await listening(
  createServer((socket) => socket.on("error", ignore).on("data", () => socket.write(script.web))),
  0,
  afterAll,
);
const h2 = await listening(
  createHttp2Server().on("stream", (stream, headers) => script.h2(stream.on("error", ignore).resume(), headers)),
  0,
  afterAll,
);
const trpc = await listening(
  createServer((socket) =>
    onFrames(socket, (frame) =>
      socket.write(
        unaryFrame("ResponseProtocol", {
          requestId: splitUnary("RequestProtocol", frame).head.requestId,
          ...script.trpc,
        }),
      ),
    ),
  ),
  0,
  afterAll,
);
const demo = await demoBackend("grpc", afterAll);
const { send, port } = await serveConfig(
  {
    router: [
      route("/web", "web"),
      ...["h2", "trpc"].map((name) => route(`/${name}`, name, { rewrite: `${PROBE}/Echo` })),
    ],
    client: [
      client("web", "fasthttp", web.port),
      client("h2", "grpc", h2.port, { proto: exposed.proto }),
      client("trpc", "trpc", trpc.port, { proto: exposed.proto }),
      client("demo", "grpc", demo.port, exposed),
    ],
  },
  { whenDone: afterAll },
);
const answer = (stream, trailers = { "grpc-status": "0" }) => {
  stream.respond({ ":status": 200, "content-type": "application/grpc" }, { waitForTrailers: true });
  stream.on("wantTrailers", () => stream.sendTrailers(trailers)).end(NO_MESSAGE);
};
const metadataOf = (entries) => new Map(Object.entries(entries).map(([key, value]) => [key, Buffer.from(value)]));

describe("node:http throws at a Trailer header in a response with no chunks", () => {
  test.each([
    ["HEAD / HTTP/1.1", "transfer-encoding: chunked\r\n\r\n"],
    ["GET / HTTP/1.1", "content-length: 0\r\n\r\n"],
    ["GET / HTTP/1.0", "transfer-encoding: chunked\r\n\r\n0\r\nx-sum: 1\r\n\r\n"],
  ])("so it is left out of the answer to %s", async (line, rest) => {
    script.web = `HTTP/1.1 200 OK\r\ntrailer: x-sum\r\n${rest}`;
    const reply = await rawExchange(port, `${line.replace("/", "/web")}\r\nhost: a\r\nconnection: close\r\n\r\n`);
    expect([statusesIn(reply), reply.includes("x-sum")]).toEqual([[200], false]);
  });
});

describe("HTTP/2", () => {
  test("keeps apart the headers that an HTTP/1.1 backend sends twice", async () => {
    script.web =
      "HTTP/1.1 200 OK\r\nx-content-type-options: nosniff\r\nX-Content-Type-Options: nosniff\r\nset-cookie: a\r\nset-cookie: b\r\ncontent-length: 2\r\n\r\nok";
    const [, , lines] = await once(http2Session(port).request({ ":path": "/web" }).resume(), "response");
    expect(lines.slice(0, 10).join(" ")).toBe(
      ":status 200 x-content-type-options nosniff x-content-type-options nosniff set-cookie a set-cookie b",
    );
  });

  test("takes metadata keys that differ only in case", async () => {
    script.trpc = { transInfo: Object.fromEntries(metadataOf({ ETag: "a", etag: "b" })) };
    expect((await http2Call(http2Session(port), grpcHeaders("/trpc"), NO_MESSAGE)).headers["grpc-status"]).toBe("0");
  });

  // In base64 it is over the 64 KiB that nghttp2 sends.
  const LARGE = { "x-large-bin": Buffer.alloc(60_000, "x") };

  test.each([
    ["a reply", {}],
    ["an error", { funcRet: 7 }],
  ])("fails just the call if the metadata of %s is too large for its clients", async (_, outcome) => {
    const session = http2Session(port);
    const call = async () => (await http2Call(session, grpcHeaders("/trpc"), NO_MESSAGE)).headers;
    script.trpc = { ...outcome, transInfo: LARGE };
    expect(await call()).toMatchObject({
      "grpc-status": "13",
      "grpc-message": expect.stringContaining("limit of 64512 bytes"),
    });
    expect((await http2Call(session, { ":path": "/trpc" })).headers).toMatchObject({
      ":status": 500,
      "trpc-ret": "2",
    });
    script.trpc = { transInfo: { "x-large-bin": Buffer.alloc(48_000, "x") } };
    expect(await call()).toMatchObject({ "grpc-status": "0" });
  });

  test.each([
    ["HEAD", "200 OK\r\ncontent-length: 5", 200],
    ["GET", "204 No Content", 204],
    ["GET", "204 No Content\r\ncontent-length: 5", 204],
    ["GET", "103 Early Hints\r\ncontent-length: 0\r\n\r\nHTTP/1.1 204 No Content", 204],
    ["GET", "304 Not Modified\r\ncontent-length: 5", 304],
    ["GET", "103 Early Hints\r\nconnection: keep-alive\r\n\r\nHTTP/1.1 204 No Content", 204],
    ["GET", "205 Reset Content\r\ncontent-length: 0", 205],
  ])("ends the answer to %s with its head at %j", async (verb, head, status) => {
    script.web = `HTTP/1.1 ${head}\r\n\r\n`;
    const reply = await http2Call(http2Session(port), { ":method": verb, ":path": "/web" });
    expect(reply).toMatchObject({ headers: { ":status": status }, text: "", reset: 0 });
  });

  test("refuses a status over 599, which HTTP/1.1 allows, and the caller is told", async () => {
    script.web = "HTTP/1.1 799 Odd\r\ncontent-length: 0\r\n\r\n";
    const { headers, text } = await http2Call(http2Session(port), { ":path": "/web" });
    expect([headers[":status"], text]).toEqual([500, expect.stringContaining("799")]);
  });

  test("lets in a query with bytes that are not escaped", async () => {
    script.web = "HTTP/1.1 204 No Content\r\n\r\n";
    const { headers, reset } = await http2Call(http2Session(port), { ":path": "/web?a=\xe4\xbd\xa0|{}" });
    expect([headers[":status"], reset]).toEqual([204, 0]);
  });
});

describe("gRPC", () => {
  test("a reset with no error, and no status before it, is INTERNAL", async () => {
    script.h2 = (stream) => {
      stream.respond({ ":status": 200, "content-type": "application/grpc" });
      stream.write(NO_MESSAGE, () => stream.close(constants.NGHTTP2_NO_ERROR));
    };
    expect((await send("/h2")).json).toMatchObject({
      status: "INTERNAL",
      message: expect.stringContaining("no grpc-status"),
    });
  });

  test.each([
    ["at the deadline is a timeout", true, "DEADLINE_EXCEEDED"],
    ["before it is a cancellation", false, "CANCELLED"],
  ])("a server's CANCEL %s", async (_, isDue, status) => {
    const lifetime = new Lifetime();
    script.h2 = (stream) => {
      // The deadline has come, and its timer has not run yet.
      if (isDue) lifetime.deadline = performance.now();
      stream.close(constants.NGHTTP2_CANCEL);
    };
    await expect(callerOf(h2)("/a.B/C", "", { lifetime })).rejects.toMatchObject({ status });
  });

  test("an OK among the leading headers does not end the call", async () => {
    script.h2 = (stream) => {
      stream.respond({ "content-type": "application/grpc", "grpc-status": "0" }, { waitForTrailers: true });
      stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "5" })).end(NO_MESSAGE);
    };
    expect((await send("/h2")).json.status).toBe("NOT_FOUND");
  });

  test.each([
    ["application/grpc+json", "grpc-encoding", "grpc-accept-encoding", `${PROBE}/Echo`],
    ["application/connect+json", "connect-content-encoding", "connect-accept-encoding", `${STREAMS}/Chat`],
  ])("a caller in %s that sends gzip and does not accept it gets none", async (type, sends, accepts, path) => {
    const text = "x".repeat(5000);
    const call = (list) =>
      http2Call(
        http2Session(port),
        grpcHeaders(path, { "content-type": type, [sends]: "gzip", [accepts]: list }),
        grpcFrame(gzipSync(JSON.stringify({ text })), 1),
      );
    const plain = await call("identity");
    expect([plain.headers[sends], plain.text.includes(text)]).toEqual([undefined, true]);
    expect((await call("identity, gzip")).headers[sends]).toBe("gzip");
  });

  test("binary metadata may be padded or not, and text may have bytes that only HTTP allows", async () => {
    const metadata = { "a-bin": "YQ==", "b-bin": "YQ", "c-bin": "YQ==,Yg", "x-d": "\xe9" };
    const headers = grpcHeaders(`${PROBE}/Inspect`, { "content-type": "application/grpc+json", ...metadata });
    const { text } = await http2Call(http2Session(port), headers, grpcFrame(Buffer.from("{}")));
    expect(JSON.parse(text.slice(text.indexOf('{"'))).trans_info).toMatchObject({
      "a-bin": "YQ==",
      "b-bin": "YQ==",
      "c-bin": "YWI=",
      "x-d": "6Q==",
    });
  });

  test("a compressed message with no encoding named is INTERNAL", async () => {
    expect((await http2Call(http2Session(port), grpcHeaders("/h2"), grpcFrame(NOTE, 1))).headers["grpc-status"]).toBe(
      "13",
    );
  });

  test("a message that is not well escaped is kept", async () => {
    script.h2 = (stream) => answer(stream, { "grpc-status": "5", "grpc-message": "100% %zz %E4" });
    expect((await send("/h2")).json).toMatchObject({ status: "NOT_FOUND", message: "100% %zz \ufffd" });
  });

  test.each(["17", "x", ""])("the status %j is UNKNOWN", async (status) => {
    script.h2 = (stream) => answer(stream, { "grpc-status": status });
    expect((await send("/h2")).json.status).toBe("UNKNOWN");
  });

  test.each([
    ["1n", "4"],
    ["99999999H", "0"],
    ["1x", "3"],
  ])("grpc-timeout: %s gives the status %s", async (timeout, status) => {
    const sleep = grpcFrame(Buffer.of(0x10, 100));
    const { headers } = await http2Call(
      http2Session(port),
      grpcHeaders(`${PROBE}/Sleep`, { "grpc-timeout": timeout }),
      sleep,
    );
    expect(headers["grpc-status"]).toBe(status);
  });

  test("an unknown encoding is UNIMPLEMENTED, with the list of the known ones", async () => {
    const { headers } = await http2Call(
      http2Session(port),
      grpcHeaders("/h2", { "grpc-encoding": "zip" }),
      grpcFrame(NOTE, 1),
    );
    expect(headers).toMatchObject({ "grpc-status": "12", "grpc-accept-encoding": expect.stringContaining("gzip") });
  });
});

describe("Connect", () => {
  const connect = (path, body, more = {}) =>
    send(`${PROBE}/${path}`, { body, headers: { "connect-protocol-version": "1", ...more } });

  test("no bytes are the empty message, even when labelled as compressed", async () => {
    const reply = await connect("Echo", "", { "content-type": "application/proto", "content-encoding": "gzip" });
    expect([reply.status, reply.text]).toEqual([200, ""]);
  });

  test("the longest timeout, of ten digits, does not overflow a timer", async () => {
    expect((await connect("Sleep", { count: 50 }, { "connect-timeout-ms": "9999999999" })).status).toBe(200);
    script.trpc = {};
    expect(
      (
        await send("/trpc", {
          body: {},
          headers: { "connect-protocol-version": "1", "connect-timeout-ms": "4294967297" },
        })
      ).status,
    ).toBe(200);
  });
});
