// Metadata, errors and records at each front, with peers that are read line by line.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:http2";
import { createConnection } from "node:net";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { afterAll, describe, expect, test, vi } from "vitest";
import { WebSocket } from "ws";
import { pairsOf } from "../../../codecs/core/header-lines.ts";
import { DEMO_PROTOS, folderWith } from "../../support/files.ts";
import { client, configText, exposed, PROBE, route, STREAMS, send, serveConfig } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { listening, splitUnary, unaryFrame } from "../../support/peers.ts";

const [ECHO, COUNT] = [`${PROBE}/Echo`, `${STREAMS}/Count`];
const EMPTY_FRAME = Buffer.alloc(5);
const UUID = /^[\da-f-]{36}$/;
const ORIGIN = "https://shop.example";

let received;
const grpc = await listening(
  createServer().on("stream", (stream, headers) => {
    received = headers;
    const head = { "content-type": "application/grpc", "set-cookie": "head=sid1", "x-internal": "1" };
    const trailers = { "set-cookie": "tail=sid2", "x-internal": "2", "grpc-retry-pushback-ms": "50" };
    stream.resume().respond(head, { waitForTrailers: true });
    stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": headers["x-fail"] ?? "0", ...trailers }));
    stream.end(EMPTY_FRAME);
  }),
  0,
  afterAll,
);
const http = await httpBackend((request, response) => {
  received = request.resume().headers;
  response.writeHead(200, { "content-type": "application/json", "set-cookie": ["a=1", "b=2"] }).end("{}");
}, afterAll);

const CLIENTS = [
  client("rpc", "grpc", grpc.port, exposed),
  client("web", "http", http.port, { proto: { paths: [DEMO_PROTOS] } }),
];
const gateway = await serveConfig(
  {
    listeners: [{}, { profile: "public", error_format: "grpc" }, { protocol: "trpc", request_id: true }],
    client: CLIENTS,
    router: [route("/web/", "web", { strip_path: true })],
    plugins: [{ name: "cors", props: { allow_origins: [ORIGIN], allow_credentials: true } }],
  },
  { whenDone: afterAll },
);
const [internalPort, publicPort, trpcPort] = gateway.ports;

/** Gives the head's lines, and as `rest` all that follows them. */
async function call(port, path, headers, body) {
  const session = connect(`http://127.0.0.1:${port}`);
  const stream = session.request({ ":method": "POST", ":path": path, origin: ORIGIN, ...headers }).end(body);
  let trailers = [];
  stream.on("trailers", (_, __, lines) => {
    trailers = lines;
  });
  const [, , lines] = await once(stream, "response");
  const rest = `${(await buffer(stream)).toString("latin1")}${trailers.join(": ")}`;
  session.destroy();
  const head = pairsOf(lines);
  return { head, rest, valuesOf: (wanted) => head.filter(([name]) => name === wanted).map(([, value]) => value) };
}

const JSON_TYPE = { "content-type": "application/json" };
const GRPC_TYPE = { "content-type": "application/grpc" };
const BROWSERS = {
  JSON: [ECHO, JSON_TYPE, "{}"],
  SSE: [COUNT, { ...JSON_TYPE, accept: "text/event-stream" }, "{}"],
  "gRPC-Web": [ECHO, { "content-type": "application/grpc-web" }, EMPTY_FRAME],
  "a gRPC-Web stream": [COUNT, { "content-type": "application/grpc-web" }, EMPTY_FRAME],
  Connect: [ECHO, { ...JSON_TYPE, "connect-protocol-version": "1" }, "{}"],
  "a Connect stream": [COUNT, { "content-type": "application/connect+proto" }, EMPTY_FRAME],
};

describe.each(Object.entries(BROWSERS))("by %s", (name, [path, headers, body]) => {
  test.each([{}, { "x-fail": "5" }])("with %j, a cookie is only ever in set-cookie", async (more) => {
    for (const port of [internalPort, publicPort]) {
      const { head, rest, valuesOf } = await call(port, path, { ...headers, ...more }, body);
      const readable = `${head.filter(([each]) => each !== "set-cookie")} ${rest}`;
      expect(readable).not.toMatch(/set-cookie|sid\d/i);
      const cookies = path === ECHO ? ["head=sid1", "tail=sid2"] : ["head=sid1"];
      expect(valuesOf("set-cookie")).toEqual(port === internalPort && /JSON|SSE/.test(name) ? [] : cookies);
      expect(readable.includes("x-internal")).toBe(port === internalPort);
      expect(valuesOf("x-request-id")).toEqual(port === publicPort ? [received["x-request-id"]] : []);
      expect(received["x-forwarded-for"]).toBe("127.0.0.1");
    }
  });
});

test("between gRPC peers, only what belongs to the protocol is held back", async () => {
  const sent = { "content-md5": "abc", date: "today", "connect-id": "7" };
  const { rest } = await call(internalPort, ECHO, { ...GRPC_TYPE, ...sent, "user-agent": "grpc-go" }, EMPTY_FRAME);
  expect(received).toMatchObject(sent);
  expect(received["user-agent"]).toBeUndefined();
  expect(rest).toContain("grpc-retry-pushback-ms: 50");
  expect(rest).toContain("set-cookie: tail=sid2");
});

