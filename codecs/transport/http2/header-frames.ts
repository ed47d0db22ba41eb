import type { WriteBuffer } from "../net/write-buffer.ts";
import {
  contentOf,
  Flag,
  FRAME_HEAD_BYTES,
  FrameType,
  MAX_PAYLOAD_BYTES,
  malformedFrame,
  startFrame,
} from "./frames.ts";
import { HeaderDecoder } from "./hpack/decoder.ts";

/** The limit on one request's or response's headers, and on its trailers. */
export const MAX_HEADER_BYTES = 128 * 1024;
/**
 * Up to this size, a header block that is over the limit is still read, though only to keep the table in step, so that
 * no other call fails with it.
 */
const MAX_BLOCK_BYTES = 1024 * 1024;
const PRIORITY_BYTES = 5;

/** Sends an encoded header block, as many frames as it takes. `text` has one byte to a character. */
export function sendHeaders(writeBuffer: WriteBuffer, streamId: number, text: string): void {
  for (let at = 0; at < text.length; at += MAX_PAYLOAD_BYTES) {
    const piece = text.slice(at, at + MAX_PAYLOAD_BYTES);
    const flags = at + piece.length === text.length ? Flag.EndHeaders : 0;
    const frame = startFrame(
      at === 0 ? FrameType.Headers : FrameType.Continuation,
      flags,
      streamId,
      piece.length,
      piece.length,
    );
    frame.write(piece, FRAME_HEAD_BYTES, "latin1");
    writeBuffer.add(frame);
  }
}

type HeadersListener = (streamId: number, lines: string[] | undefined, endsStream: boolean) => void;

/** Joins a HEADERS frame and its CONTINUATION frames, and decodes them. */
export class HeaderReader {
  /** True between a HEADERS frame and its last CONTINUATION, when every frame must come to this reader. */
  isInBlock: boolean = false;
  private readonly decoder: HeaderDecoder = new HeaderDecoder(MAX_HEADER_BYTES);
  private readonly listener: HeadersListener;
  private pieces: Buffer[] = [];
  private size: number = 0;
  private streamId: number = 0;
  private endsStream: boolean = false;

  constructor(listener: HeadersListener) {
    this.listener = listener;
  }

  push(type: number, flags: number, streamId: number, payload: Buffer): void {
    const isExpected = this.isInBlock
      ? type === FrameType.Continuation && streamId === this.streamId
      : type === FrameType.Headers;
    if (!isExpected) throw malformedFrame();
    let piece = payload;
    if (!this.isInBlock) {
      piece = contentOf(payload, flags, flags & Flag.Priority ? PRIORITY_BYTES : 0);
      this.streamId = streamId;
      this.endsStream = (flags & Flag.EndStream) !== 0;
      this.size = 0;
    }
    // Each frame's head counts too, or empty frames could come for ever.
    this.size += FRAME_HEAD_BYTES + piece.length;
    if (this.size > MAX_BLOCK_BYTES)
      throw new Error(`the backend's headers are over the limit of ${MAX_HEADER_BYTES} bytes`);
    this.isInBlock = (flags & Flag.EndHeaders) === 0;
    if (this.isInBlock) this.pieces.push(piece);
    else {
      const block = this.pieces.length === 0 ? piece : Buffer.concat([...this.pieces.splice(0), piece]);
      this.listener(streamId, this.decoder.decode(block), this.endsStream);
    }
  }
}
