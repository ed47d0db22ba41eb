import type { Socket } from "node:net";
import { Charge } from "../../core/memory/charge.ts";
import type { Http1Wire } from "./wire.ts";

/** Reading does not stop at any depth, or we would not see the caller leave. So past this one the connection is closed. */
const MOST_WAITING = 2048;
/** About what Node makes of a request, besides its head and its body. */
const REQUEST_BYTES = 2048;
/** Node stops reading for a body that nobody takes, after this much at most. */
const UNREAD_BODY_BYTES = 128 * 1024;

/**
 * The requests that a caller has sent behind one that is not yet answered. Each is served when its response can be
 * written, as in nginx, so a connection has one call at a time and no reply waits for its turn in memory.
 */
export class Pipeline {
  private readonly socket: Socket;
  private readonly charge: Charge;
  private waiting: number = 0;

  constructor(socket: Socket, { peer }: Http1Wire) {
    this.socket = socket;
    this.charge = new Charge({ abort: () => socket.destroy() }, peer.memory);
    socket.on("close", () => this.charge.close());
  }

  add(wire: Http1Wire, serve: (wire: Http1Wire) => void): void {
    const { socket, charge } = this;
    const bytes = sizeOf(wire);
    if (++this.waiting > MOST_WAITING) socket.destroy();
    if (socket.destroyed || !charge.add(bytes, false)) return;
    wire.output.once("socket", () => {
      this.waiting--;
      charge.release(bytes, false);
      if (socket.writable) serve(wire);
    });
  }
}

function sizeOf({ url, rawHeaders, headers, hasBody }: Http1Wire): number {
  const bodyBytes = hasBody ? Math.min(Number(headers["content-length"] ?? UNREAD_BODY_BYTES), UNREAD_BODY_BYTES) : 0;
  return rawHeaders.reduce((sum, { length }) => sum + length, REQUEST_BYTES + url.length + bodyBytes);
}