test("a public listener takes from a gRPC caller no more than from a browser", async () => {
  const sent = { "x-a": "1", uid: "1", "trpc-env": "e", "trpc-canary": "1", "trpc-trans-info": '{"x-b":"Mg=="}' };
  const { rest } = await call(publicPort, ECHO, { ...GRPC_TYPE, ...sent }, EMPTY_FRAME);
  expect([...Object.keys(sent), "x-b"].filter((name) => name in received)).toEqual(["x-a"]);
  expect(rest).not.toContain("x-internal");
});

test("reply_headers are read from an HTTP backend's answer to an RPC", async () => {
  expect((await call(publicPort, `/web${ECHO}`, GRPC_TYPE, EMPTY_FRAME)).valuesOf("set-cookie")).toEqual([
    "a=1",
    "b=2",
  ]);
});

test("a tRPC caller cannot forge its address, and gets its request's id", async () => {
  const socket = createConnection(trpcPort, "127.0.0.1");
  const transInfo = { "x-forwarded-for": Buffer.from("192.0.2.1"), X_Forwarded_For: Buffer.from("192.0.2.1") };
  socket.write(unaryFrame("RequestProtocol", { requestId: 1, func: Buffer.from(`/web${ECHO}`), transInfo }));
  const [frame] = await once(socket, "data");
  socket.destroy();
  expect(received["x-forwarded-for"]).toBe("127.0.0.1");
  expect(JSON.stringify(received)).not.toMatch(new RegExp(`192\\.0\\.2|${btoa("192.0.2.1")}`));
  const id = splitUnary("ResponseProtocol", frame).head.transInfo["x-request-id"];
  expect(String(Buffer.from(id))).toBe(received["x-request-id"]);
});

test("a WebSocket has its id in the upgrade, and its error in the listener's format", async () => {
  const socket = new WebSocket(`ws://127.0.0.1:${publicPort}${COUNT}`, { headers: { "x-fail": "5" } });
  socket.on("open", () => socket.send("{}"));
  const [[{ headers }], [code, reason]] = await Promise.all([once(socket, "upgrade"), once(socket, "close")]);
  expect(headers["x-request-id"]).toMatch(UUID);
  expect([code, JSON.parse(reason)]).toEqual([4005, { code: 5, message: "" }]);
});

test("bytes that are no request get an id, an error in the listener's format, and a record", async () => {
  const text = String(await buffer(createConnection(publicPort, "127.0.0.1").end("NONSENSE\r\n\r\n")));
  const [, request_id] = /x-request-id: (.*)\r/.exec(text);
  expect(text).toContain('{"code":3,"message":"cannot read the HTTP request');
  const record = expect.objectContaining({ msg: "access", request_id, status: 400, address: "127.0.0.1" });
  await vi.waitFor(() => expect(gateway.logs()).toContainEqual(record));
});

test("a reload makes a listener public, and its workers' records reach one file by the time that they end", async () => {
  const logs = folderWith({});
  const access = ["json", "console"].map((formatter) => ({
    ...{ writer: "file", formatter },
    writer_config: { log_path: logs, filename: formatter },
  }));
  const config = (listener) => ({
    server: { workers: 2, service: [{ protocol: "http", ip: "127.0.0.1", port: 0, ...listener }] },
    client: CLIENTS,
    plugins: { log: { access } },
  });
  const running = await serveConfig(config({}), { fresh: true });
  const echo = (headers) => send(running.port, `${ECHO}?key=secret`, { body: {}, headers });
  expect((await echo()).headers).not.toHaveProperty("set-cookie");
  writeFileSync(running.file, configText(config({ profile: "public", error_format: "grpc" })));
  await vi.waitFor(() => expect(running.logs().at(-1).msg).toBe("reloaded"), { timeout: 20_000 });
  const replies = [await echo(), await echo(), await echo({ "x-fail": "5" })];
  expect(replies[0].headers["set-cookie"]).toEqual(["head=sid1", "tail=sid2"]);
  expect(replies[0].headers).not.toHaveProperty("trpc-trans-info");
  expect(replies[2].json).toEqual({ code: 5, message: "", details: [] });
  running.child.kill("SIGTERM");
  await once(running.child, "exit");
  const linesIn = (name) => readFileSync(join(logs, name), "utf8").trim().split("\n");
  const ids = replies.map(({ headers }) => headers["x-request-id"]).sort();
  const records = linesIn("json").map((line) => JSON.parse(line));
  expect(records.map(({ request_id }) => request_id).sort()).toEqual(ids);
  expect(records[0]).toMatchObject({ L: "INFO", M: "access", path: ECHO });
  expect(linesIn("console")).toEqual(Array(3).fill(expect.stringMatching(/INFO: access \{"request_id":.*\}$/)));
  expect(running.lines.join()).not.toMatch(/"access"|restart/);
});
