import { once } from "node:events";
import { constants } from "node:http2";
import { connect, createServer as createTcpServer } from "node:net";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { describe, expect, test, vi } from "vitest";
import { withoutPauses } from "../../../src/files/pace.ts";
import { describeBackend, schemaOfDescription } from "../../../src/upstream/discovery/reflect.ts";
import { DEMO_PROTOS, NOTE } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, STREAMS, serve, serveConfig, serveFlags } from "../../support/gateway.ts";
import { encodeNote, grpcJsBackend, grpcJsClient, metadataOf } from "../../support/grpc-js.ts";
import { listening, transportTo, trpcClient, unusedPort } from "../../support/peers.ts";
import { answer, callerOf, rawBackend } from "../../support/raw-grpc.ts";

const ECHO = `${PROBE}/Echo`;
const frame = (bytes, flags = 0) => Buffer.concat([Buffer.of(flags, 0, 0, 0, bytes.length), bytes]);
const field = (number, bytes) =>
  Buffer.concat([Buffer.of((number << 3) | 2, Buffer.byteLength(bytes)), Buffer.from(bytes)]);
const same = (bytes) => bytes;

describe("sessions", () => {
  test("the peer's stream limit is respected, by more connections and then by waiting", async () => {
    const open = new Map();
    let most = 0;
    const backend = await rawBackend(
      (stream) => {
        const { session } = stream;
        open.set(session, (open.get(session) ?? 0) + 1);
        most = Math.max(most, open.get(session));
        stream.once("data", (body) =>
          setTimeout(() => open.set(session, open.get(session) - 1) && answer(stream, body), 30),
        );
      },
      { settings: { maxConcurrentStreams: 2 } },
    );
    const call = callerOf(backend, { maxConnections: 3 });
    const texts = Array.from({ length: 30 }, (_, index) => String(index));
    expect(await Promise.all(texts.map(async (text) => String((await call(ECHO, text)).payload.bytes)))).toEqual(texts);
    expect([most, open.size]).toEqual([2, 3]);
  });

  test("after a GOAWAY the slow call finishes, and the next goes on a new connection", async () => {
    const streams = [];
    const backend = await rawBackend((stream) => streams.push(stream.resume()));
    const call = callerOf(backend);
    const slow = call(ECHO, "");
    await vi.waitFor(() => expect(streams).toHaveLength(1));
    streams[0].session.goaway();
    const next = call(ECHO, "");
    await vi.waitFor(() => expect(streams).toHaveLength(2));
    expect(streams[1].session).not.toBe(streams[0].session);
    for (const [index, stream] of streams.entries()) answer(stream, frame(Buffer.of(index)));
    expect([(await slow).payload.bytes[0], (await next).payload.bytes[0]]).toEqual([0, 1]);
  });

  test("a refused stream is sent again", async () => {
    let count = 0;
    const backend = await rawBackend((stream) =>
      ++count === 1 ? stream.close(constants.NGHTTP2_REFUSED_STREAM) : answer(stream.resume(), frame(NOTE)),
    );
    expect((await callerOf(backend)(ECHO, "")).payload.bytes).toEqual(NOTE);
  });

  test("a refused stream is sent again with retries turned off, to a sole instance", async () => {
    let count = 0;
    const backend = await rawBackend((stream) =>
      ++count <= 2 ? stream.close(constants.NGHTTP2_REFUSED_STREAM) : answer(stream.resume(), frame(encodeNote({}))),
    );
    const retry = { attempts: 1, budget: 0 };
    const gateway = await serveConfig({ client: [client("probe", "grpc", backend.port, { ...exposed, retry })] });
    expect([(await gateway.send(ECHO, { body: {} })).status, count]).toEqual([200, 3]);
  });

  test("a connection that goes dead in a call is found by pings", async () => {
    let freeze;
    const backend = await rawBackend(() => freeze());
    const wire = await listening(
      createTcpServer((socket) => {
        const onward = connect(backend.port, "127.0.0.1").on("error", () => undefined);
        socket
          .on("error", () => undefined)
          .pipe(onward)
          .pipe(socket);
        freeze = () => onward.unpipe();
      }),
    );
    await expect(callerOf(wire, { keepaliveMs: 50 })(ECHO, "")).rejects.toMatchObject({
      code: 141,
      fullMessage: expect.stringContaining("pings"),
    });
  });

  test.each([
    ["no gRPC at all", (stream) => stream.respond({ ":status": 503 }, { endStream: true }), "UNAVAILABLE"],
    [
      "no trailers",
      (stream) => stream.respond({ "content-type": "application/grpc" }) ?? stream.end(frame(NOTE)),
      "INTERNAL",
    ],
    ["half a message", (stream) => answer(stream, frame(NOTE).subarray(0, 9)), "INTERNAL"],
    ["two messages", (stream) => answer(stream, Buffer.concat([frame(NOTE), frame(NOTE)])), "UNIMPLEMENTED"],
    ["too long a message", (stream) => answer(stream, Buffer.of(0, 0x7f, 0, 0, 0)), "INTERNAL"],
    ["a reset", (stream) => stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM), "RESOURCE_EXHAUSTED"],
    ["a lost connection", (stream) => stream.session.destroy(), "UNAVAILABLE"],
  ])("%s is a truthful error", async (_, misbehave, status) => {
    await expect(callerOf(await rawBackend((stream) => misbehave(stream.resume())))(ECHO, "")).rejects.toMatchObject({
      status,
    });
  });
});

