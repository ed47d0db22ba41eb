// Callers that send exactly what they are given, which a client library would refuse to.
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { onTestFinished } from "vitest";

const ignore = () => undefined;

/** All that comes back until the gateway closes, with each byte as one character. */
export function rawExchange(port, ...pieces) {
  const socket = connect(port, "127.0.0.1").on("error", ignore);
  onTestFinished(() => socket.destroy());
  const chunks = [];
  for (const piece of pieces) socket.write(piece, "latin1");
  socket.on("data", (chunk) => chunks.push(chunk));
  return new Promise((resolve) => socket.on("close", () => resolve(Buffer.concat(chunks).toString("latin1"))));
}

export const statusesIn = (text) => [...text.matchAll(/HTTP\/1\.1 (\d{3})/g)].map(([, status]) => Number(status));

export function http2Session(port, options = {}) {
  const session = connectHttp2(`http://127.0.0.1:${port}`, { maxSendHeaderBlockLength: 2 ** 22, ...options });
  onTestFinished(() => session.destroy());
  return session.on("error", ignore);
}

/** `reset` is the HTTP/2 code that the stream closed with. */
export function http2Call(session, headers, body = undefined) {
  const stream = session.request(headers).on("error", ignore);
  const seen = { headers: {}, text: "" };
  const add = (more) => Object.assign(seen.headers, more);
  stream.on("response", add).on("trailers", add);
  stream.on("data", (chunk) => {
    seen.text += chunk;
  });
  if (!stream.writableEnded) stream.end(body);
  return new Promise((resolve) => stream.on("close", () => resolve({ ...seen, reset: stream.rstCode })));
}

export const grpcHeaders = (path, more = {}) => ({
  ":method": "POST",
  ":path": path,
  "content-type": "application/grpc",
  ...more,
});

export function grpcFrame(bytes, flags = 0, length = bytes.length) {
  const prefix = Buffer.of(flags, 0, 0, 0, 0);
  prefix.writeUInt32BE(length, 1);
  return Buffer.concat([prefix, bytes]);
}

export const H2 = {
  data: 0,
  headers: 1,
  priority: 2,
  reset: 3,
  settings: 4,
  ping: 6,
  goaway: 7,
  windowUpdate: 8,
  continuation: 9,
  endStream: 1,
  endHeaders: 4,
};

export function h2Frame(type, flags, id, payload = Buffer.alloc(0)) {
  const prefix = Buffer.of(0, 0, 0, type, flags, 0, 0, 0, 0);
  prefix.writeUIntBE(payload.length, 0, 3);
  prefix.writeUInt32BE(id, 5);
  return Buffer.concat([prefix, payload]);
}

/** HPACK's plainest form, for names and values under 127 bytes. */
export const h2Block = (headers) =>
  Buffer.concat(
    (Array.isArray(headers) ? headers : Object.entries(headers)).flatMap(([name, value]) => [
      Buffer.of(0, name.length),
      Buffer.from(name, "latin1"),
      Buffer.of(value.length),
      Buffer.from(value, "latin1"),
    ]),
  );

export const H2_PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");

/** `collect` takes chunks, and adds the frames in them to `frames`. */
export function h2FrameCollector() {
  const frames = [];
  let rest = Buffer.alloc(0);
  const collect = (chunk) => {
    for (rest = Buffer.concat([rest, chunk]); rest.length >= 9 && rest.length >= 9 + rest.readUIntBE(0, 3); ) {
      const end = 9 + rest.readUIntBE(0, 3);
      frames.push({ type: rest[3], flags: rest[4], id: rest.readUInt32BE(5), payload: rest.subarray(9, end) });
      rest = rest.subarray(end);
    }
  };
  return { frames, collect };
}

/** A connection past its preface, with the frames that it has received. */
export async function rawHttp2(port) {
  const socket = connect(port, "127.0.0.1").on("error", ignore);
  onTestFinished(() => socket.destroy());
  const { frames, collect } = h2FrameCollector();
  socket.on("data", collect).write(H2_PREFACE);
  socket.write(h2Frame(H2.settings, 0, 0));
  await once(socket, "data");
  socket.write(h2Frame(H2.settings, 1, 0));
  return { socket, frames };
}
