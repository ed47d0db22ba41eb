import { Readable } from "node:stream";
import type { Charge } from "../../../core/memory/charge.ts";
import { BufferList } from "../../../util/buffer-list.ts";
import type { BodySink } from "../../net/node-internals.ts";
import type { Stream } from "../stream.ts";

/** A piece keeps the whole read that it came in alive, so one that is a small part of a large read is copied out. */
const SHARED_READ = { bytes: 8192, factor: 8 } as const;

/** A request's body on its way to whoever reads it. Until they do, it waits here, and the caller gets no more window. */
export class RequestBody {
  /** The call's, which is charged for what waits. */
  memory: Charge | undefined = undefined;
  private readonly stream: Stream;
  private sink: BodySink | undefined = undefined;
  private readable: Readable | undefined = undefined;
  private waiting: BufferList | undefined = undefined;
  /** The size of the piece that waits in `readable`. */
  private unreadBytes: number = 0;
  private isFlowing: boolean = false;
  /** The body has ended, and the sink has not been told. */
  private isEndWaiting: boolean = false;

  constructor(stream: Stream) {
    this.stream = stream;
    stream.pause();
  }

  push(piece: Buffer, ends: boolean): void {
    const isSliver = piece.buffer.byteLength > SHARED_READ.bytes + SHARED_READ.factor * piece.length;
    const bytes = isSliver ? Buffer.from(piece) : piece;
    if (bytes.length > 0 && this.isFlowing) this.sink?.(bytes);
    else if (bytes.length > 0) this.keep(bytes);
    if (ends && this.isFlowing) this.sink?.(null);
    else this.isEndWaiting = ends;
  }

  /** Returns false if the body has a reader already. */
  divert(sink: BodySink): boolean {
    if (this.sink !== undefined) return false;
    this.sink = sink;
    this.flow();
    return true;
  }

  asReadable(): Readable {
    if (this.readable !== undefined) return this.readable;
    // The stream holds one piece at a time, since it would keep an object for each tiny one.
    const readable = new Readable({ highWaterMark: 1, read: () => this.flow() });
    this.readable = readable;
    this.sink ??= (chunk): void => {
      if (readable.push(chunk)) return;
      this.unreadBytes += chunk?.length ?? 0;
      this.memory?.carry(chunk?.length ?? 0);
      this.isFlowing = false;
      this.stream.pause();
    };
    return this.stream.isClosed ? readable.destroy() : readable;
  }

  /** Drops what has not been read, and what is still to come. */
  discard(): void {
    this.sink = ignore;
    this.flow();
  }

  /** The stream has closed. A reader that still waits is told, once the call has had its turn to end. */
  close(): void {
    const { readable } = this;
    this.discard();
    if (readable !== undefined) setImmediate(() => readable.destroy());
  }

  private keep(bytes: Buffer): void {
    this.waiting ??= new BufferList(this.memory);
    try {
      this.waiting.add(bytes);
    } catch {
      // There is no memory for it, and the call has been aborted for that.
      this.discard();
    }
  }

  private flow(): void {
    const { waiting } = this;
    if (this.unreadBytes > 0) this.memory?.release(this.unreadBytes, false);
    this.unreadBytes = 0;
    this.isFlowing = true;
    this.waiting = undefined;
    if (waiting !== undefined) this.sink?.(waiting.take());
    if (this.isEndWaiting) {
      this.isEndWaiting = false;
      this.sink?.(null);
    } else if (this.isFlowing) this.stream.resume();
  }
}

function ignore(): void {}
