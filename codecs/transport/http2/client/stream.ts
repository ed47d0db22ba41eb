import type { WriteBuffer } from "../../net/write-buffer.ts";
import { checkedWindow, Flag, FrameType, MAX_PAYLOAD_BYTES, numberFrame, ResetCode, startFrame } from "../frames.ts";

/** The most that a peer may send on a stream whose reader has paused. */
export const STREAM_WINDOW_BYTES = 256 * 1024;

/** Each stream gets at most one of: an `ends` that is true, a reset, a loss. Nothing follows it. */
export interface StreamListener {
  /** `lines` is undefined if the headers are over the limit. */
  receiveHeaders(lines: string[] | undefined, ends: boolean): void;
  receiveData(bytes: Buffer, ends: boolean): void;
  receiveReset(code: number): void;
  /** The connection has failed. If `wasSent` is false, the peer has seen nothing of this stream. */
  receiveLoss(cause: string, wasSent: boolean): void;
}

/** What the streams of a connection share. */
export interface StreamOwner {
  readonly writeBuffer: WriteBuffer;
  /** Grants as much of `wanted` as the connection can send now. */
  takeWindow(wanted: number): number;
  /** The streams that have bytes to send, and no window for them. */
  readonly blocked: Set<Stream>;
  release(stream: Stream): void;
}

/** One request and its response, under flow control both ways. */
export class Stream {
  readonly id: number;
  readonly listener: StreamListener;
  private readonly owner: StreamOwner;
  private readonly flushesAtStart: number;
  private sendWindow: number;
  private unsent: Buffer | undefined = undefined;
  private endsAfterUnsent: boolean = false;
  private onSent: (() => void) | undefined = undefined;
  /** The bytes that have been received, and not yet given back to the peer as window. */
  private unacknowledged: number = 0;
  private isPaused: boolean = false;
  private isClosed: boolean = false;

  constructor(id: number, listener: StreamListener, owner: StreamOwner, sendWindow: number) {
    this.id = id;
    this.listener = listener;
    this.owner = owner;
    this.sendWindow = sendWindow;
    this.flushesAtStart = owner.writeBuffer.flushes;
  }

  get wasSent(): boolean {
    return this.owner.writeBuffer.flushes !== this.flushesAtStart;
  }

  /** Returns false if some of the bytes must wait for the peer; then nothing more may be written until `whenSent`. */
  write(bytes: Buffer, ends: boolean): boolean {
    if (this.isClosed) return true;
    this.unsent = bytes;
    this.endsAfterUnsent = ends;
    this.sendMore();
    return this.unsent === undefined;
  }

  /** Calls back once the last write has been sent, or the stream has closed. */
  whenSent(callback: () => void): void {
    this.onSent = callback;
  }

  pause(): void {
    this.isPaused = true;
  }

  resume(): void {
    this.isPaused = false;
    this.updateWindow();
  }

  /** Resets the stream. Its listener hears nothing more. */
  cancel(): void {
    this.close(true);
  }

  /** The peer has ended its side. That ends a gRPC call, so what is left of the request is given up. */
  finish(): void {
    // gRPC suggests NO_ERROR here, but after that a Node server keeps the stream until its handler has read it all.
    this.close(this.unsent !== undefined || !this.endsAfterUnsent);
  }

  close(resets: boolean): void {
    if (this.isClosed) return;
    this.isClosed = true;
    if (resets) this.owner.writeBuffer.add(numberFrame(FrameType.Reset, 0, this.id, ResetCode.Cancel));
    if (this.unsent !== undefined) this.doneSending();
    this.owner.release(this);
  }

  growWindow(bytes: number): void {
    this.sendWindow = checkedWindow(this.sendWindow + bytes);
    this.sendMore();
  }

  /** Counts a DATA frame against the window. */
  received(bytes: number): void {
    this.unacknowledged += bytes;
    if (this.unacknowledged > STREAM_WINDOW_BYTES) throw new Error("the backend sent more than its window allows");
    this.updateWindow();
  }

  sendMore(): void {
    const { owner } = this;
    for (let bytes = this.unsent; bytes !== undefined; bytes = this.unsent) {
      const size = owner.takeWindow(Math.min(bytes.length, this.sendWindow, MAX_PAYLOAD_BYTES));
      const isLast = size === bytes.length;
      if (size === 0 && !isLast) {
        owner.blocked.add(this);
        return;
      }
      this.sendWindow -= size;
      owner.writeBuffer.add(
        startFrame(FrameType.Data, isLast && this.endsAfterUnsent ? Flag.EndStream : 0, this.id, size, 0),
      );
      owner.writeBuffer.add(isLast ? bytes : bytes.subarray(0, size));
      if (isLast) this.doneSending();
      else this.unsent = bytes.subarray(size);
    }
  }

  private doneSending(): void {
    const { onSent } = this;
    this.unsent = undefined;
    this.onSent = undefined;
    this.owner.blocked.delete(this);
    onSent?.();
  }

  private updateWindow(): void {
    if (this.isPaused || this.isClosed || this.unacknowledged < STREAM_WINDOW_BYTES / 4) return;
    this.owner.writeBuffer.add(numberFrame(FrameType.WindowUpdate, 0, this.id, this.unacknowledged));
    this.unacknowledged = 0;
  }
}
