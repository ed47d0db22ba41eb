import { allocate } from "../../util/slab.ts";
import { malformedFrame, windowTooLarge } from "./violation.ts";

/** HTTP/2's frames (RFC 9113). */

export const PREFACE: Buffer = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
export const FRAME_HEAD_BYTES = 9;
/** The largest payload of a frame. It is the protocol's default, which every peer takes, and we ask for no more. */
export const MAX_PAYLOAD_BYTES = 16_384;
export const DEFAULT_WINDOW_BYTES = 65_535;
/** The largest window, and the largest stream id. */
export const MAX_31_BITS = 0x7fff_ffff;
const GOAWAY_TEXT_BYTES = 100;

export const FrameType = {
  Data: 0,
  Headers: 1,
  Priority: 2,
  Reset: 3,
  Settings: 4,
  PushPromise: 5,
  Ping: 6,
  GoAway: 7,
  WindowUpdate: 8,
  Continuation: 9,
} as const;
export const Flag = { EndStream: 0x01, Ack: 0x01, EndHeaders: 0x04, Padded: 0x08, Priority: 0x20 } as const;
export const Setting = {
  HeaderTableSize: 1,
  EnablePush: 2,
  MaxStreams: 3,
  InitialWindow: 4,
  MaxFrameSize: 5,
  MaxHeaderBytes: 6,
  EnableConnect: 8,
  NoPriorities: 9,
} as const;

export type Settings = readonly (readonly [id: number, value: number])[];

/** A frame's head, and `room` bytes after it for the caller to fill. */
export function startFrame(type: number, flags: number, streamId: number, length: number, room: number): Buffer {
  const frame = allocate(FRAME_HEAD_BYTES + room);
  put32Bits(frame, 0, (length << 8) | type);
  frame[4] = flags;
  put32Bits(frame, 5, streamId);
  return frame;
}

/** As `writeUInt32BE`, without the checks that V8 does not inline. */
function put32Bits(bytes: Buffer, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

/** A frame whose payload is 32-bit numbers. */
export function numberFrame(type: number, flags: number, streamId: number, ...numbers: number[]): Buffer {
  const frame = startFrame(type, flags, streamId, 4 * numbers.length, 4 * numbers.length);
  for (const [index, number] of numbers.entries()) frame.writeUInt32BE(number, FRAME_HEAD_BYTES + 4 * index);
  return frame;
}

export function settingsFrame(settings: Settings): Buffer {
  const frame = startFrame(FrameType.Settings, 0, 0, 6 * settings.length, 6 * settings.length);
  for (const [index, [id, value]] of settings.entries())
    frame.writeUInt32BE(value, frame.writeUInt16BE(id, FRAME_HEAD_BYTES + 6 * index));
  return frame;
}

/** Throws for a value that the setting may not have. */
export function checkSetting(id: number, value: number): void {
  if (id === Setting.InitialWindow && value > MAX_31_BITS) throw windowTooLarge();
  if (id === Setting.MaxFrameSize && (value < MAX_PAYLOAD_BYTES || value >= 2 ** 24)) throw malformedFrame();
  if (value > 1 && (id === Setting.EnablePush || id === Setting.EnableConnect || id === Setting.NoPriorities))
    throw malformedFrame();
}

/** Why a peer closes a connection. It has not looked at the streams after `lastId`, and never will. */
export interface GoAway {
  readonly lastId: number;
  readonly code: number;
  readonly text: string;
}

export function goAwayFrame({ lastId, code, text }: GoAway): Buffer {
  const frame = startFrame(FrameType.GoAway, 0, 0, 8 + text.length, 8 + text.length);
  frame.write(text, frame.writeUInt32BE(code, frame.writeUInt32BE(lastId, FRAME_HEAD_BYTES)), "latin1");
  return frame;
}

export function readGoAway(payload: Buffer): GoAway {
  const text = payload.toString("latin1", 8, 8 + GOAWAY_TEXT_BYTES);
  return { lastId: read31Bits(payload, 0), code: payload.readUInt32BE(4), text };
}

/** Reads a stream id or a window, whose top bit is reserved or has another meaning. */
export function read31Bits(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) & MAX_31_BITS;
}

/** The payload of a DATA or HEADERS frame, without its padding. */
export function unpadded(payload: Buffer, flags: number): Buffer {
  if ((flags & Flag.Padded) === 0) return payload;
  const end = payload.length - (payload[0] ?? 0);
  if (end < 1) throw malformedFrame();
  return payload.subarray(1, end);
}

export const PRIORITY_BYTES = 5;

/** We serve streams in turn, whatever their priorities, but one that depends on itself is still an error. */
export function checkPriority(payload: Buffer, streamId: number): void {
  if (payload.length < PRIORITY_BYTES || read31Bits(payload, 0) === streamId) throw malformedFrame();
}
