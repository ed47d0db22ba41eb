// Input past each limit of docs/limits.md, at its default, against one gateway with a heap of 256 MB.

import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { constants } from "node:http2";
import { createServer } from "node:net";
import { gzipSync } from "node:zlib";
import { afterAll, afterEach, describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { NOTE } from "../../support/files.ts";
import {
  client,
  demoBackend,
  exposed,
  PROBE,
  route,
  STREAMS,
  send as sendTo,
  serveConfig,
} from "../../support/gateway.ts";
import { kitchen } from "../../support/kitchen.ts";
import {
  listening,
  rawClient,
  registry,
  STREAM,
  splitStream,
  splitUnary,
  streamFrame,
  unaryFrame,
} from "../../support/peers.ts";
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

const MIB = 2 ** 20;
const TOO_LARGE = Buffer.alloc(10 * MIB + 1, "x");
const ECHO = `${PROBE}/Echo`;
const SLOWLY = { timeout: 20_000 };

const demo = await demoBackend("trpc", afterAll);
const silent = await listening(
  createServer((socket) => socket.on("error", () => undefined).resume()),
  0,
  afterAll,
);
let httpReply;
const web = await listening(
  createHttpServer((request) => request.resume().on("end", () => request.socket.end(httpReply))),
  0,
  afterAll,
);
const gateway = await serveConfig(
  {
    listeners: [{}, { protocol: "trpc" }, { read_buffer_size: MIB }],
    router: [route("/silent", "silent"), route("/held", "web", { response_buffering: true })],
    client: [
      client("demo", "trpc", demo.port, exposed),
      client("silent", "trpc", silent.port),
      client("web", "fasthttp", web.port),
      client("kitchen", "http", web.port, kitchen),
    ],
  },
  { whenDone: afterAll, env: { ...process.env, NODE_OPTIONS: "--max-old-space-size=256" } },
);
const { send, port, ports } = gateway;
const JSON_TYPE = { "content-type": "application/json" };
const refusal = (status, cause) => ({ status, json: { message: expect.stringMatching(cause) } });
const head = (path, ...lines) =>
  `POST ${path} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n${lines.join("\r\n")}\r\n\r\n`;

afterEach(async () => expect((await send(ECHO, { body: NOTE })).bytes).toEqual(NOTE));

describe("a message over 10 MiB", () => {
  test("is refused by its declared length, before any of it has come", async () => {
    expect(await rawExchange(port, head(ECHO, `content-length: ${2 ** 40}`))).toMatch(
      /^HTTP\/1.1 413.*limit of 10485760/s,
    );
    const { headers } = await http2Call(http2Session(port), grpcHeaders(ECHO), grpcFrame(NOTE, 0, 2 ** 32 - 1));
    expect(headers).toMatchObject({ "grpc-status": "8", "grpc-message": expect.stringContaining("10485760") });
    const { socket, frames } = await rawClient(ports[1]);
    const frame = unaryFrame("RequestProtocol", { requestId: 1, func: Buffer.from(ECHO) });
    frame.writeUInt32BE(2 ** 32 - 1, 4);
    socket.write(frame);
    await expect.poll(() => frames.map((each) => splitUnary("ResponseProtocol", each).head.ret), SLOWLY).toEqual([1]);
  });

  test.each([
    ["a chunked body", ECHO, { "transfer-encoding": "chunked" }],
    ["a line of NDJSON", `${STREAMS}/Sum`, { "transfer-encoding": "chunked", "content-type": "application/x-ndjson" }],
  ])("is refused as %s", async (_, path, headers) => {
    expect(await send(path, { body: TOO_LARGE, headers: { ...headers, connection: "keep-alive" } })).toMatchObject(
      refusal(413, /limit of 10485760/),
    );
  });

  test("is refused as a WebSocket frame", async () => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}${STREAMS}/Chat`).on("error", () => undefined);
    socket.on("open", () => socket.send(TOO_LARGE));
    expect((await once(socket, "close"))[0]).toBe(1009);
  });

  test("is refused in too many WebSocket fragments, however small", async () => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}${STREAMS}/Chat`).on("error", () => undefined);
    await once(socket, "open");
    for (let count = 0; count < 17_000; count++) socket.send("x", { fin: false });
    expect((await once(socket, "close"))[0]).toBe(1008);
  });

  test("is refused as a reply", async () => {
    httpReply = Buffer.concat([Buffer.from("HTTP/1.1 200 OK\r\n\r\n"), TOO_LARGE]);
    expect(await send("/held")).toMatchObject(refusal(500, /limit of 10485760/));
  });
});

