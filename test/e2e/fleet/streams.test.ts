import { once } from "node:events";
import { connect } from "node:http2";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { WebSocket } from "ws";
import { NO_ENVELOPE } from "../../../codecs/core/call.ts";
import { Lifetime } from "../../../codecs/core/lifetime.ts";
import { message } from "../../../codecs/core/payload.ts";
import { readData } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, serveConfig, serveFlags } from "../../support/gateway.ts";
import { encodeNote, grpcJsBackend } from "../../support/grpc-js.ts";
import {
  listening,
  onFrames,
  rawClient,
  registry,
  STREAM,
  splitStream,
  streamFrame,
  transportTo,
  trpcClient,
} from "../../support/peers.ts";

const recordings = JSON.parse(readData("trpc-go-frames.json"))
  .filter(({ name }) => name.startsWith("stream-"))
  .map(({ frames, ...rest }) => ({
    ...rest,
    frames: frames.map(({ from, hex }) => ({ from, ...splitStream(Buffer.from(hex, "hex")) })),
  }));
const sentBy = (frames, side, type) => frames.filter((frame) => frame.from === side && (!type || frame.type === type));
const text = (bytes) => Buffer.from(bytes).toString();

async function streamServer(onFrame) {
  const frames = [];
  const server = createServer((socket) =>
    onFrames(socket, (frame) => onFrame(frames[frames.push(splitStream(frame)) - 1], socket)),
  );
  return { ...(await listening(server)), frames };
}

test("the recording has its 8 streams", () => expect(recordings).toHaveLength(8));

describe("our client, in the place of Go's", () => {
  test.each(recordings)("$name", async ({ frames, clientSaw }) => {
    const [init, ...rest] = sentBy(frames, "server");
    const backend = await streamServer(({ type }, socket) => {
      if (type === "init") socket.write(init.frame);
      if (type === "close") socket.write(Buffer.concat(rest.map(({ frame }) => frame)));
    });
    const { requestMeta, contentType, contentEncoding } = frames[0].meta;
    const serializer = registry.serializerById(contentType);
    const outbound = {
      path: text(requestMeta.func),
      envelope: { ...NO_ENVELOPE, caller: text(requestMeta.caller), callee: text(requestMeta.callee) },
    };
    const messages = sentBy(frames, "client", "data").map(({ bytes }) => message(bytes, serializer));
    const received = [];
    const failure = await (async () => {
      const reply = await transportTo("trpc", backend.port).stream(new Lifetime(), outbound, { serializer, messages });
      for await (const { bytes } of reply.messages) received.push(bytes);
    })().catch((error) => error);

    expect(received).toEqual(sentBy(frames, "server", "data").map(({ bytes }) => bytes));
    expect(failure && [failure.code, failure.business]).toEqual(
      { 351: [10002, true], 12: [12, false] }[clientSaw.error?.code],
    );
    // We never ask for a compressed stream, so that one INIT differs.
    const comparable = (all) =>
      all
        .filter(({ type }) => type !== "feedback")
        .slice(contentEncoding ? 1 : 0)
        .map(({ frame }) => frame.toString("hex"));
    expect(comparable(backend.frames)).toEqual(comparable(sentBy(frames, "client")));
  });
});

describe("our server, in the place of Go's", async () => {
  const demo = await demoBackend("trpc", afterAll);

  test.each(recordings)("$name", async ({ frames: recorded }) => {
    const { socket, frames } = await rawClient(demo.port);
    socket.write(Buffer.concat(sentBy(recorded, "client").map(({ frame }) => frame)));
    const { contentType, contentEncoding } = recorded[0].meta;
    const summary = ({ type, id, bytes, meta }) => {
      if (type !== "data") return [type, id, meta.responseMeta?.ret ?? meta.ret];
      const plain = contentEncoding ? gunzipSync(bytes) : bytes;
      return [type, id, contentType === 2 ? JSON.parse(plain) : plain.toString("hex")];
    };
    const notFeedback = ({ type }) => type !== "feedback";
    await vi.waitFor(() =>
      expect(frames.map(splitStream).filter(notFeedback).map(summary)).toEqual(
        sentBy(recorded, "server").filter(notFeedback).map(summary),
      ),
    );
  });

  test.each([
    [65_535, 8],
    [0, 10],
  ])("with the window %i it sends %i of ten 9 kB notes, and the rest on feedback", async (initWindowSize, count) => {
    const { socket, frames } = await rawClient(demo.port);
    const data = () => frames.map(splitStream).filter(({ type }) => type === "data").length;
    socket.write(
      streamFrame(STREAM.init, 100, { requestMeta: { func: Buffer.from(`${STREAMS}/Count`) }, initWindowSize }),
    );
    socket.write(streamFrame(STREAM.data, 100, encodeNote({ text: "x".repeat(9000), count: 10 })));
    await vi.waitFor(() => expect(data()).toBe(count));
    await sleep(50);
    expect([data(), splitStream(frames[0]).meta.initWindowSize]).toEqual([count, initWindowSize]);
    socket.write(streamFrame(STREAM.feedback, 100, { windowSizeIncrement: 20_000 }));
    await vi.waitFor(() => expect(data()).toBe(10));
  });
});

