import type { Socket } from "node:net";
import type { Handler, Peer } from "../../core/call.ts";
import { BridgeError, callerLeft } from "../../core/error.ts";
import { Code } from "../../core/status.ts";
import { RawCall } from "./call.ts";
import { chunksOf, cut, pour } from "./chunks.ts";

/** Takes one caller's connection through the gateway, until both directions have ended. */
export async function serveConnection(socket: Socket, peer: Peer, idleMs: number, handler: Handler): Promise<void> {
  const call = new RawCall("tcp", peer, chunksOf(socket));
  const { lifetime } = call;
  // Not the socket's own timer, since the backend can stall after the caller has closed.
  const idleTimer = setTimeout(() => {
    lifetime.abort(new BridgeError(Code.StreamIdle, `the connection was idle for ${idleMs} ms`, { fault: "caller" }));
  }, idleMs);
  const stirred = (): void => void idleTimer.refresh();
  socket.on("data", (chunk: Buffer) => {
    lifetime.requestBytes += chunk.length;
    stirred();
  });
  socket.on("error", () => socket.destroy());
  socket.on("close", () => (socket.readableEnded && socket.writableFinished) || lifetime.abort(callerLeft()));
  lifetime.onAbort({ abort: () => cut(socket) });
  try {
    await pour(await call.open(handler), socket, lifetime, stirred);
    if (!socket.closed) await lifetime.until((resolve) => socket.once("close", () => resolve()));
    lifetime.finish();
  } catch (thrown) {
    lifetime.abort(BridgeError.from(thrown));
  }
  clearTimeout(idleTimer);
}
