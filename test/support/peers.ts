import { once } from "node:events";
import { connect, createServer } from "node:net";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { onTestFinished } from "vitest";
import { NO_ENVELOPE } from "../../codecs/core/call.ts";
import { Lifetime } from "../../codecs/core/lifetime.ts";
import { message } from "../../codecs/core/payload.ts";
import { unaryWithResends } from "../../codecs/core/resend.ts";
import { builtInRegistry } from "../../src/api/built-in-codecs.ts";
import { ROOT } from "./files.ts";
import { load } from "./schema.ts";

export const LOOPBACK = { host: "127.0.0.1", port: 0 };
export const registry = builtInRegistry();
const quiet = () => undefined;
export const silentLog = { debug: quiet, info: quiet, warn: quiet, error: quiet };
export const context = { formats: registry, log: silentLog };

/** The tests read and write tRPC by protobuf-es and trpc.proto, independently of the codec. */
const wire = load(`${ROOT}/proto/trpc/trpc.proto`).registry;
const wireType = (name) => wire.getMessage(`trpc.${name}`);

export function unaryFrame(type, head, body = Buffer.alloc(0), prefixId = head.requestId ?? 0) {
  const encoded = toBinary(wireType(type), create(wireType(type), head));
  const prefix = Buffer.from("09300000000000000000000000000000", "hex");
  prefix.writeUInt32BE(16 + encoded.length + body.length, 4);
  prefix.writeUInt16BE(encoded.length, 8);
  prefix.writeUInt32BE(prefixId, 10);
  return Buffer.concat([prefix, encoded, body]);
}

export function splitUnary(type, frame) {
  const headEnd = 16 + frame.readUInt16BE(8);
  return { head: fromBinary(wireType(type), frame.subarray(16, headEnd)), body: frame.subarray(headEnd), frame };
}

export function onFrames(socket, listener) {
  let rest = Buffer.alloc(0);
  socket.on("error", quiet).on("data", (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 16 && rest.length >= rest.readUInt32BE(4)) {
      const frame = rest.subarray(0, rest.readUInt32BE(4));
      rest = rest.subarray(frame.length);
      listener(frame);
    }
  });
}

/** Listens on loopback until the test ends, or `stop` is called. */
export async function listening(server, port = 0, whenDone = onTestFinished) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  await once(server.listen(port, "127.0.0.1"), "listening");
  const stop = () => {
    for (const socket of sockets) socket.destroy();
    return new Promise((closed) => server.close(closed));
  };
  whenDone(stop);
  return { port: server.address().port, sockets, stop };
}

/** A tRPC server that does whatever `script` says with each unary request. */
export async function scriptedBackend(script = (request) => request.reply(), port = 0) {
  const requests = [];
  const server = createServer({ noDelay: true }, (socket) =>
    onFrames(socket, (frame) => {
      const { head, body } = splitUnary("RequestProtocol", frame);
      const { requestId, contentType, contentEncoding } = head;
      const replyFrame = (bytes = body, fields = {}) =>
        unaryFrame("ResponseProtocol", { requestId, contentType, contentEncoding, ...fields }, bytes, 0);
      const request = { head, body, frame, socket, replyFrame, reply: (...args) => socket.write(replyFrame(...args)) };
      requests.push(request);
      script(request, requests);
    }),
  );
  return { ...(await listening(server, port)), requests };
}

export async function unusedPort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await new Promise((closed) => server.close(closed));
  return port;
}

/** A raw connection, with the frames that it has received. */
export async function rawClient(port) {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true });
  await once(socket, "connect");
  const frames = [];
  onFrames(socket, (frame) => frames.push(frame));
  onTestFinished(() => socket.destroy());
  return { socket, frames };
}

const connectOptions = (port, options = {}) => ({
  address: { ...LOOPBACK, port },
  maxReplyBytes: 10 << 20,
  maxConnections: 8,
  idleMs: 50_000,
  keepaliveMs: 300_000,
  ...options,
});

export function transportTo(protocol, port, options = {}) {
  const transport = registry.backs.get(protocol).connect(connectOptions(port, options), context);
  onTestFinished(() => transport.close());
  return transport;
}

/** One of our backs, as a function that makes a unary call, with the resends that a gateway would make. */
export function unaryClient(transport) {
  return async (
    path,
    bytes,
    { serialization = 0, compression = 0, timeoutMs = 10_000, lifetime = new Lifetime(), ...envelope } = {},
  ) => {
    const payload = message(
      Buffer.from(bytes),
      registry.serializerById(serialization),
      registry.compressorById(compression),
    );
    lifetime.limit(timeoutMs, 101);
    try {
      return await unaryWithResends(transport, lifetime, { path, envelope: { ...NO_ENVELOPE, ...envelope } }, payload);
    } finally {
      lifetime.finish();
    }
  };
}

export const trpcClient = (port, options = {}) => unaryClient(transportTo("trpc", port, options));

export function streamFrame(type, id, content) {
  const name = { 1: "TrpcStreamInitMeta", 3: "TrpcStreamFeedBackMeta", 4: "TrpcStreamCloseMeta" }[type];
  const bytes = name ? toBinary(wireType(name), create(wireType(name), content)) : content;
  const prefix = Buffer.from(`0930010${type}${"0".repeat(24)}`, "hex");
  prefix.writeUInt32BE(16 + bytes.length, 4);
  prefix.writeUInt32BE(id, 10);
  return Buffer.concat([prefix, bytes]);
}

export const STREAM = { init: 1, data: 2, feedback: 3, close: 4 };

export function splitStream(frame) {
  const type = Object.keys(STREAM)[frame[3] - 1];
  const name = { init: "TrpcStreamInitMeta", feedback: "TrpcStreamFeedBackMeta", close: "TrpcStreamCloseMeta" }[type];
  const bytes = frame.subarray(16);
  return { type, id: frame.readUInt32BE(10), bytes, meta: name && fromBinary(wireType(name), bytes), frame };
}