describe("through the gateway", () => {
  test("with no schema, JSON passes under its subtype; a gzip reply is expanded", async () => {
    const seen = [];
    const backend = await rawBackend((stream, headers) =>
      stream.once(
        "data",
        (body) =>
          seen.push([headers["content-type"], body]) &&
          answer(stream, frame(gzipSync(NOTE), 1), { "grpc-encoding": "gzip" }),
      ),
    );
    const { send } = await serveConfig({
      router: [{ method: "/", target_service: [{ service: "a" }] }],
      client: [client("a", "grpc", backend.port)],
    });
    expect((await send(ECHO, { body: NOTE })).bytes).toEqual(NOTE);
    expect(seen).toEqual([["application/grpc+json", frame(NOTE)]]);
  });

  test("protobuf on both sides is not decoded: bytes that are no message pass", async () => {
    const backend = await rawBackend((stream) => stream.once("data", (body) => answer(stream, body)));
    const { ports } = await serveFlags(`grpc://127.0.0.1:${backend.port}`, ["--listen-trpc", "127.0.0.1:0"]);
    expect((await trpcClient(ports[1])(ECHO, Buffer.of(0xff, 0xff))).payload.bytes).toEqual(Buffer.of(0xff, 0xff));
  });

  test("a status, its details and metadata survive gRPC to tRPC to gRPC to JSON", async () => {
    const detail = (type, value) => field(3, Buffer.concat([field(1, `type.googleapis.com/${type}`), field(2, value)]));
    const details = Buffer.concat([detail("google.rpc.DebugInfo", field(2, "why")), detail("no.Such", "?")]);
    let received;
    const fail = (call, done) => {
      received = call.metadata.getMap();
      done({
        code: 5,
        details: "café closed",
        metadata: metadataOf({ "grpc-status-details-bin": details, "reply-bin": Buffer.of(0, 0xff, 0x10) }),
      });
    };
    const backend = await grpcJsBackend({ [ECHO]: ["unary", fail] });
    const inner = await serveFlags(`grpc://127.0.0.1:${backend.port}`, [
      "--listen-trpc",
      "127.0.0.1:0",
      "--compression",
      "gzip",
    ]);
    const middle = await serveFlags(`trpc://127.0.0.1:${inner.ports[1]}`);
    const { send } = await serveFlags(`grpc://127.0.0.1:${middle.port}`);
    expect(
      await send(ECHO, { body: NOTE, headers: { "token-bin": "AP8Q", "trpc-trans-info": '{"Odd Key":"AAE="}' } }),
    ).toMatchObject({
      status: 404,
      headers: { "trpc-func-ret": "5", "grpc-status": "5", "reply-bin": "AP8Q" },
      json: {
        code: 5,
        status: "NOT_FOUND",
        message: "café closed",
        details: [
          { "@type": "type.googleapis.com/google.rpc.DebugInfo", detail: "why" },
          { "@type": "type.googleapis.com/no.Such", value: "Pw==" },
        ],
      },
    });
    expect(received).toMatchObject({ "token-bin": Buffer.of(0, 0xff, 0x10), "trpc-trans-info": '{"Odd Key":"AAE="}' });
  });

  test("a tRPC code survives tRPC to gRPC to tRPC", async () => {
    const inner = await serveFlags(`trpc://127.0.0.1:${(await demoBackend("trpc")).port}`);
    const call = trpcClient(
      (await serveFlags(`grpc://127.0.0.1:${inner.port}`, ["--listen-trpc", "127.0.0.1:0"])).ports[1],
    );
    const fail = (body) =>
      call(`${PROBE}/Fail`, JSON.stringify(body), { serialization: 2 }).catch((error) => [error.code, error.business]);
    expect([await fail({ code: 10001 }), await fail({ code: 23, framework: true })]).toEqual([
      [10001, true],
      [23, false],
    ]);
  });

  test("a caller that drops out of an upload cancels it, and does not complete it", async () => {
    const events = [];
    const backend = await rawBackend((stream) =>
      stream
        .on("data", () => events.push("data"))
        .on("close", () => events.push(`closed ${stream.rstCode}`))
        .on("end", () => stream.aborted || events.push("half close")),
    );
    const { port } = await serveFlags(`grpc://127.0.0.1:${backend.port}`);
    const socket = connect(port, "127.0.0.1");
    socket.write(`POST ${STREAMS}/Sum HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n3\r\n{}\n\r\n`);
    await vi.waitFor(() => expect(events).toEqual(["data"]));
    socket.destroy();
    await vi.waitFor(() => expect(events).toEqual(["data", `closed ${constants.NGHTTP2_CANCEL}`]));
  });
});

