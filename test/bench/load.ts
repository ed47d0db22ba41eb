// Callers, and the loads that are made of them, all on loopback.
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { NO_ENVELOPE } from "../../codecs/core/call.ts";
import { message } from "../../codecs/core/payload.ts";
import { protobufSerializer } from "../../codecs/formats/protobuf/serializer.ts";
import { FrameSplitter } from "../../codecs/protocols/trpc/frame.ts";
import { encodeRequestStart, RequestNames } from "../../codecs/protocols/trpc/unary.ts";

const CALLERS = 64;

const LAST_CHUNK = "0\r\n\r\n";
/** One for all: a buffer for each connection would make this process stop for a full collection every other round. */
const READ_BUFFER = Buffer.alloc(1 << 16);

/**
 * The servers here echo, so a reply must be `body`, which a GET does not send. The first reply from a port is
 * compared in full, and the others by status and length.
 */
export function httpCaller(
  path,
  body,
  headers = {},
  verb = "POST",
  isRight = (text) => isDeepStrictEqual(JSON.parse(text), JSON.parse(body)),
) {
  const sent = verb === "GET" ? undefined : body;
  const allHeaders = { ...headers, ...(sent && { "content-type": "application/json", "content-length": sent.length }) };
  const lines = Object.entries(allHeaders).map(([name, value]) => `${name}: ${value}\r\n`);
  const head = Buffer.from(`${verb} ${path} HTTP/1.1\r\nhost: 127.0.0.1\r\n${lines.join("")}\r\n`);
  const request = sent ? Buffer.concat([head, sent]) : head;
  const lengths = new Map();
  const checkedLength = async (port) => {
    const reply = await fetch(`http://127.0.0.1:${port}${path}`, {
      method: verb,
      body: sent,
      headers: { ...allHeaders, "accept-encoding": "identity" },
    });
    const text = await reply.text();
    if (!isRight(text)) throw new Error(`a wrong reply: ${text.slice(0, 500)}`);
    return Buffer.byteLength(text);
  };
  return async (port, onReply) => {
    if (!lengths.has(port)) lengths.set(port, checkedLength(port));
    const onread = { buffer: READ_BUFFER, callback: replyCounter(await lengths.get(port), onReply) };
    const socket = connect({ port, host: "127.0.0.1", noDelay: true, onread });
    await once(socket, "connect");
    return { send: () => socket.write(request), close: () => socket.destroy() };
  };
}

/** Finds where each reply ends, with as little work as it can, since the load shares a core with the backend. */
function replyCounter(length, onReply) {
  let missing;
  let tail;
  return (size, bytes) => {
    if (missing === undefined) {
      const head = bytes.toString("latin1", 0, bytes.indexOf("\r\n\r\n") + 4);
      const stated = /content-length: (\d+)/i.exec(head)?.[1];
      if (!head.startsWith("HTTP/1.1 200") || Number(stated ?? length) !== length)
        throw new Error(`a wrong reply: ${bytes.toString("utf8", 0, Math.min(size, 500))}`);
      missing = head.length + length;
      tail = stated === undefined ? "" : undefined;
    }
    missing -= size;
    if (tail !== undefined) tail = (tail + bytes.toString("latin1", Math.max(0, size - 5), size)).slice(-5);
    if (missing > 0 || (tail ?? LAST_CHUNK) !== LAST_CHUNK) return;
    missing = undefined;
    onReply();
  };
}

const NOTE_PROTOBUF = Buffer.from("0a0e68656c6c6f2c2067617465776179102a", "hex");
export const NOTE_FRAME = Buffer.concat([Buffer.of(0, 0, 0, 0, NOTE_PROTOBUF.length), NOTE_PROTOBUF]);

