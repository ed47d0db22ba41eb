import { messageOf } from "../../codecs/core/index.ts";
import type { Eventually } from "../../codecs/util/index.ts";

/** Where log lines end up. No method may wait for a reader or a disk on the event loop. */
export interface LogSink {
  readonly name: string;
  /** The least time between two writes, for a sink whose writes cost much more than their bytes. */
  readonly intervalMs: number;
  /** Gives how many of the bytes it took, which is 0 while its reader is behind. It fails if it cannot be written to. */
  write(bytes: Buffer): Eventually<number>;
  /** Writes what it can before it returns, as the process exits, and gives how many bytes that was. */
  writeLast(bytes: Buffer): number;
}

export interface LossListener {
  /** Lines have begun to be dropped. */
  onLoss(sink: LogSink, cause: string): void;
  /** The sink has caught up, after so many lines were dropped. */
  onRecovery(sink: LogSink, lines: number, cause: string): void;
}

export const LOG_BUFFER_BYTES: number = 4 * 2 ** 20;
/** A page of this size or less is used again. A larger one is freed, so that a burst leaves no memory behind. */
const KEPT_PAGE_BYTES: number = 2 ** 20;
const FIRST_PAGE_BYTES: number = 16 * 1024;
/** A pipe holds 64 KiB, so one write for each turn of a busy event loop would fall behind a reader that keeps up. */
const RETRY_EVERY_BYTES: number = 16 * 1024;
/** After a write of so many bytes the log is busy, and its lines gather for so many intervals. */
const BUSY = { bytes: 32 * 1024, intervals: 5 } as const;
const LONGEST_PAUSE_MS = 100;
const LINE_FEED = 0x0a;
const NOTHING: Buffer = Buffer.alloc(0);

/**
 * The lines that wait for one sink. They fill one page while the other is being written. Lines that do not fit, or
 * that the sink fails at, are dropped and counted, so that nothing outside can hold up or end the process.
 */
export class LogBuffer {
  droppedLines: number = 0;
  readonly sink: LogSink;
  private readonly listener: LossListener;
  private filling: Buffer = NOTHING;
  private length: number = 0;
  private draining: Buffer = NOTHING;
  /** What the sink has yet to take of `draining`. */
  private rest: Buffer = NOTHING;
  /** `behind` waits for the sink's reader, and `resting` for the time of the next write. */
  private state: "idle" | "writing" | "behind" | "resting" = "idle";
  private timer: NodeJS.Timeout | undefined = undefined;
  private pauseMs: number = 0;
  private nextWriteAt: number = 0;
  private lengthAtWrite: number = 0;
  /** The sink's last byte is not the end of a line. */
  private isMidLine: boolean = false;
  private loss: { lines: number; readonly cause: string } | undefined = undefined;
  private readonly onIdle: Set<() => void> = new Set();
  /** When the sink last took any bytes. */
  private takenAt: number = Number.NEGATIVE_INFINITY;

  constructor(sink: LogSink, listener: LossListener) {
    this.sink = sink;
    this.listener = listener;
  }

  /** Takes whole lines, and keeps no hold on them. */
  write(lines: string | Buffer): void {
    const size = Buffer.byteLength(lines);
    if (this.length + size > LOG_BUFFER_BYTES) {
      this.drop(lines, "it takes them more slowly than they come");
      return;
    }
    if (this.length + size > this.filling.length) this.grow(this.length + size);
    if (typeof lines === "string") this.filling.write(lines, this.length);
    else this.filling.set(lines, this.length);
    this.length += size;
    if (this.state === "idle") this.proceed();
    else if (this.state === "behind" && this.length - this.lengthAtWrite >= RETRY_EVERY_BYTES) this.attempt();
  }