describe("a message in 2.5 million pieces of one byte takes memory by its size", { timeout: 120_000 }, () => {
  const COUNT = 2_500_000;
  const chunked = (start, end) =>
    `${start.length.toString(16)}\r\n${start}\r\n${"1\r\nx\r\n".repeat(COUNT)}${end.length.toString(16)}\r\n${end}\r\n0\r\n\r\n`;

  test("as a request", async () => {
    const reply = await rawExchange(
      port,
      head(`${PROBE}/Inspect`, "transfer-encoding: chunked"),
      chunked('{"text":"', '"}'),
    );
    expect(statusesIn(reply)).toEqual([200]);
  });

  test("as a reply", async () => {
    httpReply = `HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n${chunked("<", ">")}`;
    expect((await send("/held")).bytes.length).toBe(COUNT + 2);
  });
});

describe("10 MiB of the smallest parts fits in the heap", { timeout: 120_000 }, () => {
  test.each([
    ["application/grpc", Buffer.alloc(10 * MIB)],
    ["application/grpc-web-text", Buffer.alloc(10 * MIB, "AA==")],
  ])("as messages of a unary call in %s", async (type, body) => {
    const { headers } = await http2Call(http2Session(port), grpcHeaders(ECHO, { "content-type": type }), body);
    expect(headers).toMatchObject({ "grpc-status": "12", "grpc-message": expect.stringContaining("one message") });
  });

  test.each([
    ["the paths of a FieldMask", () => `{"update_mask":"${"aB,".repeat(3 * MIB)}a"}`, 400],
    ["the words of one path", () => `{"update_mask":"${"B".repeat(9 * MIB)}"}`, 400],
    ["escapes", () => `{"a_string":"${"\\n".repeat(4.5 * MIB)}"}`, 200],
  ])("as %s", async (_, body, status) => {
    httpReply = "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{}";
    expect((await send("/K/Put", { body: body(), headers: JSON_TYPE })).status).toBe(status);
  });

  test.each([
    ["escapes", `a_string=${"%41".repeat(3 * MIB)}`, 200],
    ["spaces", `a_string=${"+".repeat(9 * MIB)}`, 200],
    ["separators", "&".repeat(9 * MIB), 400],
    ["the steps of a name", `${"box.".repeat(2 * MIB)}w=1`, 400],
    ["the brackets of a name", `box${"[a]".repeat(3 * MIB)}=1`, 400],
  ])("as %s in a form", async (_, body, status) => {
    httpReply = "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{}";
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    expect((await send("/K/Put", { body, headers })).status).toBe(status);
  });
});

describe("expansion", () => {
  const zeros = Buffer.alloc(64 * MIB);

  test("of a gigabyte of gzip stops at the limit", async () => {
    const body = Buffer.concat(new Array(16).fill(gzipSync(zeros)));
    expect(await send(ECHO, { body, headers: { "content-encoding": "gzip" } })).toMatchObject(
      refusal(413, /expands beyond/),
    );
    const { headers } = await http2Call(
      http2Session(port),
      grpcHeaders(ECHO, { "grpc-encoding": "gzip" }),
      grpcFrame(body, 1),
    );
    expect(headers["grpc-status"]).toBe("8");
  });

  test.each([...registry.compressors.values()])("by $name stops at the limit", async (compressor) => {
    const { socket, frames } = await rawClient(ports[1]);
    const request = { requestId: 1, func: Buffer.from(ECHO), contentEncoding: compressor.trpcId };
    socket.write(unaryFrame("RequestProtocol", request, await compressor.compress(zeros)));
    await expect.poll(() => frames.length, SLOWLY).toBe(1);
    expect(String(Buffer.from(splitUnary("ResponseProtocol", frames[0]).head.errorMsg))).toContain("expands beyond");
  });

  test("by the defaults that JSON prints stops at 8 times the limit", async () => {
    httpReply = Buffer.concat([
      Buffer.from("HTTP/1.1 200 OK\r\ncontent-type: application/proto\r\n\r\n"),
      Buffer.alloc(9 * MIB, "c20100", "hex"),
    ]);
    expect(await send("/K/Put", { body: {} })).toMatchObject(refusal(500, /expands beyond/));
  });
});

