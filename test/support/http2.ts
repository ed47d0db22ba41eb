// The gateway's HTTP/2 server and Node's, on sockets that are only memory.
import { Duplex } from "node:stream";
import { ServerConnection } from "../../codecs/transport/http2/server/connection.ts";
import { H2, H2_PREFACE, h2Block, h2Frame, h2FrameCollector } from "./raw.ts";

export const nextTurn = () => new Promise(setImmediate);

/** Waits until what has been sent is read and answered. */
export async function settle() {
  for (let turn = 0; turn < 5; turn++) await nextTurn();
}

/** What is written goes to `onWrite`, which calls `done` when the socket is to take more. */
export function memorySocket(onWrite) {
  let taken = 0;
  const socket = new Duplex({
    read() {},
    write(chunk, _, done) {
      onWrite(chunk, () => {
        taken += chunk.length;
        done();
      });
    },
  });
  return Object.defineProperty(socket, "bytesWritten", { get: () => taken + socket.writableLength });
}

/** Two ends of a link. `carry` is given each chunk, and a function that delivers bytes. */
export function socketPair(carry = (chunk, deliver) => setImmediate(deliver, chunk)) {
  const towards = (index) =>
    memorySocket((chunk, done) => {
      if (chunk.length > 0) carry(chunk, (bytes) => ends[index].push(bytes));
      done();
    });
  const ends = [towards(1), towards(0)];
  return ends;
}

/** `faults` gets what ended streams and connections. */
export function serveHttp2(socket, serve, options = {}) {
  const faults = [];
  const state = { options: { maxHeaderBytes: 32 * 1024, idleMs: 60_000, ...options }, closing: false };
  const handlers = { serve, onFault: (thrown) => faults.push(thrown) };
  return { connection: new ServerConnection(socket, { address: "" }, state, handlers), faults };
}

export const POST = { ":method": "POST", ":scheme": "http", ":authority": "a", ":path": "/" };

export const opening = (id, headers = POST, flags = 0) =>
  h2Frame(H2.headers, H2.endHeaders | flags, id, h2Block(headers));

export const numbers = (...values) => Buffer.from(values.map((n) => n.toString(16).padStart(8, "0")).join(""), "hex");
export const setting = (id, value) => h2Frame(H2.settings, 0, 0, Buffer.concat([Buffer.of(0, id), numbers(value)]));
export const GREETING = Buffer.concat([H2_PREFACE, h2Frame(H2.settings, 0, 0), h2Frame(H2.settings, 1, 0)]);

/** A caller that sends frames by hand, past its greeting. With `reads` set to false, it leaves the socket full. */
export async function scriptedCaller(serve = () => undefined, options = {}) {
  const { frames, collect } = h2FrameCollector();
  const wires = [];
  const caller = {
    frames,
    wires,
    reads: true,
    socket: memorySocket((chunk, done) => {
      caller.readOn = () => done(void collect(chunk));
      if (caller.reads) caller.readOn();
    }),
    async send(...pieces) {
      caller.socket.push(Buffer.concat(pieces.flat()));
      await settle();
    },
    ofType: (type) => frames.filter((frame) => frame.type === type),
    /** The codes of the resets so far, by stream. */
    resets: () => Object.fromEntries(caller.ofType(H2.reset).map(({ id, payload }) => [id, payload.readUInt32BE()])),
    goAways: () => caller.ofType(H2.goaway).map(({ payload }) => [payload.readUInt32BE(0), payload.readUInt32BE(4)]),
  };
  Object.assign(
    caller,
    serveHttp2(caller.socket, (wire) => serve(wires[wires.push(wire) - 1]), options),
  );
  await caller.send(GREETING);
  return caller;
}