  /** Resolves once every line has been written or dropped, or the sink has taken nothing for `stallMs`, or after `limitMs`. */
  flush(stallMs: number, limitMs: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.state === "idle") return resolve();
      const deadline = performance.now() + limitMs;
      const done = (): void => {
        clearTimeout(timer);
        this.onIdle.delete(done);
        resolve();
      };
      const look = (): void => {
        const leftMs = Math.min(this.takenAt + stallMs, deadline) - performance.now();
        if (leftMs > 0) timer = setTimeout(look, Math.ceil(leftMs));
        else done();
      };
      let timer = setTimeout(look, stallMs);
      this.onIdle.add(done);
    });
  }

  /** For a process that exits, and so has no further turn of its event loop. Gives how many lines are lost and not yet told of. */
  flushLast(): number {
    const unwritten = this.state === "writing" ? NOTHING : this.rest;
    let left = Buffer.concat([unwritten, this.filling.subarray(0, this.length)]);
    try {
      if (left.length > 0) left = left.subarray(this.sink.writeLast(left));
    } catch {
      // They count as lost, whatever the cause.
    }
    return countLines(left) + (this.loss?.lines ?? 0);
  }

  private grow(needed: number): void {
    const page = Buffer.allocUnsafeSlow(Math.min(Math.max(2 * needed, FIRST_PAGE_BYTES), LOG_BUFFER_BYTES));
    this.filling.copy(page, 0, 0, this.length);
    this.filling = page;
  }

  /** Goes on to the lines that wait, if there are any. */
  private proceed(): void {
    if (this.length === 0) {
      this.state = "idle";
      for (const done of this.onIdle) done();
      return;
    }
    const waitMs = this.nextWriteAt - performance.now();
    if (waitMs > 0) this.pause("resting", waitMs);
    else this.attempt();
  }

  private pause(state: "behind" | "resting", ms: number): void {
    this.state = state;
    this.timer = setTimeout(this.attempt, Math.ceil(ms)).unref();
  }

  private readonly attempt = (): void => {
    clearTimeout(this.timer);
    if (this.rest.length === 0) this.swapPages();
    this.state = "writing";
    this.nextWriteAt = performance.now() + this.sink.intervalMs * (this.rest.length < BUSY.bytes ? 1 : BUSY.intervals);
    this.lengthAtWrite = this.length;
    let taken: Eventually<number>;
    try {
      taken = this.sink.write(this.rest);
    } catch (thrown) {
      this.failed(thrown);
      return;
    }
    if (typeof taken === "number") this.wrote(taken);
    else taken.then(this.wrote, this.failed);
  };

  private swapPages(): void {
    const { filling, draining, length } = this;
    this.filling = draining;
    this.draining = filling;
    this.length = 0;
    this.rest = filling.subarray(0, length);
    // A failure has cut a line short, and the next must not run on from it.
    if (this.isMidLine) this.rest = Buffer.concat([Buffer.of(LINE_FEED), this.rest]);
  }

  private readonly wrote = (count: number): void => {
    if (count > 0) {
      this.isMidLine = this.rest[count - 1] !== LINE_FEED;
      this.takenAt = performance.now();
    }
    this.pauseMs = count > 0 ? 1 : Math.min(2 * this.pauseMs + 1, LONGEST_PAUSE_MS);
    if (count < this.rest.length) {
      this.rest = this.rest.subarray(count);
      this.pause("behind", this.pauseMs);
      return;
    }
    this.releasePage();
    const { loss } = this;
    if (loss !== undefined && this.length < LOG_BUFFER_BYTES / 2) {
      this.loss = undefined;
      this.listener.onRecovery(this.sink, loss.lines, loss.cause);
    }
    this.proceed();
  };

  private readonly failed = (thrown: unknown): void => {
    this.drop(this.rest.subarray(this.rest[0] === LINE_FEED ? 1 : 0), messageOf(thrown));
    this.releasePage();
    // A failed write costs more than a line, so the lines that follow gather for a while.
    this.nextWriteAt = performance.now() + LONGEST_PAUSE_MS;
    this.proceed();
  };

  private releasePage(): void {
    this.rest = NOTHING;
    if (this.draining.length > KEPT_PAGE_BYTES) this.draining = NOTHING;
  }

  private drop(lines: string | Buffer, cause: string): void {
    const count = countLines(lines);
    this.droppedLines += count;
    if (this.loss !== undefined) this.loss.lines += count;
    else {
      this.loss = { lines: count, cause };
      this.listener.onLoss(this.sink, cause);
    }
  }
}

function countLines(lines: string | Buffer): number {
  const next = (from: number): number =>
    typeof lines === "string" ? lines.indexOf("\n", from) : lines.indexOf(LINE_FEED, from);
  let count = 0;
  for (let at = next(0); at >= 0; at = next(at + 1)) count++;
  return count;
}
