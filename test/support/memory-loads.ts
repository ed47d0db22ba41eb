// Callers that try to fill a gateway's memory, and the backends that they reach. The tests and the benchmark share them.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { unaryReply } from "../../codecs/core/call.ts";
import { NO_METADATA } from "../../codecs/core/metadata.ts";
import { message } from "../../codecs/core/payload.ts";
import { protobufSerializer } from "../../codecs/formats/protobuf/serializer.ts";
import { client, exposed, PROBE, route, STREAMS } from "./gateway.ts";
import { decodeNote, encodeNote } from "./grpc-js.ts";
import { context, LOOPBACK, listening, registry, STREAM, streamFrame, unaryFrame } from "./peers.ts";
import { grpcFrame, grpcHeaders } from "./raw.ts";

const ignore = () => undefined;
const notes = new Map();

/** A note of about this size, made once. */
function noteOf(bytes) {
  if (!notes.has(bytes)) notes.set(bytes, Buffer.from(encodeNote({ text: "x".repeat(bytes) })));
  return notes.get(bytes);
}

async function* repeated(bytes, lifetime) {
  while (lifetime.reason === undefined) yield message(bytes, protobufSerializer);
}

/**
 * One backend of each protocol, under `/trpc/`, `/grpc/` and `/web/`. `Echo` answers with a note of `count` bytes, and
 * `Count` with no end of them. `Sleep` waits for `wake`. `Sum` takes one message, and `Chat` is an echo unless `isDeaf`.
 */
export async function memoryBackends(whenDone, keys = {}) {
  const state = { sleepers: [], openStreams: 0, isDeaf: false };
  const streamOf = ({ lifetime }, messages) => {
    state.openStreams++;
    lifetime.onAbort({ abort: () => state.openStreams-- });
    return { kind: "stream", metadata: NO_METADATA, messages, trailers: () => NO_METADATA };
  };
  async function handle(call) {
    const method = call.path.split("/").at(-1);
    if (method === "Chat" && !state.isDeaf) return streamOf(call, call.messages().messages);
    if (method === "Chat")
      return streamOf(
        call,
        (async function* () {
          yield await call.lifetime.until(ignore);
        })(),
      );
    if (method === "Sum") return unaryReply((await call.messages().messages[Symbol.asyncIterator]().next()).value);
    if (method === "Sleep") {
      await call.message();
      await new Promise((wake) => state.sleepers.push(wake));
      return unaryReply(message(noteOf(1), protobufSerializer));
    }
    const note = noteOf(decodeNote((await call.message()).bytes).count);
    return method === "Count"
      ? streamOf(call, repeated(note, call.lifetime))
      : unaryReply(message(note, protobufSerializer));
  }
  const options = {
    address: LOOPBACK,
    maxRequestBytes: 2 ** 24,
    maxHeaderBytes: 2 ** 16,
    idleMs: 600_000,
    forwardHeaders: [],
    trustedProxies: [],
  };
  const clients = [];
  for (const protocol of ["trpc", "grpc"]) {
    const listener = await registry.fronts
      .get(protocol === "grpc" ? "http" : protocol)
      .listen(options, handle, context);
    whenDone(() => listener.close(0));
    clients.push(client(protocol, protocol, listener.address.port, { proto: exposed.proto, ...keys }));
  }
  const web = createServer((request, response) => response.end(noteOf(Number(request.url.slice(1)))));
  web.on("upgrade", (_, socket) =>
    socket
      .on("error", ignore)
      .on("end", () => socket.destroy())
      .resume()
      .write("HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n"),
  );
  clients.push(client("web", "fasthttp", (await listening(web, 0, whenDone)).port, keys));
  const router = clients.map(({ name }) => route(`/${name}/`, name, { strip_path: true }));
  router.push(route("/held/", "web", { strip_path: true, response_buffering: true }));
  return Object.assign(state, {
    config: { listeners: [{}, { protocol: "trpc" }], client: clients, router },
    wake() {
      for (const wake of state.sleepers.splice(0)) wake();
    },
  });
}

export const httpHead = (verb, path, headers = {}) =>
  `${verb} ${path} HTTP/1.1\r\n${Object.entries({ host: "h", ...headers })
    .map((pair) => `${pair.join(": ")}\r\n`)
    .join("")}\r\n`;
export const WEBSOCKET = {
  connection: "upgrade",
  upgrade: "websocket",
  "sec-websocket-version": 13,
  "sec-websocket-key": "dGhlIHNhbXBsZSBub25jZQ==",
};
const jsonHead = (path, length, more = {}) =>
  httpHead("POST", path, { "content-type": "application/json", "content-length": length, ...more });
const jsonOf = (bytes) => Buffer.from(JSON.stringify({ text: "x".repeat(bytes) }));
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1));
const trpcRequest = (requestId, path, body, more = {}) =>
  unaryFrame("RequestProtocol", { requestId, func: Buffer.from(path), ...more }, body);

