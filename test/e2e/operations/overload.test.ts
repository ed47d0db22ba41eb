import { once } from "node:events";
import { request } from "node:http";
import { connect } from "node:http2";
import { promisify } from "node:util";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { client, demoBackend, exposed, PROBE, route, STREAMS } from "../../support/gateway.ts";
import { decodeNote, encodeNote, grpcJsClient } from "../../support/grpc-js.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { scriptedBackend, trpcClient } from "../../support/peers.ts";
import { eventually } from "../../support/upstream.ts";
import { holdingBackend, operate, rawSocket } from "./rig.ts";

const ECHO = `${PROBE}/Echo`;
const OVERLOADED = { status: 429, headers: { "trpc-ret": "22", "retry-after": "1" } };
const same = (bytes) => bytes;
const post = (path, length, body = "") =>
  `POST ${path} HTTP/1.1\r\nhost: a\r\ncontent-length: ${length}\r\n\r\n${body}`;

/** Writes a byte now and then, which keeps a connection from ever looking idle. */
function trickle(socket, byte = "x") {
  const timer = setInterval(() => socket.write(byte), 50);
  onTestFinished(() => clearInterval(timer));
}

describe("calls in flight", () => {
  test.each([
    ["with", {}],
    ["without", { admin: undefined }],
  ])("past max_calls every protocol gets 22 at once, %s an admin port", async (_, server) => {
    const backend = await scriptedBackend(() => undefined);
    const gateway = await operate({
      server: { max_calls: 2, ...server },
      listeners: [{}, { protocol: "trpc" }],
      client: [client("rpc", "trpc", backend.port, exposed)],
    });
    const [trpc, grpc] = [trpcClient(gateway.ports[1]), grpcJsClient(gateway.port)];
    for (const round of [1, 2]) {
      const taken = [gateway.send(ECHO, { body: {} }), trpc(ECHO, "")];
      await eventually(() => expect(backend.requests).toHaveLength(2 * round));
      expect(await gateway.send(ECHO, { body: {} })).toMatchObject(OVERLOADED);
      await expect(trpc(ECHO, "")).rejects.toMatchObject({ code: 22 });
      await expect(promisify(grpc.makeUnaryRequest).call(grpc, ECHO, encodeNote, decodeNote, {})).rejects.toMatchObject(
        {
          code: 8,
        },
      );
      for (const each of backend.requests.slice(-2)) each.reply();
      expect(await Promise.all(taken)).toMatchObject([{ status: 200 }, { kind: "unary" }]);
    }
    expect(backend.requests).toHaveLength(4);
  });

  test("a client's limit leaves other clients alone, and holds across a reload", async () => {
    const backend = await holdingBackend();
    const config = (max_calls) => ({
      client: [client("slow", "fasthttp", backend.port, { max_calls }), client("other", "fasthttp", backend.port)],
      router: [route("/slow/", "slow"), route("/other/", "other")],
    });
    const gateway = await operate(config(1));
    const taken = [gateway.send("/slow/hold")];
    await backend.holds(1);
    expect(await gateway.send("/slow/")).toMatchObject(OVERLOADED);
    expect((await gateway.send("/other/")).status).toBe(200);
    gateway.save(config(2));
    await gateway.told("reloaded");
    taken.push(gateway.send("/slow/hold"));
    await backend.holds(2);
    expect(await gateway.send("/slow/")).toMatchObject(OVERLOADED);
    backend.release();
    await Promise.all(taken);
    expect((await gateway.send("/slow/")).status).toBe(200);
    expect(await gateway.metric("calls_total", { upstream: "slow", code: "22", fault: "gateway" })).toBe(2);
  });

  test("a call gives up its place when it times out, its caller leaves, or its stream begins", async () => {
    const [web, rpc] = [await holdingBackend(), await demoBackend("trpc")];
    const gateway = await operate({
      server: { max_calls: 1 },
      client: [...web.config.client, client("rpc", "trpc", rpc.port, exposed)],
      router: web.config.router,
    });
    expect((await gateway.send("/hold", { headers: { "trpc-timeout": 50 } })).status).toBe(504);
    const leaver = await rawSocket(gateway.port);
    leaver.socket.write(post("/hold", 0));
    await eventually(async () => expect(await gateway.metric("waiting_calls")).toBe(1));
    leaver.socket.resetAndDestroy();
    await eventually(async () => expect(await gateway.metric("waiting_calls")).toBe(0));
    const stream = grpcJsClient(gateway.port).makeBidiStreamRequest(`${STREAMS}/Chat`, encodeNote, decodeNote);
    stream.on("error", () => undefined).write({ text: "a" });
    await once(stream, "data");
    expect((await gateway.send("/")).status).toBe(200);
    expect(await gateway.metric("calls_in_flight")).toBe(1);
  });
});

test.each(["server", "client"])("past max_pending_bytes of the %s, a request gets 22", async (owner) => {
  const backend = await scriptedBackend(() => undefined);
  const limit = { max_pending_bytes: "100K" };
  const gateway = await operate({
    server: owner === "server" ? limit : {},
    listeners: [{}, { protocol: "trpc" }],
    client: [client("rpc", "trpc", backend.port, { ...exposed, ...(owner === "client" && limit) })],
  });
  const body = { text: "x".repeat(60_000) };
  const taken = [gateway.send(ECHO, { body })];
  await eventually(() => expect(backend.requests).toHaveLength(1));
  expect(await gateway.metric("pending_bytes")).toBe(JSON.stringify(body).length + encodeNote(body).length);
  expect(await gateway.send(ECHO, { body })).toMatchObject(OVERLOADED);
  await expect(trpcClient(gateway.ports[1])(ECHO, encodeNote(body))).rejects.toMatchObject({ code: 22 });
  taken.push(gateway.send(ECHO, { body: { text: "small" } }));
  await eventually(() => expect(backend.requests).toHaveLength(2));
  for (const each of backend.requests) each.reply();
  expect(await Promise.all(taken)).toMatchObject([{ status: 200 }, { status: 200 }]);
  expect(await gateway.metric("pending_bytes")).toBe(0);
});