describe("nesting and counts", () => {
  test.each([
    ["messages", `{"box":${'{"inner":'.repeat(MIB)}`],
    ["a Value", `{"anything":${"[".repeat(9 * MIB)}`],
    ["an Any", `{"packed":${'{"@type":"a/google.protobuf.Any","value":'.repeat(200_000)}`],
  ])("JSON that nests %s without end is refused", async (_, body) => {
    expect(await send("/K/Put", { body, headers: JSON_TYPE })).toMatchObject(refusal(400, /100/));
  });

  test("so is a query, and protobuf", async () => {
    expect(await send(`/K/Put?box.${"inner.".repeat(4000)}w=1`)).toMatchObject(refusal(400, /100/));
    const groups = Buffer.alloc(9 * MIB, "fb07", "hex");
    expect(await send("/K/Put", { body: groups, headers: { "content-type": "application/proto" } })).toMatchObject(
      refusal(400, /100/),
    );
  });

  test.each([
    ["application/x-www-form-urlencoded", "numbers=1&".repeat(MIB)],
    [
      "multipart/form-data; boundary=b",
      `${'--b\r\ncontent-disposition: form-data; name="numbers"\r\n\r\n1\r\n'.repeat(100_000)}--b--`,
    ],
  ])("too many parameters in %s are refused", async (type, body) => {
    expect(await send("/K/Put", { body, headers: { "content-type": type } })).toMatchObject(
      refusal(400, /more than 10000/),
    );
  });

  test.each([
    ["list elements", () => `{"things":[${"0,".repeat(800_000)}0],"numbers":[${"0,".repeat(1_000_000)}0]}`],
    ["map keys", () => `{"weights":{${Array.from({ length: 800_000 }, (_, key) => `"${key}":0`)}}}`],
  ])("a message that is full of small %s fits in the heap", async (_, body) => {
    httpReply = "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{}";
    expect((await send("/K/Put", { body: body(), headers: JSON_TYPE })).status).toBe(200);
  });

  test("so does one whose records are out of order", async () => {
    const body = Buffer.alloc(10 * MIB, "68011801", "hex");
    httpReply = Buffer.concat([Buffer.from("HTTP/1.1 200 OK\r\ncontent-type: application/proto\r\n\r\n"), body]);
    expect((await send("/K/Put", { body: {} })).json).toMatchObject({ a_bool: true, an_int32: 1 });
  });
});

describe("headers", () => {
  test("over 32 KiB are refused, and on HTTP/2 the connection goes on", async () => {
    const headers = { "x-long": "x".repeat(33 * 1024) };
    expect((await send(ECHO, { headers })).status).toBe(431);
    const session = http2Session(port);
    await http2Call(session, { ":path": ECHO });
    expect(await http2Call(session, { ":path": ECHO, ...headers })).toMatchObject({
      headers: { ":status": 431 },
      text: expect.stringContaining("limit of 32768 bytes"),
    });
    expect((await http2Call(session, grpcHeaders(ECHO, headers))).headers["grpc-status"]).toBe("8");
    expect((await http2Call(session, { ":path": ECHO })).headers[":status"]).toBe(200);
  });

  test("over 64 KiB do not fit a tRPC head", async () => {
    const headers = { "x-long": "x".repeat(70_000) };
    expect((await sendTo(ports[2], ECHO, { body: NOTE, headers })).status).toBe(431);
  });

  test("of a backend are refused over 128 KiB, and read up to there however often they repeat", async () => {
    const withRepeats = (count) => `HTTP/1.1 200 OK\r\nconnection: close\r\n${"a:\r\n".repeat(count)}\r\n{}`;
    httpReply = withRepeats(33_000);
    expect(await send("/K/Put", { body: {} })).toMatchObject(refusal(503, /limit of 131072/));
    httpReply = withRepeats(32_000);
    expect((await send("/K/Put", { body: {}, headers: { "trpc-timeout": 10_000 } })).status).toBe(200);
  });

  test("that never end close an HTTP/2 connection", async () => {
    const { socket } = await rawHttp2(port);
    socket.write(h2Frame(H2.headers, 0, 1, h2Block({ ":method": "GET" })));
    socket.write(Buffer.concat(new Array(1000).fill(h2Frame(H2.continuation, 0, 1, h2Block({ "x-a": "b" })))));
    await expect.poll(() => socket.closed, SLOWLY).toBe(true);
  });
});

