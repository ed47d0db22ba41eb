import { NO_BYTES } from "../../core/payload.ts";
import { allocate, join } from "../../util/slab.ts";

/** HTTP/2's framing (RFC 9113), as far as a client needs it. */

export const PREFACE: Buffer = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
export const FRAME_HEAD_BYTES = 9;
/** The largest payload of a frame. It is the protocol's default, which every peer takes, and we ask for no more. */
export const MAX_PAYLOAD_BYTES = 16_384;
export const DEFAULT_WINDOW_BYTES = 65_535;
const MAX_WINDOW_BYTES: number = 2 ** 31 - 1;

export const FrameType = {
  Data: 0,
  Headers: 1,
  Reset: 3,
  Settings: 4,
  PushPromise: 5,
  Ping: 6,
  GoAway: 7,
  WindowUpdate: 8,
  Continuation: 9,
} as const;
export const Flag = { EndStream: 0x01, Ack: 0x01, EndHeaders: 0x04, Padded: 0x08, Priority: 0x20 } as const;
export const Setting = { EnablePush: 2, MaxStreams: 3, InitialWindow: 4, MaxHeaderBytes: 6 } as const;
export const ResetCode = {
  NoError: 0,
  ProtocolError: 1,
  RefusedStream: 7,
  Cancel: 8,
  EnhanceYourCalm: 11,
  InadequateSecurity: 12,
} as const;

/** The payload lengths that the protocol fixes, by frame type. */
const PAYLOAD_BYTES: ReadonlyMap<number, number> = new Map([
  [FrameType.Reset, 4],
  [FrameType.Ping, 8],
  [FrameType.WindowUpdate, 4],
]);

/** A frame's head, and `room` bytes after it for the caller to fill. */
export function startFrame(type: number, flags: number, streamId: number, length: number, room: number): Buffer {
  const frame = allocate(FRAME_HEAD_BYTES + room);
  frame.writeUInt32BE(length * 256 + type, 0);
  frame[4] = flags;
  frame.writeUInt32BE(streamId, 5);
  return frame;
}

/** A frame whose payload is 32-bit numbers. */
export function numberFrame(type: number, flags: number, streamId: number, ...numbers: number[]): Buffer {
  const frame = startFrame(type, flags, streamId, 4 * numbers.length, 4 * numbers.length);
  for (const [index, number] of numbers.entries()) frame.writeUInt32BE(number, FRAME_HEAD_BYTES + 4 * index);
  return frame;
}

export function settingsFrame(settings: readonly [id: number, value: number][]): Buffer {
  const frame = startFrame(FrameType.Settings, 0, 0, 6 * settings.length, 6 * settings.length);
  for (const [index, [id, value]] of settings.entries())
    frame.writeUInt32BE(value, frame.writeUInt16BE(id, FRAME_HEAD_BYTES + 6 * index));
  return frame;
}

/** The payload of a DATA or HEADERS frame, without its padding and the `skipped` bytes at its start. */
export function contentOf(payload: Buffer, flags: number, skipped: number): Buffer {
  const isPadded = (flags & Flag.Padded) !== 0;
  if (!isPadded && skipped === 0) return payload;
  const start = skipped + (isPadded ? 1 : 0);
  const end = payload.length - (isPadded ? (payload[0] ?? 0) : 0);
  if (end < start) throw malformedFrame();
  return payload.subarray(start, end);
}

export function checkedWindow(bytes: number): number {
  if (bytes > MAX_WINDOW_BYTES) throw new Error("the backend grants a larger window than HTTP/2 allows");
  return bytes;
}

export function malformedFrame(): Error {
  return new Error("the backend sent a malformed HTTP/2 frame");
}

export interface FrameSink {
  onFrame(type: number, flags: number, streamId: number, payload: Buffer): void;
}

/** Cuts a byte stream into frames, copying only those that span chunks. */
export class FrameReader {
  private readonly sink: FrameSink;
  private partial: Buffer = NO_BYTES;

  constructor(sink: FrameSink) {
    this.sink = sink;
  }

  push(chunk: Buffer): void {
    let at = 0;
    while (this.partial.length > 0 && at < chunk.length) {
      const more = chunk.subarray(at, at + frameSizeAt(this.partial, 0) - this.partial.length);
      at += more.length;
      this.take(join([this.partial, more], this.partial.length + more.length), 0);
    }
    if (at < chunk.length) this.take(chunk, at);
  }

  private take(bytes: Buffer, start: number): void {
    let at = start;
    for (let size = frameSizeAt(bytes, at); at + size <= bytes.length; size = frameSizeAt(bytes, at)) {
      const type = bytes[at + 3] ?? 0;
      const payload = bytes.subarray(at + FRAME_HEAD_BYTES, at + size);
      if (type > FrameType.Headers && payload.length !== (PAYLOAD_BYTES.get(type) ?? payload.length))
        throw malformedFrame();
      this.sink.onFrame(type, bytes[at + 4] ?? 0, bytes.readInt32BE(at + 5) & 0x7fffffff, payload);
      at += size;
    }
    this.partial = at === bytes.length ? NO_BYTES : bytes.subarray(at);
  }
}

/** The size of the frame at `at`; or, until its head is whole, the size of a head. */
function frameSizeAt(bytes: Buffer, at: number): number {
  if (bytes.length - at < FRAME_HEAD_BYTES) return FRAME_HEAD_BYTES;
  const length = bytes.readUInt32BE(at) >>> 8;
  if (length > MAX_PAYLOAD_BYTES) throw new Error("the backend's answer is not HTTP/2");
  return FRAME_HEAD_BYTES + length;
}