/** Each of `count` connections writes the pieces, and reads nothing. */
function sockets(port, count, ...pieces) {
  return times(count, () => {
    const socket = connect(port, "127.0.0.1").on("error", ignore).pause();
    for (const piece of pieces) socket.write(piece);
    return socket;
  });
}

/** One HTTP/2 connection, whose streams read nothing. */
function streams(port, count, path, body, more = {}, ends = true) {
  const session = connectHttp2(`http://127.0.0.1:${port}`, { maxSessionMemory: 100_000 }).on("error", ignore);
  session.streams = times(count, () => session.request(grpcHeaders(path, more)).on("error", ignore).pause());
  for (const stream of session.streams) stream[ends ? "end" : "write"](body);
  return [session];
}

const slow = (back) => `/${back}${PROBE}/Sleep`;
const large = (back) => `/${back}${PROBE}/Echo`;
const endless = (back) => `/${back}${STREAMS}/Count`;
const asking = (path, bytes, more) => httpHead("GET", `${path}?count=${bytes}`, more);

/** Each takes the gateway's ports, a number of calls and the size of each, and gives the connections that it has opened. */
export const LOADS = {
  "gzip bodies that expand"([port], count, bytes) {
    const body = gzipSync(jsonOf(bytes));
    return sockets(port, count, jsonHead(slow("trpc"), body.length, { "content-encoding": "gzip" }), body);
  },
  "gzip messages that expand, over gRPC": ([port], count, bytes) =>
    streams(port, count, slow("trpc"), grpcFrame(gzipSync(noteOf(bytes)), 1), { "grpc-encoding": "gzip" }),
  "gzip frames that expand, over tRPC"([, port], count, bytes) {
    const body = gzipSync(noteOf(bytes));
    return sockets(port, 1, ...times(count, (id) => trpcRequest(id, slow("grpc"), body, { contentEncoding: 1 })));
  },
  "large JSON bodies"([port], count, bytes) {
    const body = jsonOf(bytes);
    return sockets(port, count, jsonHead(slow("trpc"), body.length), body);
  },
  "large tRPC frames": ([, port], count, bytes) => sockets(port, count, trpcRequest(1, slow("grpc"), noteOf(bytes))),
  "bodies that never end": ([port], count, bytes) =>
    sockets(port, count, jsonHead(slow("trpc"), bytes + 100), noteOf(bytes)),
  "tRPC frames that never end": ([, port], count, bytes) =>
    sockets(port, count, trpcRequest(1, slow("trpc"), noteOf(bytes)).subarray(0, -1)),
  "gRPC messages that never end": ([port], count, bytes) =>
    streams(port, count, `/trpc${STREAMS}/Chat`, grpcFrame(noteOf(bytes)).subarray(0, -1), {}, false),
  "lines that never end": ([port], count, bytes) =>
    sockets(
      port,
      count,
      jsonHead(`/grpc${STREAMS}/Chat`, 2 * bytes, { "content-type": "application/x-ndjson" }),
      Buffer.alloc(bytes, "x"),
    ),
  "WebSocket messages that never end"([port], count, bytes) {
    const start = Buffer.from("82ff000000000000000000000000", "hex");
    start.writeUInt32BE(bytes + 100, 6);
    return sockets(port, count, httpHead("GET", `/trpc${STREAMS}/Chat`, WEBSOCKET), start, noteOf(bytes));
  },
  "unread replies on one tRPC connection": ([, port], count, bytes) =>
    sockets(port, 1, Buffer.concat(times(count, (id) => trpcRequest(id, large("trpc"), encodeNote({ count: bytes }))))),
  "unread replies on HTTP/1.1": ([port], count, bytes) => sockets(port, count, asking(large("trpc"), bytes)),
  "unread replies on one HTTP/2 connection": ([port], count, bytes) =>
    streams(port, count, large("grpc"), grpcFrame(encodeNote({ count: bytes }))),
  "unread responses that are held": ([port], count, bytes) => sockets(port, count, httpHead("GET", `/held/${bytes}`)),
  "unread events": ([port], count, bytes) =>
    sockets(port, count, asking(endless("grpc"), bytes, { accept: "text/event-stream" })),
  "unread tRPC streams": ([, port], count, bytes) =>
    sockets(
      port,
      1,
      ...times(count, (id) =>
        Buffer.concat([
          streamFrame(STREAM.init, id, { requestMeta: { func: Buffer.from(endless("trpc")) }, initWindowSize: 65_535 }),
          streamFrame(STREAM.data, id, encodeNote({ count: bytes })),
        ]),
      ),
    ),
};

/** A figure of /proc/PID/status, such as VmRSS. */
export const megabytesOf = (pid, name) =>
  Number(new RegExp(`${name}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

/** Resolves once `read` has given the same value a few times running, or after `mostMs`. */
export async function settled(read, everyMs, mostMs) {
  const end = performance.now() + mostMs;
  for (let same = 0, last; same < 3 && performance.now() < end; await sleep(everyMs)) {
    const value = await read();
    same = value === last ? same + 1 : 0;
    last = value;
  }
}
