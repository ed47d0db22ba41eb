// A closed-loop load on loopback: each caller sends its next request when it has the reply to the last.
import { once } from "node:events";
import { connect } from "node:net";

export const CALLERS = 64;

export function httpCaller(path, body) {
  const head = `POST ${path} HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n`;
  const request = Buffer.concat([Buffer.from(head), body]);
  return async (port, onReply) => {
    let missing = 0;
    const callback = (size, bytes) => {
      if (missing === 0) {
        const headEnd = bytes.indexOf("\r\n\r\n") + 4;
        const text = bytes.toString("latin1", 0, headEnd);
        // Every server here echoes, so anything but the request's own body is a failure.
        const length = Number(/content-length: (\d+)/i.exec(text)?.[1]);
        if (!text.startsWith("HTTP/1.1 200") || length !== body.length)
          throw new Error(`a wrong reply: ${bytes.toString("utf8", 0, size)}`);
        missing = headEnd + length;
      }
      missing -= size;
      if (missing === 0) onReply();
    };
    const socket = connect({
      port,
      host: "127.0.0.1",
      noDelay: true,
      onread: { buffer: Buffer.alloc(1 << 16), callback },
    });
    await once(socket, "connect");
    return { send: () => socket.write(request), close: () => socket.destroy() };
  };
}

/** Runs for `seconds`, and returns each call's latency in milliseconds. */
export async function applyLoad(caller, port, seconds) {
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
  await Promise.all(Array.from({ length: CALLERS }, runOne));
  clearTimeout(watchdog);
  return latencies;
}
