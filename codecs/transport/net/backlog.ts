import { MessageChannel, type MessagePort } from "node:worker_threads";
import { reclaim } from "../../core/memory/reclaim.ts";
import { lazy } from "../../util/lazy.ts";

export const BLOCK_BYTES = 64 * 1024;
/** A backlog of up to this many reads is gone before V8 would move them to its old generation. */
const KEPT_AS_READ = 16;

/** Blocks for all backlogs. They are let go when none is in use. */
let spareBlocks: Buffer[] = [];
let blocksInUse = 0;

const closedPort: () => MessagePort = lazy(() => {
  const { port1 } = new MessageChannel();
  port1.close();
  return port1;
});

/** Frees a read's memory now, by a transfer to nowhere. Left to V8, it would set off several full collections a second. */
function discard({ buffer, length }: Buffer): void {
  if (buffer instanceof ArrayBuffer && buffer.byteLength === length) closedPort().postMessage(undefined, [buffer]);
}

export interface BacklogChunk {
  readonly storage: Buffer;
  size: number;
  /** The storage is a block, and is used again once the chunk has been freed. */
  readonly isLent: boolean;
  readonly readAt: number;
}

/**
 * Bytes that have been read and wait to be served. Those of a long backlog are copied into blocks that are used again:
 * buffers that live for a tenth of a second grow old, and collecting them took half of an overloaded core.
 */
export class Backlog {
  private readonly chunks: BacklogChunk[] = [];

  get isEmpty(): boolean {
    return this.chunks.length === 0;
  }

  /** Takes the bytes over: nobody else may use them afterwards. */
  add(bytes: Buffer, readAt: number): void {
    const { chunks } = this;
    if (chunks.length < KEPT_AS_READ) chunks.push({ storage: bytes, size: bytes.length, isLent: false, readAt });
    else {
      for (let copied = 0; copied < bytes.length; ) {
        const last = chunks.at(-1);
        const chunk = last?.isLent && last.size < BLOCK_BYTES ? last : this.addBlock(readAt);
        const count = bytes.copy(chunk.storage, chunk.size, copied);
        chunk.size += count;
        copied += count;
      }
      reclaim(bytes.length);
      discard(bytes);
    }
  }

  /** Whoever takes a chunk must `free` it. */
  take(): BacklogChunk | undefined {
    return this.chunks.shift();
  }

  free({ storage, isLent }: BacklogChunk): void {
    if (!isLent) return;
    if (--blocksInUse === 0) spareBlocks = [];
    else spareBlocks.push(storage);
  }

  private addBlock(readAt: number): BacklogChunk {
    const chunk = { storage: spareBlocks.pop() ?? Buffer.allocUnsafeSlow(BLOCK_BYTES), size: 0, isLent: true, readAt };
    blocksInUse++;
    this.chunks.push(chunk);
    return chunk;
  }
}
