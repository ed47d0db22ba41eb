// An open-loop load on loopback: calls are made on a schedule, whether or not the earlier ones have been answered.
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { NO_ENVELOPE } from "../../codecs/core/call.ts";
import { message } from "../../codecs/core/payload.ts";
import { jsonSerializer } from "../../codecs/formats/json/serializer.ts";
import { FrameSplitter } from "../../codecs/protocols/trpc/frame.ts";
import { encodeRequestStart, RequestNames } from "../../codecs/protocols/trpc/unary.ts";

/** An answer that takes longer is of no use to its caller. */
const DEADLINE_MS = 500;
const MOST_UNSENT_BYTES = 64 << 20;

/** Each call takes a free connection, or opens one. With `most` of them busy, it is not sent. */
export const httpSender = (path, body, most) => (port) => {
  const head = `POST ${path} HTTP/1.1\r\nhost: a\r\ntrpc-timeout: ${DEADLINE_MS}\r\ncontent-type: application/json\r\n`;
  const request = Buffer.concat([Buffer.from(`${head}content-length: ${body.length}\r\n\r\n`), body]);
  const [all, free] = [[], []];
  const buffer = Buffer.alloc(1 << 16);
  function open() {
    let [missing, status] = [0, ""];
    const callback = (size) => {
      if (missing === 0) {
        const text = buffer.toString("latin1", 0, buffer.indexOf("\r\n\r\n") + 4);
        status = text.slice(9, 12);
        missing = text.length + Number(/content-length: (\d+)/i.exec(text)[1]);
      }
      missing -= size;
      if (missing > 0) return;
      connection.answered({ 200: "ok", 429: "refused" }[status] ?? "failed");
      free.push(connection);
    };
    const connection = { socket: connect({ port, host: "127.0.0.1", noDelay: true, onread: { buffer, callback } }) };
    all.push(connection);
    return connection;
  }
  return {
    send(answered) {
      if (free.length === 0 && all.length === most) return answered("unsent");
      Object.assign(free.pop() ?? open(), { answered }).socket.write(request);
    },
    close: () => all.map(({ socket }) => socket.destroy()),
  };
};

/** JSON in tRPC frames on one connection, which no unanswered call holds up. */
export const trpcSender = (path, body) => (port) => {
  const waiting = new Map();
  const names = new RequestNames({ path, envelope: NO_ENVELOPE });
  const splitter = new FrameSplitter(1 << 20, (frame) => {
    const id = frame.readUInt32BE(10);
    const hasBody = frame.length > 16 + frame.readUInt16BE(8);
    waiting.get(id)(hasBody ? "ok" : frame.includes("overloaded") ? "refused" : "failed");
    waiting.delete(id);
  });
  const socket = connect({ port, host: "127.0.0.1", noDelay: true }).on("data", (chunk) => splitter.push(chunk));
  let id = 0;
  return {
    send(answered) {
      if (socket.writableLength > MOST_UNSENT_BYTES) return answered("unsent");
      if (socket.writableCorked === 0) {
        socket.cork();
        process.nextTick(() => socket.uncork());
      }
      waiting.set(++id, answered);
      socket.write(encodeRequestStart(id, DEADLINE_MS, names, NO_ENVELOPE, message(body, jsonSerializer)));
      socket.write(body);
    },
    close: () => socket.destroy(),
  };
};

/** Calls at `rate` a second. Gives how many a second ended in each way; `ok` are those answered in time. */
export async function offer({ send }, rate, seconds) {
  const counts = { ok: 0, refused: 0, failed: 0, unsent: 0 };
  const start = performance.now();
  let sent = 0;
  for (let now = start; now - start < seconds * 1000; now = performance.now()) {
    const sentAt = now;
    const answered = (end) => counts[end === "ok" && performance.now() - sentAt > DEADLINE_MS ? "failed" : end]++;
    for (; sent < ((now - start) * rate) / 1000; sent++) send(answered);
    await sleep(1);
  }
  return Object.fromEntries(Object.entries(counts).map(([end, count]) => [end, count / seconds]));
}

/** The most calls a second that are answered, with `callers` always waiting. */
export async function peakOf({ send }, callers, seconds) {
  const end = performance.now() + seconds * 1000;
  let answers = 0;
  async function keepCalling() {
    while (performance.now() < end) if ((await new Promise(send)) === "ok") answers++;
  }
  await Promise.all(Array.from({ length: callers }, keepCalling));
  return answers / seconds;
}
