import type { Readable } from "node:stream";
import type { Charge } from "./charge.ts";

/** About what waits in the streams and the socket behind a body that is piped, once its reader has fallen behind. */
const BUFFERED_BYTES = 256 * 1024;

/** A body that streams through holds next to nothing while it flows, and is charged for its buffers while it does not. */
export function chargeWhilePaused(body: Readable, memory: Charge): void {
  let isCharged = false;
  const release = (): void => {
    if (!isCharged) return;
    isCharged = false;
    memory.release(BUFFERED_BYTES, false);
    memory.stopWaiting();
  };
  body.on("pause", () => {
    if (isCharged || body.readableEnded) return;
    isCharged = memory.add(BUFFERED_BYTES);
    memory.awaitPeer();
  });
  body.on("resume", release).on("end", release);
}