test.each(["max_cons", "max_cons_per_ip"])("past %s, a connection's call gets 22, and it is closed", async (key) => {
  const backend = await demoBackend("trpc");
  const gateway = await operate({
    listeners: [{ [key]: 1 }, { protocol: "trpc", [key]: 1 }],
    client: [client("rpc", "trpc", backend.port, exposed)],
  });
  const first = await Promise.all(gateway.ports.map((port) => rawSocket(port)));
  await eventually(async () => expect(await gateway.metric("connections")).toBe(2));
  expect(await gateway.send(ECHO, { body: {} })).toMatchObject(OVERLOADED);
  await expect(trpcClient(gateway.ports[1])(ECHO, "")).rejects.toMatchObject({ code: 22 });
  await (await rawSocket(gateway.port)).closed;
  // Only Linux has the whole of 127.0.0.0/8 on loopback.
  if (process.platform === "linux") {
    const other = await rawSocket(gateway.port, { localAddress: "127.0.0.2" });
    other.socket.write(post(ECHO, 0));
    await eventually(() => expect(other.text).toMatch(key === "max_cons" ? /^HTTP\/1.1 429/ : /^HTTP\/1.1 200/));
  }
  first[0].socket.destroy();
  await eventually(async () => expect((await gateway.send(ECHO, { body: {} })).status).toBe(200));
});

describe("slow peers", async () => {
  const rpc = await demoBackend("trpc", afterAll);
  const download = { closed: false };
  const web = await httpBackend((incoming, response) => {
    incoming.resume();
    const pour = () => response.write(Buffer.alloc(1 << 16));
    if (incoming.url === "/stalls") response.write("the start");
    else if (incoming.url === "/endless")
      pour.call(response.on("drain", pour).on("close", () => Object.assign(download, { closed: true })));
    else if (incoming.url === "/drips") {
      let drops = 0;
      const timer = setInterval(() => (++drops < 20 ? response.write(".") : response.end()), 100);
      response.on("close", () => clearInterval(timer));
    }
  }, afterAll);
  const gateway = await operate(
    {
      listener: { idletime: 400 },
      client: [
        client("rpc", "trpc", rpc.port, exposed),
        client("web", "fasthttp", web.port, { stream_idle_timeout: 1000 }),
      ],
      router: [route("/", "web")],
    },
    { whenDone: afterAll },
  );

  test("a head or a body that does not come, or only trickles, gets 408", async () => {
    const starts = [
      ["GET / HTTP/1.1\r\nhost: a\r\nx-slow: ", true],
      [post(ECHO, 100_000), true],
      [post(ECHO, 100, "{"), false],
      [post("/upload", 100_000, "x"), false],
    ];
    const answers = starts.map(async ([start, trickles]) => {
      const raw = await rawSocket(gateway.port);
      raw.socket.write(start);
      if (trickles) trickle(raw.socket);
      await eventually(() => expect(raw.text).toMatch(/^HTTP\/1.1 408 /));
    });
    await Promise.all(answers);
    expect(await gateway.metric("waiting_calls")).toBe(0);
  });

  test("a connection that says nothing, or never ends its HTTP/2 headers, is closed", async () => {
    const preface = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0", "latin1");
    // A HEADERS frame of stream 1 with `:method: GET`, and no END_HEADERS.
    const unfinished = Buffer.from("00000101000000000182", "hex");
    const waits = ["", "PR", preface, Buffer.concat([preface, unfinished])].map(async (start) => {
      const raw = await rawSocket(gateway.port);
      raw.socket.write(start);
      await raw.closed;
    });
    await Promise.all(waits);
    await eventually(async () => expect(await gateway.metric("connections")).toBe(0));
  });

  test("an HTTP/2 body that stops gets 408", async () => {
    const session = connect(`http://127.0.0.1:${gateway.port}`).on("error", () => undefined);
    onTestFinished(() => session.destroy());
    const stream = session.request({ ":method": "POST", ":path": ECHO }).on("error", () => undefined);
    stream.write("{");
    expect((await once(stream, "response"))[0][":status"]).toBe(408);
  });

  test("a download is cut when its backend stalls, but not while it moves", async () => {
    const cut = () => gateway.metric("calls_total", { code: "255" });
    const before = await cut();
    await expect(gateway.send("/stalls")).rejects.toThrow("aborted");
    expect((await gateway.send("/drips")).text).toBe(".".repeat(19));
    expect(await cut()).toBe(before + 1);
  });

  test("a download whose caller stops reading lets go of its backend and its connection", async () => {
    const outgoing = request({ host: "127.0.0.1", port: gateway.port, path: "/endless", agent: false });
    onTestFinished(() => outgoing.destroy());
    const [response] = await once(outgoing.end(), "response");
    response.on("error", () => undefined);
    await eventually(() => expect(download.closed).toBe(true));
    await eventually(async () => expect(await gateway.metric("connections")).toBe(0));
  });

  test.each([
    ["/grpc.health.v1.Health/Watch", "", true],
    ["/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", "3a00", false],
  ])("%s ends when it has been idle", async (path, hex, ends) => {
    const stream = grpcJsClient(gateway.port).makeBidiStreamRequest(path, same, same);
    const failed = once(stream, "error");
    stream.write(Buffer.from(hex, "hex"));
    if (ends) stream.end();
    await once(stream, "data");
    expect((await failed)[0].details).toBe("the stream was idle for 400 ms");
  });
});