describe("reflection", () => {
  const reflecting = (file, methods, port) =>
    grpcJsBackend(methods, {
      port,
      prepare: (server) =>
        new ReflectionService(
          loadSync(join(DEMO_PROTOS, file), { keepCase: true, includeDirs: [join(DEMO_PROTOS, "..")] }),
        ).addToServer(server),
    });

  test("is retried while the backend is down, and refreshed when it returns", async () => {
    const port = await unusedPort();
    const { send } = await serve(["--upstream", `grpc://127.0.0.1:${port}`, "--listen", "127.0.0.1:0"]);
    expect((await send(ECHO, { body: NOTE })).status).toBe(503);
    const first = await reflecting(
      "probe.proto",
      { [ECHO]: ["unary", (call, done) => done(null, call.request)] },
      port,
    );
    await expect.poll(async () => (await send(ECHO, { body: NOTE })).text, { timeout: 5000 }).toBe(NOTE.toString());
    expect((await send("/api/hello")).status).toBe(404);
    first.server.forceShutdown();
    await demoBackend("grpc", undefined, port);
    await expect.poll(async () => (await send("/api/hello")).status, { timeout: 5000 }).toBe(200);
  });

  test("falls back on v1alpha, and says so if there is neither", async () => {
    const { server, port } = await reflecting("probe.proto", {});
    const without = (version) => server.unregister(`/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`);
    expect(without("v1")).toBe(true);
    expect(withoutPauses(schemaOfDescription(await describeBackend(transportTo("grpc", port)))).methods).toHaveLength(
      8,
    );
    without("v1alpha");
    await expect(describeBackend(transportTo("grpc", port))).rejects.toThrow("does not serve gRPC reflection");
  });

  test("the gateway describes what it exposes, and answers health checks", async () => {
    const { port } = await serveConfig({
      client: [client("a", "trpc", 1, { ...exposed, expose: ["trpc.demo.greeter.Greeter"] })],
    });
    const { methods } = withoutPauses(schemaOfDescription(await describeBackend(transportTo("grpc", port))));
    expect(methods.map(({ path, aliases }) => [path, ...aliases].join()).sort()).toEqual([
      "/grpc.health.v1.Health/Check",
      "/grpc.health.v1.Health/Watch",
      "/trpc.demo.greeter.Greeter/SayHello,/api/hello",
    ]);
    const health = (service) =>
      grpcJsClient(port).makeServerStreamRequest(
        "/grpc.health.v1.Health/Check",
        same,
        same,
        encodeNote({ text: service }),
      );
    expect(await once(health("trpc.demo.greeter.Greeter"), "data")).toEqual([Buffer.of(8, 1)]);
    expect(await once(health("no.Such"), "error")).toMatchObject([{ code: 5 }]);
  });
});
