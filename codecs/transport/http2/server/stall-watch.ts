import { PROGRESS_BYTES, type Stream } from "../stream.ts";
import type { Http2Wire } from "./wire.ts";

interface Progress {
  readonly bytes: number;
  readonly at: number;
}

/** Finds the finished responses of one connection that its caller does not read. */
export class StallWatch {
  private readonly idleMs: number;
  private readonly ofStreams: WeakMap<Stream, Progress> = new WeakMap();
  private ofSocket: Progress | undefined = undefined;

  constructor(idleMs: number) {
    this.idleMs = idleMs;
  }

  /** Called now and then, with the bytes that the socket has taken so far. */
  findStalled(streams: readonly Stream<Http2Wire>[], socketBytes: number, now: number): Stream<Http2Wire>[] {
    this.ofSocket = advanced(this.ofSocket, socketBytes, now);
    const isSocketStalled = now - this.ofSocket.at >= this.idleMs;
    return streams.filter((stream) => {
      if (!stream.listener.hasEnded || stream.hasSentEnd) return false;
      const progress = advanced(this.ofStreams.get(stream), stream.sentBytes, now);
      this.ofStreams.set(stream, progress);
      // A stream with window to spare may only be waiting for its turn on a slow link.
      return now - progress.at >= this.idleMs && (isSocketStalled || stream.sendWindow < PROGRESS_BYTES);
    });
  }
}

function advanced(last: Progress | undefined, bytes: number, now: number): Progress {
  return last === undefined || bytes - last.bytes >= PROGRESS_BYTES ? { bytes, at: now } : last;
}