describe("to a tRPC backend", () => {
  const accept = ({ type, id }, socket) =>
    type === "init" &&
    socket.write(
      Buffer.concat([
        streamFrame(STREAM.init, id, { responseMeta: {} }),
        streamFrame(STREAM.data, id, encodeNote({ count: 1 })),
      ]),
    );

  test("a caller that drops out sends the backend a reset, and its connection closes", async () => {
    const backend = await streamServer(accept);
    const { port } = await serveFlags(`trpc://127.0.0.1:${backend.port}`);
    const controller = new AbortController();
    await fetch(`http://127.0.0.1:${port}${STREAMS}/Count`, { signal: controller.signal });
    controller.abort();
    await vi.waitFor(() => expect([backend.frames.at(-1).meta?.closeType, backend.sockets.size]).toEqual([1, 0]));
  });

  test("stream_target takes the streams, under the name that method_names gives, and an idle one is ended", async () => {
    const [unary, streams] = [await demoBackend("trpc"), await streamServer(accept)];
    const settings = {
      stream_target: `ip://127.0.0.1:${streams.port}`,
      stream_idle_timeout: 100,
      method_names: { [`${STREAMS}/Count`]: "count" },
    };
    const { send } = await serveConfig({ client: [client("java", "trpc", unary.port, { ...exposed, ...settings })] });
    expect((await send(`${PROBE}/Echo`)).status).toBe(200);
    expect((await send(`${STREAMS}/Count`)).text).toBe(
      '{"result":{"text":"","count":1}}\n{"error":{"code":255,"status":"DEADLINE_EXCEEDED","message":"the stream was idle for 100 ms","details":[]}}\n',
    );
    expect(text(streams.frames[0].meta.requestMeta.func)).toBe("count");
  });
});

describe.each(["trpc", "grpc"])("over HTTP, to %s", async (protocol) => {
  const backend = await demoBackend(protocol, afterAll);
  const { send, port, ports } = await serveFlags(
    `${protocol}://127.0.0.1:${backend.port}`,
    ["--listen-trpc", "127.0.0.1:0"],
    { whenDone: afterAll },
  );

  test("a failure before the first message is an ordinary error", async () => {
    expect(await send(`${STREAMS}/Count?text=fail`)).toMatchObject({ status: 500, json: { code: 10002 } });
    expect(await send(`${STREAMS}/Sum`, { body: '{}\n{"count":"x"}\n' })).toMatchObject({
      status: 400,
      json: { message: expect.stringContaining("count") },
    });
  });

  test("SSE ends with an event", async () => {
    const { text, headers } = await send(`${STREAMS}/Count?count=1`, { headers: { accept: "text/event-stream" } });
    expect([headers["content-type"], text]).toEqual([
      "text/event-stream",
      'data: {"text":"","count":1}\n\nevent: end\ndata: {}\n\n',
    ]);
  });

  test("an upload of many windows arrives whole", async () => {
    expect(
      (await send(`${STREAMS}/Sum`, { body: `{"count":1,"text":"${"x".repeat(100)}"}\n`.repeat(5000) })).json.count,
    ).toBe(5000);
  });

  test("a WebSocket converses turn by turn, and one from another origin is refused", async () => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}${STREAMS}/Chat`, { origin: `http://127.0.0.1:${port}` });
    await once(socket, "open");
    for (const count of [1, 2]) {
      socket.send(JSON.stringify({ count }));
      expect(JSON.parse((await once(socket, "message"))[0]).count).toBe(count);
    }
    socket.send("{");
    expect((await once(socket, "close"))[0]).toBe(4003);
    expect(
      (
        await once(new WebSocket(`ws://127.0.0.1:${port}${STREAMS}/Chat`, { origin: "https://other.example" }), "error")
      )[0].message,
    ).toContain("403");
  });

  test("Connect: GET, its JSON preset, and no unary call of a stream", async () => {
    expect(
      (await send(`${PROBE}/EchoOrder?connect=v1&encoding=json&message=${encodeURIComponent('{"state":1}')}`)).text,
    ).toBe('{"state":"STATE_PAID"}');
    expect(await send(`${STREAMS}/Count`, { body: {}, headers: { "connect-protocol-version": "1" } })).toMatchObject({
      status: 501,
      json: { code: "unimplemented" },
    });
    await expect(trpcClient(ports[1])(`${STREAMS}/Count`, "")).rejects.toMatchObject({
      code: 12,
      message: expect.stringContaining("streaming method"),
    });
  });

  test("a unary gRPC-Web call is one message frame and one trailer frame", async () => {
    const { bytes } = await send(`${PROBE}/Echo`, {
      body: Buffer.of(0, 0, 0, 0, 2, 0x10, 1),
      headers: { "content-type": "application/grpc-web+proto" },
    });
    expect(bytes.toString("latin1")).toBe("\0\0\0\0\x02\x10\x01\x80\0\0\0\x10grpc-status: 0\r\n");
  });
});