describe("streams on one connection", () => {
  const opening = (index) =>
    h2Frame(
      H2.headers,
      H2.endHeaders,
      2 * index + 1,
      h2Block({ ":scheme": "http", ":authority": "a", ":method": "POST", ":path": "/silent" }),
    );
  const goawayOf = ({ frames }) => frames.find(({ type }) => type === H2.goaway);

  test("HTTP/2 takes 1,000, and hangs up on a caller that opens more than it was told", async () => {
    const caller = await rawHttp2(port);
    caller.socket.write(
      Buffer.concat([
        ...Array.from({ length: 1000 }, (_, index) => opening(index)),
        h2Frame(H2.ping, 0, 0, Buffer.alloc(8)),
      ]),
    );
    await expect.poll(() => caller.frames.some(({ type }) => type === H2.ping), SLOWLY).toBe(true);
    expect([goawayOf(caller), caller.frames.filter(({ type }) => type === H2.reset)]).toEqual([undefined, []]);
    caller.socket.write(opening(1000));
    await expect
      .poll(() => goawayOf(caller)?.payload.readUInt32BE(4), SLOWLY)
      .toBeGreaterThan(constants.NGHTTP2_NO_ERROR);
  });

  test("rapid resets end the connection after about 1,000", async () => {
    const caller = await rawHttp2(port);
    const cancel = Buffer.of(0, 0, 0, constants.NGHTTP2_CANCEL);
    caller.socket.write(
      Buffer.concat(
        Array.from({ length: 20_000 }, (_, index) => [
          opening(index),
          h2Frame(H2.reset, 0, 2 * index + 1, cancel),
        ]).flat(),
      ),
    );
    await expect.poll(() => goawayOf(caller) ?? caller.socket.closed, SLOWLY).toBeTruthy();
    expect((goawayOf(caller)?.payload.readUInt32BE(0) ?? 0) / 2).toBeLessThan(3000);
  });

  test("rapid resets end a tRPC connection too, before its backend has seen many", async () => {
    const { socket } = await rawClient(ports[1]);
    const pair = (id) => [
      streamFrame(STREAM.init, id, { requestMeta: { func: Buffer.from("/silent") } }),
      streamFrame(STREAM.close, id, { closeType: 1 }),
    ];
    socket.write(Buffer.concat(Array.from({ length: 5000 }, (_, index) => pair(100 + index)).flat()));
    await expect.poll(() => socket.closed, SLOWLY).toBe(true);
  });

  test("tRPC refuses the 10,001st", async () => {
    const { socket, frames } = await rawClient(ports[1]);
    // A server stream waits for its request, so these hold no connection to the backend.
    const init = { requestMeta: { func: Buffer.from(`${STREAMS}/Count`) } };
    socket.write(Buffer.concat(Array.from({ length: 10_001 }, (_, id) => streamFrame(STREAM.init, id, init))));
    await expect.poll(() => frames.length, SLOWLY).toBe(10_001);
    expect(
      frames
        .map(splitStream)
        .filter(({ meta }) => meta.responseMeta.ret === 22)
        .map(({ id }) => id),
    ).toEqual([10_000]);
  });
});
