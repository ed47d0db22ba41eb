// Stands before a backend, counts how often each call reaches it, and spoils its replies on demand.
import { connect, createServer } from "node:net";
import { listening } from "../../support/peers.ts";

/** After a read this short, the next one starts a frame. Garbage inside a message is beyond any gateway to see. */
const SHORT_READ_BYTES = 4096;
const ignore = () => undefined;

/** Each gets the gateway's connection and the backend's next bytes, after which the connection carries no more. */
export const SPOILERS = {
  "reset in mid-frame": (socket, bytes, random) =>
    socket.write(bytes.subarray(0, random(bytes.length)), () => socket.destroyed || socket.resetAndDestroy()),
  "closed in mid-frame": (socket, bytes, random) => socket.end(bytes.subarray(0, random(bytes.length))),
  "stalled in mid-frame": (socket, bytes, random) => socket.write(bytes.subarray(0, random(bytes.length))),
  garbage: (socket, bytes, random) =>
    socket.write(Buffer.from([...bytes.subarray(0, random(8)), ...Array.from({ length: 300 }, () => random(256))])),
};

export async function tap(backendPort, { arrivals, random, whenDone }) {
  const spoiled = new Set();
  let spoiler;
  const server = createServer({ noDelay: true }, (socket) => {
    const backend = connect({ port: backendPort, host: "127.0.0.1", noDelay: true });
    let [tail, lastRead] = ["", 0];
    socket.on("error", ignore).on("close", () => backend.destroy());
    backend.on("error", ignore).on("close", () => spoiled.has(socket) || socket.end());
    socket.on("data", (bytes) => {
      const text = tail + bytes.toString("latin1");
      for (const [, id] of text.matchAll(/call-(\d+)\./g)) arrivals[id]++;
      tail = text.slice(-16).split(".").at(-1);
      backend.write(bytes);
    });
    backend.on("data", (bytes) => {
      if (spoiled.has(socket)) return;
      if (spoiler === undefined || lastRead > SHORT_READ_BYTES) socket.write(bytes);
      else {
        spoiled.add(socket);
        spoiler(socket, bytes, random);
      }
      lastRead = bytes.length;
    });
  });
  return {
    port: (await listening(server, 0, whenDone)).port,
    /** Returns how many connections it spoiled while it `lasted`. */
    async spoil(name, lasted) {
      spoiler = SPOILERS[name];
      await lasted;
      spoiler = undefined;
      const { size } = spoiled;
      for (const socket of spoiled) socket.destroy();
      spoiled.clear();
      return size;
    },
  };
}
