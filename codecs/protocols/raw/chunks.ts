import type { Socket } from "node:net";
import type { Lifetime } from "../../core/lifetime.ts";
import { reclaim } from "../../core/memory/reclaim.ts";
import { reserve } from "../../core/memory/workspace.ts";
import { type Message, message, NO_BYTES } from "../../core/payload.ts";
import { rawSerializer } from "../../formats/raw.ts";
import { drained } from "../../transport/http-wire.ts";
import { Queue } from "../../util/queue.ts";

/**
 * A connection as messages, the same on either side. An empty one is the half close, so that the
 * stream, and with it the call, lasts until both directions have ended.
 */

const READ_AHEAD_BYTES = 64 * 1024;

/** The socket is read only as fast as the messages are taken. The owner says what an error means. */
export function chunksOf(socket: Socket): Queue<Message> {
  const chunks: Queue<Message> = new Queue(() => socket.resume());
  socket.on("data", (chunk: Buffer) => {
    socket.pause();
    chunks.push(message(chunk, rawSerializer));
    reclaim(chunk.length);
  });
  socket.on("end", () => chunks.push(message(NO_BYTES, rawSerializer)));
  socket.on("close", () => chunks.close());
  socket.resume();
  return chunks;
}

export async function pour(
  chunks: AsyncIterable<Message>,
  socket: Socket,
  lifetime: Lifetime,
  onChunk?: () => void,
): Promise<void> {
  for await (const { bytes } of chunks) {
    onChunk?.();
    if (bytes.length === 0) socket.end();
    else if (!socket.write(bytes)) {
      // While this waits, the other socket is read once more.
      reserve(lifetime, READ_AHEAD_BYTES);
      await drained(socket, lifetime);
      lifetime.memory.release(READ_AHEAD_BYTES, false);
    }
  }
  socket.end();
}

/** A plain close would let the peer take what it has got for all there was. */
export function cut(socket: Socket): void {
  // Only plain TCP can be reset, and not while it connects or is being shut down.
  const isPlainTcp = socket.remotePort !== undefined && !("encrypted" in socket);
  const isShuttingDown = socket.writableEnded && !socket.writableFinished && socket.writableLength === 0;
  if (isPlainTcp && !socket.connecting && !isShuttingDown) socket.resetAndDestroy();
  else socket.destroy();
}