/** As gRPC clients do, the callers share a connection. */
export function grpcCaller(path) {
  const headers = { ":method": "POST", ":path": path, "content-type": "application/grpc", te: "trailers" };
  const shared = sharedBy((port) => connectHttp2(`http://127.0.0.1:${port}`));
  return (port, onReply) => {
    const { connection, close } = shared(port);
    const check = (trailers) => {
      if (trailers["grpc-status"] !== "0") throw new Error(`a wrong reply: ${JSON.stringify(trailers)}`);
      onReply();
    };
    return { send: () => connection.request(headers).on("trailers", check).resume().end(NOTE_FRAME), close };
  };
}

/** As tRPC's multiplexing clients do, the callers share a connection, and the writes of one tick are joined. */
export function trpcCaller(path) {
  const waiting = new Map();
  const shared = sharedBy((port) => {
    const splitter = new FrameSplitter(1 << 20, (frame) => {
      if (!frame.subarray(-NOTE_PROTOBUF.length).equals(NOTE_PROTOBUF)) throw new Error(`a wrong reply: ${frame}`);
      waiting.get(frame.readUInt32BE(10))();
    });
    const socket = connect({ port, host: "127.0.0.1", noDelay: true });
    return socket.on("data", (chunk) => {
      socket.cork();
      splitter.push(chunk);
      socket.uncork();
    });
  });
  return (port, onReply) => {
    const { connection, close } = shared(port);
    const id = waiting.size + 1;
    waiting.set(id, onReply);
    const envelope = { ...NO_ENVELOPE, caller: "trpc.demo.client.Caller", callee: "trpc.demo.probe.Probe" };
    const start = encodeRequestStart(
      id,
      2000,
      new RequestNames({ path, envelope }),
      envelope,
      message(NOTE_PROTOBUF, protobufSerializer),
    );
    const frame = Buffer.concat([start, NOTE_PROTOBUF]);
    return { send: () => connection.write(frame), close };
  };
}

function sharedBy(open) {
  let connection;
  let users = 0;
  return (port) => {
    if (users++ === 0) connection = open(port);
    return { connection, close: () => --users === 0 && connection.destroy() };
  };
}

/** Each caller sends its next request when it has the last reply. Returns each call's latency in milliseconds. */
export async function applyLoad(caller, port, seconds, callers = CALLERS) {
  const latencies = [];
  const end = performance.now() + seconds * 1000;
  const watchdog = setTimeout(
    () => {
      throw new Error("the server stopped answering");
    },
    (seconds + 10) * 1000,
  );
  const runOne = async () => {
    let sentAt;
    let finish;
    const finished = new Promise((resolve) => {
      finish = resolve;
    });
    const { send, close } = await caller(port, () => {
      const now = performance.now();
      latencies.push(now - sentAt);
      sentAt = now;
      if (now < end) send();
      else finish();
    });
    sentAt = performance.now();
    send();
    await finished;
    close();
  };
  await Promise.all(Array.from({ length: callers }, runOne));
  clearTimeout(watchdog);
  return latencies;
}

/** Sends `rate` calls a second whatever the replies do. A call that finds no free connection waits, and that counts. */
export async function applyRate(caller, port, seconds, rate) {
  const total = Math.round(seconds * rate);
  const [latencies, waiting, free] = [[], [], []];
  const dispatch = () => {
    while (waiting.length > 0 && free.length > 0) {
      const line = free.pop();
      line.since = waiting.shift();
      line.send();
    }
  };
  const open = async () => {
    const line = await caller(port, () => {
      latencies.push(performance.now() - line.since);
      free.push(line);
      dispatch();
    });
    free.push(line);
  };
  await Promise.all(Array.from({ length: CALLERS }, open));
  const start = performance.now();
  for (let made = 0; latencies.length < total; await sleep(1)) {
    const now = performance.now();
    if (now - start > (seconds + 10) * 1000) throw new Error("the server stopped answering");
    for (; made < Math.min(total, ((now - start) * rate) / 1000); made++) waiting.push(now);
    dispatch();
  }
  for (const { close } of free) close();
  return latencies;
}
