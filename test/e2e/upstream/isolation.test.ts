// One call's size, slowness or cancellation, or one connection's end, must not harm other calls.
import { once } from "node:events";
import { request } from "node:http";
import { constants } from "node:http2";
import { connect, createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { callerLeft } from "../../../codecs/core/error.ts";
import { Lifetime } from "../../../codecs/core/lifetime.ts";
import { client, exposed, PROBE, route, STREAMS } from "../../support/gateway.ts";
import { encodeNote, grpcJsBackend } from "../../support/grpc-js.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { listening, scriptedBackend, transportTo, trpcClient, unaryClient, unaryFrame } from "../../support/peers.ts";
import { startServer } from "../../support/process.ts";
import { answer, callerOf, rawBackend } from "../../support/raw-grpc.ts";
import { eventually } from "../../support/upstream.ts";
import { operate } from "../operations/rig.ts";

const ECHO = `${PROBE}/Echo`;
const EMPTY_FRAME = Buffer.alloc(5);
const times = (count, make) => Array.from({ length: count }, make);
const nameOf = ({ head }) => Buffer.from(head.func).toString();

describe("on connections to a tRPC backend", () => {
  /** It answers each connection's calls in turn, and never ends one of `/slow`. */
  const inTurn = () =>
    scriptedBackend((each) => {
      each.socket.isStuck ||= nameOf(each) === "/slow";
      if (!each.socket.isStuck) each.reply();
    });

  test.each([
    [undefined, 100],
    [8, 7],
  ])("with max_connections %s, a hundred slow calls take %i, and hold up no other", async (maxConnections, taken) => {
    const backend = await inTurn();
    const call = trpcClient(backend.port, { maxConnections });
    const slow = times(100, () => call("/slow", "").catch(() => undefined));
    await eventually(() => expect(backend.requests).toHaveLength(100));
    expect(backend.sockets.size).toBe(taken);
    for (const path of ["/quick", "/quick", "/other"]) await call(path, "");
    await Promise.all(times(50, () => call("/quick", "")));
    await backend.stop();
    await Promise.all(slow);
  });

  test("a server that answers out of turn gets the usual 32, of which slow calls leave one", async () => {
    const backend = await scriptedBackend((each, all) => {
      if (all.length === 1) each.reply();
      if (all.length === 11) for (const held of all.slice(1).reverse()) held.reply();
    });
    const call = trpcClient(backend.port, { maxConnections: undefined });
    // The first reply must be quick for the next calls to share connections, whatever the machine is doing.
    const clock = vi.spyOn(performance, "now").mockReturnValue(performance.now());
    onTestFinished(() => clock.mockRestore());
    await call("/quick", "");
    await Promise.all(times(10, () => call("/quick", "")));
    const slow = times(100, () => call("/slow", "").catch(() => undefined));
    await eventually(() => expect(backend.requests).toHaveLength(111));
    expect(backend.sockets.size).toBe(31);
    await backend.stop();
    await Promise.all(slow);
  });

  test("a frame that may be over the server's limit goes alone, and fails alone", async () => {
    const backend = await scriptedBackend(() => undefined);
    const call = trpcClient(backend.port, { maxConnections: 1 });
    const small = call("/a", "x");
    const large = call("/a", Buffer.alloc(10_100_000));
    await eventually(() => expect(backend.sockets.size).toBe(2));
    const [, second] = backend.sockets;
    if (second.bytesRead === 0) await once(second, "data");
    second.destroy();
    await expect(large).rejects.toMatchObject({ httpStatus: 413, fault: "caller" });
    backend.requests[0].reply();
    expect(String((await small).payload.bytes)).toBe("x");
  });
});

describe("on connections to a gRPC backend", () => {
  test("1,500 cancellations fail no other call", async () => {
    const held = [];
    const backend = await grpcJsBackend({ [ECHO]: ["unary", (call, done) => held.push({ call, done })] });
    const call = callerOf(backend);
    const innocent = call(ECHO, encodeNote({ text: "stays" }), { timeoutMs: 0 });
    const lifetimes = times(1500, () => new Lifetime());
    const cancelled = lifetimes.map((lifetime) => call(ECHO, "", { lifetime, timeoutMs: 0 }).catch(({ code }) => code));
    await eventually(() => expect(held).toHaveLength(1501));
    for (const lifetime of lifetimes) lifetime.abort(callerLeft());
    expect(new Set(await Promise.all(cancelled))).toEqual(new Set([161]));
    await eventually(() => expect(held.filter((each) => each.call.cancelled)).toHaveLength(1500));
    held.find((each) => each.call.request.text === "stays").done(null, { text: "done" });
    expect((await innocent).payload.bytes).toEqual(encodeNote({ text: "done" }));
  });

  test("an accepted call outlives a GOAWAY that names an error", async () => {
    const backend = await rawBackend((stream) => {
      stream.session.goaway(constants.NGHTTP2_INTERNAL_ERROR);
      setTimeout(() => answer(stream.resume(), EMPTY_FRAME), 30);
    });
    expect((await callerOf(backend)(ECHO, "")).kind).toBe("unary");
  });

  test("after a hundred cancellations, new calls go on another connection", async () => {
    const sessions = [];
    const call = callerOf(await rawBackend((stream) => sessions.push(stream.session)));
    for (let count = 1; count <= 3; count++) {
      const lifetimes = times(90, () => new Lifetime());
      for (const lifetime of lifetimes) call(ECHO, "", { lifetime }).catch(() => undefined);
      await eventually(() => expect(sessions).toHaveLength(90 * count));
      for (const lifetime of lifetimes) lifetime.abort(callerLeft());
    }
    expect([sessions[0] === sessions[90], sessions[0] === sessions[180]]).toEqual([true, false]);
  });

  test("each too_many_pings doubles the time between pings", async () => {
    const quietMs = [];
    const backend = await rawBackend(({ session }) => {
      const start = performance.now();
      session.once("ping", () => {
        quietMs.push(performance.now() - start);
        session.goaway(constants.NGHTTP2_ENHANCE_YOUR_CALM, 0, Buffer.from("too_many_pings"));
        setImmediate(() => session.destroy());
      });
    });
    const transport = transportTo("grpc", backend.port, { keepaliveMs: 50 });
    for (const doubled of [100, 200, 400]) {
      await expect(unaryClient(transport)(ECHO, "")).rejects.toMatchObject({ code: 141 });
      expect(transport.pool.keepaliveMs).toBe(doubled);
    }
    expect(quietMs[2]).toBeGreaterThan(150);
  });
});

/** It is a process of its own, so that it closes while the gateway is still writing. */
const REFUSER = `
  const server = require("node:net").createServer((socket) => socket.on("error", () => {}).once("data", () => {
    socket.write("HTTP/1.1 401 Unauthorized\\r\\ncontent-length: 2\\r\\nconnection: close\\r\\n\\r\\nno");
    socket.destroy();
  }));
  server.listen(0, "127.0.0.1", () => console.log("listening on " + server.address().port));`;

describe("through a gateway", async () => {
  const refuser = await startServer(process.execPath, ["-e", REFUSER]);
  afterAll(() => refuser.stop());
  const deaf = await listening(createServer({ pauseOnConnect: true }), 0, afterAll);
  const web = await httpBackend(
    ({ headers }, response) => response.end(JSON.stringify({ text: headers.host })),
    afterAll,
  );
  let onStream;
  const grpc = await rawBackend((...args) => onStream(...args), {}, afterAll);
  const gateway = await operate(
    {
      listeners: [{}, { idletime: 500 }, { protocol: "trpc" }],
      client: [
        client("refuser", "fasthttp", refuser.port),
        client("deaf", "fasthttp", deaf.port),
        client("grpc", "grpc", grpc.port, { ...exposed, idempotent: true }),
        client("quiet", "grpc", grpc.port, { proto: exposed.proto, stream_idle_timeout: 500 }),
        client("web", "fasthttp", web.port),
      ],
      router: [
        route("/refuser", "refuser", { request_buffering: false }),
        route("/held", "refuser", { request_buffering: true }),
        route("/deaf", "deaf", { request_buffering: false }),
        route("/quiet", "quiet", { rpc: `${STREAMS}/Sum` }),
        route("/hosted", "grpc", { rpc: ECHO, preserve_host: true }),
        route("/web/Hosted", "web", { preserve_host: true }),
      ],
    },
    { whenDone: afterAll },
  );

  /** Uploads `chunk` again and again, until there is a response. */
  async function upload(port, path, chunk, headers = {}) {
    const outgoing = request({ host: "127.0.0.1", port, path, method: "POST", agent: false, headers });
    const pour = () => outgoing.write(chunk);
    pour(outgoing.on("error", () => undefined).on("drain", pour));
    const [response] = await once(outgoing, "response");
    outgoing.destroy();
    return response;
  }

  test("a backend that refuses an upload and closes at once is heard, and is not taken to be down", async () => {
    const statuses = [];
    for (let round = 0; round < 6; round++) {
      statuses.push((await upload(gateway.port, "/refuser", Buffer.alloc(1 << 20))).statusCode);
      statuses.push((await gateway.send("/held", { body: Buffer.alloc(4_000_000) })).status);
    }
    expect(statuses).toEqual(Array(12).fill(401));
    expect(await gateway.metric("upstream_failures_total", { upstream: "refuser" })).toBe(0);
  });

  test("an upload or a stream that its backend does not read is the backend's fault", async () => {
    onStream = (stream) => stream.pause();
    const line = `${JSON.stringify({ text: "x".repeat(100_000) })}\n`;
    const responses = await Promise.all([
      upload(gateway.ports[1], "/deaf", Buffer.alloc(1 << 20)),
      upload(gateway.port, "/quiet", line, { "content-type": "application/x-ndjson" }),
    ]);
    expect(responses.map(({ statusCode, headers }) => [statusCode, headers["trpc-ret"]])).toEqual([
      [504, "101"],
      [504, "255"],
    ]);
    const metrics = await gateway.metrics();
    for (const upstream of ["deaf", "quiet"])
      expect(metrics.sum("calls_total", { upstream, fault: "backend" })).toBe(1);
  });

  test("a stream that is refused unseen is sent again, with all of its requests", async () => {
    const bodies = [];
    onStream = async (stream) => {
      const count = bodies.push(await buffer(stream.iterator({ destroyOnReturn: false })));
      if (count < 3) stream.close(constants.NGHTTP2_REFUSED_STREAM);
      else answer(stream, EMPTY_FRAME);
    };
    const lines = { body: '{"count":1}\n{"count":2}\n', headers: { "content-type": "application/x-ndjson" } };
    expect((await gateway.send(`${STREAMS}/Sum`, lines)).status).toBe(200);
    expect(bodies.map((body) => body.toString("hex"))).toEqual(Array(3).fill("0000000002100100000000021002"));
  });

  test.each([
    ["-1", 1],
    ["soon", 1],
    ["60000", 1],
    ["100", 2],
  ])("after grpc-retry-pushback-ms: %s, an idempotent call has been sent %i times", async (pushback, count) => {
    const arrivals = [];
    const refusal = { "content-type": "application/grpc", "grpc-status": "14", "grpc-retry-pushback-ms": pushback };
    onStream = (stream) =>
      arrivals.push(performance.now()) === 1
        ? stream.respond(refusal, { endStream: true })
        : answer(stream, EMPTY_FRAME);
    expect([(await gateway.send(ECHO, { body: {} })).status, arrivals.length]).toEqual([
      count === 1 ? 503 : 200,
      count,
    ]);
    if (count === 2) expect(arrivals[1] - arrivals[0]).toBeGreaterThan(95);
  });

  test("preserve_host, where it is written, gives an RPC backend the caller's host", async () => {
    const seen = [];
    onStream = (stream, headers) => seen.push(headers[":authority"]) && answer(stream.resume(), EMPTY_FRAME);
    const headers = { host: "shop.example:8080" };
    for (const path of ["/hosted", ECHO]) await gateway.send(path, { body: {}, headers });
    await trpcClient(gateway.ports[2])("/hosted", "", { callee: "trpc.a.b.C" });
    expect(seen).toEqual([headers.host, `127.0.0.1:${grpc.port}`, `127.0.0.1:${grpc.port}`]);
    const asGrpcWeb = { ...headers, "content-type": "application/grpc-web+json" };
    const { text } = await gateway.send("/web/Hosted", { body: Buffer.from("\0\0\0\0\x02{}"), headers: asGrpcWeb });
    expect(text).toContain(headers.host);
  });

  test("one-way calls that were read ahead are served, though their caller has closed", async () => {
    let arrivals = 0;
    onStream = (stream) => ++arrivals && answer(stream.resume(), EMPTY_FRAME);
    const frame = unaryFrame(
      "RequestProtocol",
      { callType: 1, func: Buffer.from(ECHO) },
      encodeNote({ text: "x".repeat(1000) }),
    );
    connect(gateway.ports[2], "127.0.0.1").end(Buffer.concat(Array(500).fill(frame)));
    await eventually(() => expect(arrivals).toBe(500));
  });

  test("the metrics have each client's limit, and each instance's ejections", async () => {
    const { all } = await gateway.metrics();
    for (const name of ["adaptive_limit", "adaptive_refusals_total", "upstream_ejected", "upstream_ejections_total"])
      expect(all(name, { upstream: "grpc" })).toMatchObject([{ value: 0 }]);
    expect(all("shed_calls_total")).toHaveLength(1);
  });
});