describe("a reader that stalls on an endless stream stops the backend", () => {
  const note = { text: "x".repeat(16_000) };
  const BACKENDS = {
    grpc: (sent) =>
      grpcJsBackend({
        [`${STREAMS}/Count`]: [
          "serverStream",
          async (call) => {
            while (!call.cancelled && sent.count++ < 1e5) if (!call.write(note)) await once(call, "drain");
          },
        ],
      }),
    // It asks for no flow control, so only TCP can stop it.
    trpc: (sent) =>
      streamServer(async ({ type, id }, socket) => {
        if (type !== "init") return;
        socket.write(streamFrame(STREAM.init, id, { responseMeta: {} }));
        while (socket.writable && sent.count++ < 1e5)
          if (!socket.write(streamFrame(STREAM.data, id, encodeNote(note))))
            await once(socket, "drain").catch(() => undefined);
      }),
  };
  const READERS = {
    async NDJSON([port]) {
      const { socket } = await rawClient(port);
      socket.pause().write(`GET ${STREAMS}/Count HTTP/1.1\r\nhost: a\r\n\r\n`);
    },
    async WebSocket([port]) {
      const socket = new WebSocket(`ws://127.0.0.1:${port}${STREAMS}/Count`);
      onTestFinished(() => socket.terminate());
      await once(socket, "open");
      socket.pause();
      socket.send("{}");
    },
    gRPC([port]) {
      const session = connect(`http://127.0.0.1:${port}`);
      onTestFinished(() => session.destroy());
      const headers = { ":method": "POST", ":path": `${STREAMS}/Count`, "content-type": "application/grpc" };
      session
        .on("error", () => undefined)
        .request(headers)
        .on("error", () => undefined)
        .end(Buffer.alloc(5));
    },
    async tRPC([, port]) {
      const { socket } = await rawClient(port);
      socket
        .pause()
        .write(
          Buffer.concat([
            streamFrame(STREAM.init, 1, { requestMeta: { func: Buffer.from(`${STREAMS}/Count`) } }),
            streamFrame(STREAM.data, 1, Buffer.alloc(0)),
          ]),
        );
    },
  };

  test.each(Object.keys(READERS).flatMap((reader) => Object.keys(BACKENDS).map((back) => [reader, back])))(
    "%s from %s",
    async (reader, back) => {
      const sent = { count: 0 };
      const backend = await BACKENDS[back](sent);
      await READERS[reader](
        (await serveFlags(`${back}://127.0.0.1:${backend.port}`, ["--listen-trpc", "127.0.0.1:0"])).ports,
      );
      let before;
      do {
        before = sent.count;
        await sleep(300);
      } while (sent.count !== before || before === 0);
      // All that it sent fits in the kernel's socket buffers, so the gateway holds next to none of it.
      expect(sent.count * note.text.length).toBeLessThan(32 << 20);
    },
  );
});

test("a stream of requests is whole after routing has read it for a parameter", async () => {
  const backend = await demoBackend("trpc");
  const { send } = await serveConfig({
    client: [client("a", "trpc", backend.port, { proto: exposed.proto })],
    router: [route(`${STREAMS}/Sum`, "a", { hash_key: "user" })],
  });
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const { text } = await send(`${STREAMS}/Sum`, { body: '{"count":1}\n{"count":2}\n', headers });
  expect(text).toContain('"count":3');
});
