// The HTTP/2 client: against nghttp2, which Node's server is built on, and against frames written by hand.
import { randomBytes } from "node:crypto";
import { constants } from "node:http2";
import { createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { describe, expect, test, vi } from "vitest";
import { listening, transportTo, unaryClient } from "../../support/peers.ts";
import { answer, callerOf, rawBackend } from "../../support/raw-grpc.ts";

const PATH = "/a.B/C";
const EMPTY_MESSAGE = Buffer.alloc(5);
const echoing = (options) =>
  rawBackend(async (stream) => answer(stream, await buffer(stream.iterator({ destroyOnReturn: false }))), options);
const metadataOf = (entries) => new Map(Object.entries(entries).map(([key, value]) => [key, Buffer.from(value)]));

describe("against nghttp2", () => {
  test.each([
    ["its defaults", {}],
    ["a small window", { settings: { initialWindowSize: 5000 } }],
    ["a huge window", { settings: { initialWindowSize: 2 ** 31 - 1 } }],
    ["no header table", { settings: { headerTableSize: 0 }, maxDeflateDynamicTableSize: 0 }],
    ["padding", { paddingStrategy: constants.PADDING_STRATEGY_MAX }],
  ])("messages around every boundary come back whole and unmixed, with %s", async (_, options) => {
    const call = callerOf(await echoing({ maxSessionMemory: 100, ...options }));
    const bodies = [0, 1, 16_378, 16_379, 16_380, 65_530, 65_531, 262_139, 262_140, 3e6, 3e6].map((size) =>
      randomBytes(size),
    );
    const replies = await Promise.all(bodies.map((body) => call(PATH, body)));
    expect(replies.map(({ payload }, index) => payload.bytes.equals(bodies[index]))).not.toContain(false);
  });

  test("a window that opens only by later settings is used", async () => {
    const backend = await rawBackend(
      (stream) => {
        stream.session.settings({ initialWindowSize: 100 });
        stream.once("data", (body) => answer(stream, body));
      },
      { settings: { initialWindowSize: 0 } },
    );
    expect(String((await callerOf(backend)(PATH, "late")).payload.bytes)).toBe("late");
  });

  test("every byte that a header may hold is decoded, while the table fills and turns over", async () => {
    const bytes = [9, ...Array.from({ length: 224 }, (_, index) => index + 32)].filter((byte) => byte !== 127);
    // Among short codes, or the server would leave a long one uncoded.
    const textAround = (byte) => `000000000000${String.fromCharCode(byte)}000000000000`;
    const headersOf = (round) =>
      Object.fromEntries(bytes.slice(round * 8, round * 8 + 40).map((byte) => [`x-${byte}`, textAround(byte)]));
    let round = 0;
    const call = callerOf(await rawBackend((stream) => answer(stream.resume(), EMPTY_MESSAGE, headersOf(round))));
    for (; round * 8 < bytes.length; round++) {
      const { metadata } = await call(PATH, "");
      expect(Object.fromEntries([...metadata].map(([key, value]) => [key, value.toString("latin1")]))).toEqual(
        headersOf(round),
      );
    }
  });

  test("the names of the fixed table are the server's", async () => {
    const names =
      `accept-charset accept-language accept-ranges accept access-control-allow-origin age allow authorization
      cache-control cookie etag expires from if-match if-modified-since if-none-match if-range if-unmodified-since last-modified
      link location max-forwards range referer refresh retry-after server set-cookie strict-transport-security vary via
      www-authenticate`.split(/\s+/);
    const headers = Object.fromEntries(names.map((name) => [name, name]));
    const call = callerOf(await rawBackend((stream) => answer(stream.resume(), EMPTY_MESSAGE, headers)));
    expect((await call(PATH, "")).metadata).toEqual(metadataOf(headers));
  });

  test("headers that need several frames pass both ways", async () => {
    const metadata = metadataOf({ "x-long": randomBytes(20_000).toString("hex"), "x-edge": "e".repeat(127) });
    const backend = await rawBackend((stream, headers) =>
      answer(stream.resume(), EMPTY_MESSAGE, { "x-long": headers["x-long"], "x-edge": headers["x-edge"] }),
    );
    expect((await callerOf(backend)(PATH, "", { metadata })).metadata).toEqual(metadata);
  });

  test("headers over either side's limit fail their own call, and the connection goes on", async () => {
    const huge = Object.fromEntries(Array.from({ length: 5 }, (_, index) => [`x-${index}`, "a".repeat(30_000)]));
    const backend = await rawBackend(
      (stream, headers) => answer(stream.resume(), EMPTY_MESSAGE, { ...(headers["x-huge"] && huge), "x-last": "kept" }),
      { maxSendHeaderBlockLength: 1e6, settings: { maxHeaderListSize: 2000 } },
    );
    const call = callerOf(backend);
    await expect(call(PATH, "", { metadata: metadataOf({ "x-a": "a".repeat(2000) }) })).rejects.toThrow(
      "limit of 2000 bytes",
    );
    const [connection] = backend.sockets;
    await expect(call(PATH, "", { metadata: metadataOf({ "x-huge": "1" }) })).rejects.toThrow("limit of 131072 bytes");
    expect([(await call(PATH, "")).metadata, ...backend.sockets]).toEqual([
      metadataOf({ "x-last": "kept" }),
      connection,
    ]);
  });

  test("the server's ping is answered, and an early hint is passed over", async () => {
    const backend = await rawBackend((stream) =>
      stream.session.ping((error) => {
        stream.additionalHeaders({ ":status": 103 });
        if (!error) answer(stream.resume(), EMPTY_MESSAGE);
      }),
    );
    expect((await callerOf(backend)(PATH, "")).payload.bytes).toHaveLength(0);
  });

  test("an answer that comes before the whole request ends the stream", async () => {
    let closed = false;
    const backend = await rawBackend((stream) => {
      stream
        .pause()
        .on("aborted", () => undefined)
        .on("close", () => {
          closed = true;
        });
      stream.respond({ "content-type": "application/grpc", "grpc-status": "7" }, { endStream: true });
    });
    await expect(callerOf(backend)(PATH, Buffer.alloc(1e6))).rejects.toMatchObject({ status: "PERMISSION_DENIED" });
    await vi.waitUntil(() => closed, 5000);
  });
});

const frame = (type, flags, id, payload = "") => {
  const bytes = Buffer.from(payload, "latin1");
  return Buffer.concat([
    Buffer.of(bytes.length >> 16, bytes.length >> 8, bytes.length, type, flags, 0, 0, 0, id),
    bytes,
  ]);
};
const literal = (name, value) =>
  `\0${String.fromCharCode(name.length)}${name}${String.fromCharCode(value.length)}${value}`;
const HEAD = `\x88${literal("content-type", "application/grpc")}`;
const SUCCESS = [frame(1, 4, 1, HEAD), frame(0, 0, 1, EMPTY_MESSAGE), frame(1, 5, 1, literal("grpc-status", "0"))];

/** Answers the first call of each connection with the next list of frames. */
async function scripted(...answers) {
  const server = createServer((socket) => {
    socket.on("error", () => undefined).write(frame(4, 0, 0));
    socket.on("data", (bytes) => bytes.includes(PATH) && socket.write(Buffer.concat(answers.shift())));
  });
  return callerOf(await listening(server));
}

describe("against frames written by hand", () => {
  test("a priority, a reserved bit and an unknown frame are passed over", async () => {
    const call = await scripted([
      frame(0x42, 0xff, 1, "new"),
      frame(8, 0, 0, "\x80\0\0\x01"),
      frame(1, 0x24, 1, `\0\0\0\0\0${HEAD}`),
      ...SUCCESS.slice(1),
    ]);
    expect((await call(PATH, "")).payload.bytes).toHaveLength(0);
  });

  test("a call that a GOAWAY leaves out is sent again, on a new connection", async () => {
    const call = await scripted([frame(7, 0, 0, Buffer.alloc(8))], SUCCESS);
    expect((await call(PATH, "")).payload.bytes).toHaveLength(0);
  });

  const TOO_MANY_PINGS = frame(7, 0, 0, "\0\0\0\x01\0\0\0\x0btoo_many_pings");

  test("a call that a GOAWAY with an error has accepted may finish", async () => {
    const call = await scripted([TOO_MANY_PINGS, ...SUCCESS]);
    expect((await call(PATH, "")).payload.bytes).toHaveLength(0);
  });

  test("if the backend then closes the connection, the failure gives the GOAWAY's reason", async () => {
    const server = createServer((socket) => {
      socket.on("error", () => undefined).write(frame(4, 0, 0));
      socket.on("data", (bytes) => bytes.includes(PATH) && socket.end(TOO_MANY_PINGS));
    });
    await expect(callerOf(await listening(server))(PATH, "")).rejects.toMatchObject({
      fault: "backend",
      fullMessage: expect.stringContaining("too_many_pings"),
    });
  });

  test.each([
    ["not HTTP/2", [Buffer.from("HTTP/1.1 400 Bad Request\r\n\r\n")]],
    ["the gateway has not opened", [frame(1, 4, 3, HEAD)]],
    ["not in the table", [frame(1, 4, 1, "\xbe")]],
    ["malformed header block", [frame(1, 4, 1, "\0\x7f\xff\xff\xff\xff\xff\x01")]],
    ["malformed Huffman code", [frame(1, 4, 1, "\0\x81\0\0")]],
    ["larger header table", [frame(1, 4, 1, "\x3f\xff\x7f")]],
    ["malformed HTTP/2 frame", [frame(1, 0, 1, HEAD), frame(0, 0, 1)]],
    ["malformed HTTP/2 frame", [frame(0, 8, 1, "\x05ab")]],
    ["malformed HTTP/2 frame", [frame(3, 0, 1, "ab")]],
    ["malformed HTTP/2 frame", [frame(4, 0, 1)]],
    ["malformed HTTP/2 frame", [frame(4, 1, 0, "\0\x03\0\0\0\x01")]],
    ["malformed HTTP/2 frame", [frame(8, 0, 0, "\0\0\0\0")]],
    ["larger window", [frame(8, 0, 0, "\x7f\xff\xff\xff")]],
    ["larger window", [frame(8, 0, 1, "\x7f\xff\xff\xff")]],
    ["larger window", [frame(4, 0, 0, "\0\x04\x80\0\0\0")]],
    ["malformed header block", [frame(1, 4, 1, `${HEAD}\x20`)]],
    ["over the limit", [frame(1, 0, 1), ...Array(120_000).fill(frame(9, 0, 1))]],
    ["server push", [frame(5, 4, 1, "\0\0\0\x02")]],
    ["has no headers", [SUCCESS[1]]],
  ])("a failure says: %s", async (cause, frames) => {
    const call = await scripted(frames, SUCCESS);
    await expect(call(PATH, "")).rejects.toMatchObject({
      fault: "backend",
      fullMessage: expect.stringContaining(cause),
    });
  });

  test("a backend that breaks the protocol is told so", async () => {
    let received = Buffer.alloc(0);
    const server = createServer((socket) => {
      socket.on("error", () => undefined).write(frame(4, 0, 0));
      socket.on("data", (bytes) => {
        received = Buffer.concat([received, bytes]);
        if (bytes.includes(PATH)) socket.write(frame(4, 0, 1));
      });
    });
    await expect(callerOf(await listening(server))(PATH, "")).rejects.toMatchObject({ fault: "backend" });
    await vi.waitUntil(() => received.includes(frame(7, 0, 0, "\0\0\0\0\0\0\0\x01")), 5000);
  });

  test("a backend that grants every window and reads nothing is not sent more than the sockets hold", async () => {
    const grant = Buffer.concat([frame(4, 0, 0, "\0\x04\x7f\xff\xff\xff"), frame(8, 0, 0, "\x7f\0\0\0")]);
    const backend = await listening(createServer((socket) => socket.on("error", () => undefined).write(grant)));
    const call = unaryClient(transportTo("grpc", backend.port, { maxConnections: 1 }));
    const body = Buffer.alloc(8e6);
    await Promise.allSettled(Array.from({ length: 10 }, () => call(PATH, body, { timeoutMs: 1000 })));
    // The calls are over, so what arrives now is what had been queued beyond recall.
    const [socket] = backend.sockets;
    const lastReset = frame(3, 0, 19, "\0\0\0\x08");
    let tail = Buffer.alloc(0);
    socket.on("data", (chunk) => {
      tail = Buffer.concat([tail, chunk]).subarray(-200);
    });
    await vi.waitUntil(() => tail.includes(lastReset), 10_000);
    expect(socket.bytesRead).toBeLessThan(20e6);
  });
});
