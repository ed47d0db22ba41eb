import type { Charge } from "../../core/memory/charge.ts";
import { join } from "../../util/slab.ts";
import type { WriteBuffer } from "../net/write-buffer.ts";
import { Flag, FrameType, MAX_31_BITS, MAX_PAYLOAD_BYTES, numberFrame, startFrame } from "./frames.ts";
import type { HeaderList } from "./hpack/decoder.ts";
import { ReceiveWindow, type WindowGrowth } from "./receive-window.ts";
import { ErrorCode, windowTooLarge } from "./violation.ts";

/** A frame that waits in the socket would keep its whole message alive, so from this size on it is a copy. */
const COPIED_FROM_BYTES = 256 * 1024;
/** Less than this is no progress, or a byte now and then would keep a response in memory for good. */
export const PROGRESS_BYTES = 1024;

/** After a reset or a loss, a listener hears nothing more. */
export interface StreamListener {
  receiveHeaders(headers: HeaderList, ends: boolean): void;
  receiveData(bytes: Buffer, ends: boolean): void;
  receiveReset(code: number): void;
  /** The connection has failed. If `wasSent` is false, the peer has seen nothing of this stream. */
  receiveLoss(cause: string, wasSent: boolean): void;
}

/** What the streams of a connection share. */
export interface StreamOwner extends WindowGrowth {
  readonly writeBuffer: WriteBuffer;
  /** The streams that wait for the connection's window, or for its socket. */
  readonly blocked: Set<Stream>;
  /** Grants as much of `wanted` as the connection can send now. `isLast` tells that `wanted` ends a write. */
  takeWindow(wanted: number, isLast: boolean): number;
  sendHeaders(streamId: number, lines: readonly string[], ends: boolean): void;
  /** Called once, when the stream has closed. */
  release(stream: Stream): void;
}

/** One request and its response, under flow control both ways. It closes when both have ended, or at a reset. */
export class Stream<Listener extends StreamListener = StreamListener> {
  readonly id: number;
  readonly listener: Listener;
  sendWindow: number;
  sentBytes: number = 0;
  hasSentEnd: boolean = false;
  hasReceivedEnd: boolean = false;
  isClosed: boolean = false;
  /** Set while the end of a response waits for the peer. */
  unsentCharge: Charge | undefined = undefined;
  private readonly owner: StreamOwner;
  private readonly flushesAtStart: number;
  private unsent: Buffer | undefined = undefined;
  private endsAfterUnsent: boolean = false;
  private onSent: (() => void) | undefined = undefined;
  /** Made once the peer has sent a piece that is not its last, which in most calls it never does. */
  private receiveWindow: ReceiveWindow | undefined = undefined;
  private isPaused: boolean = false;

  constructor(id: number, listener: Listener, owner: StreamOwner, sendWindow: number) {
    this.id = id;
    this.listener = listener;
    this.owner = owner;
    this.sendWindow = sendWindow;
    this.flushesAtStart = owner.writeBuffer.flushes;
  }

  get wasSent(): boolean {
    return this.owner.writeBuffer.flushes !== this.flushesAtStart;
  }

  /** No write may be waiting. */
  writeHeaders(lines: readonly string[], ends: boolean): void {
    if (this.isClosed) return;
    this.owner.sendHeaders(this.id, lines, ends);
    if (ends) this.sentEnd();
  }

  /** Returns false if some of the bytes must wait for the peer; then nothing more may be written until `whenSent`. */
  write(bytes: Buffer, ends: boolean): boolean {
    if (this.isClosed || (bytes.length === 0 && !ends)) return true;
    this.unsent = bytes;
    this.endsAfterUnsent = ends;
    this.sendMore();
    return this.unsent === undefined;
  }

  /** Calls back once the last write has been sent, or the stream has closed. */
  whenSent(callback: () => void): void {
    this.onSent = callback;
  }

  /** Stops granting the peer more window. What it may still send keeps arriving. */
  pause(): void {
    this.isPaused = true;
  }

  resume(): void {
    this.isPaused = false;
    this.updateWindow();
  }

  /** Resets the stream, unless it is closed. Its listener hears nothing more. */
  reset(code: number = ErrorCode.Cancel): void {
    if (this.isClosed) return;
    this.owner.writeBuffer.add(numberFrame(FrameType.Reset, 0, this.id, code));
    this.close();
  }

  /** Closes the stream with no word to the peer. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.receiveWindow?.release();
    this.owner.release(this);
    if (this.unsent !== undefined) this.doneSending();
  }

  /** Throws if the window becomes too large. */
  growSendWindow(bytes: number): void {
    this.sendWindow += bytes;
    if (this.sendWindow > MAX_31_BITS) throw windowTooLarge();
    this.sendMore();
  }

  /** Counts a DATA frame against the window. Throws if the peer has overrun it. */
  countReceived(bytes: number, ends: boolean): void {
    if (!ends) this.receiveWindow ??= new ReceiveWindow(this.owner);
    this.receiveWindow?.use(bytes);
  }

  receivedEnd(): void {
    this.hasReceivedEnd = true;
    if (this.hasSentEnd) this.close();
  }

  /** Gives the peer back the window of what has been read. */
  updateWindow(): void {
    if (this.isPaused || this.isClosed || this.hasReceivedEnd) return;
    const bytes = this.receiveWindow?.takeUpdate() ?? 0;
    if (bytes > 0) this.owner.writeBuffer.add(numberFrame(FrameType.WindowUpdate, 0, this.id, bytes));
  }

  sendMore(): void {
    const { owner } = this;
    for (let bytes = this.unsent; bytes !== undefined; bytes = this.unsent) {
      const wanted = Math.max(0, Math.min(bytes.length, this.sendWindow, MAX_PAYLOAD_BYTES));
      const size = owner.takeWindow(wanted, wanted === bytes.length);
      if (size === 0 && bytes.length > 0) {
        if (wanted > 0) owner.blocked.add(this);
        return;
      }
      const isLast = size === bytes.length;
      const ends = isLast && this.endsAfterUnsent;
      this.sendWindow -= size;
      this.sentBytes += size;
      owner.writeBuffer.add(startFrame(FrameType.Data, ends ? Flag.EndStream : 0, this.id, size, 0));
      const piece = isLast ? bytes : bytes.subarray(0, size);
      const isOfLarge =
        this.sentBytes + bytes.length > MAX_PAYLOAD_BYTES && bytes.buffer.byteLength > COPIED_FROM_BYTES;
      owner.writeBuffer.add(isOfLarge ? join([piece], size) : piece);
      if (size >= PROGRESS_BYTES) this.unsentCharge?.awaitPeer();
      if (isLast) {
        if (ends) this.sentEnd();
        this.doneSending();
        return;
      }
      this.unsent = bytes.subarray(size);
    }
  }

  private sentEnd(): void {
    this.hasSentEnd = true;
    this.unsentCharge?.close();
    if (this.hasReceivedEnd) this.close();
  }

  private doneSending(): void {
    const { onSent, owner } = this;
    this.unsent = undefined;
    this.onSent = undefined;
    if (owner.blocked.size > 0) owner.blocked.delete(this);
    onSent?.();
  }
}
