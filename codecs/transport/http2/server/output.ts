import { Writable } from "node:stream";
import { join } from "../../../util/slab.ts";
import { MAX_PAYLOAD_BYTES } from "../frames.ts";
import type { Stream } from "../stream.ts";

/** What follows a piece below this size in the same tick is gathered. */
const SMALL_BYTES: number = MAX_PAYLOAD_BYTES / 4;

/**
 * The body of a streamed response. A burst of small messages shares its frames: Envoy passes each frame on as one, and
 * closes its caller's connection when 10,000 are waiting.
 */
export function createOutput(stream: Stream, dropsBody: () => boolean, sendEnd: () => void): Writable {
  function send(bytes: Buffer, done: () => void): void {
    if (!dropsBody() && !stream.write(bytes, false)) stream.whenSent(done);
    else if (bytes.length < SMALL_BYTES) process.nextTick(done);
    else done();
  }

  function sendJoined(pieces: readonly Buffer[], done: () => void): void {
    let count = 0;
    let size = 0;
    for (const { length } of pieces) {
      if (count > 0 && size + length > MAX_PAYLOAD_BYTES) break;
      count++;
      size += length;
    }
    const bytes = (count === 1 ? pieces[0] : undefined) ?? join(pieces.slice(0, count), size);
    send(bytes, count === pieces.length ? done : (): void => sendJoined(pieces.slice(count), done));
  }

  return new Writable({
    write: (chunk: Buffer, _, done): void => send(chunk, done),
    writev(writes, done): void {
      const pieces = writes.map(({ chunk }): Buffer => chunk);
      sendJoined(pieces, done);
    },
    final(done): void {
      sendEnd();
      done();
    },
  }).on("error", ignore);
}

function ignore(): void {}
