import type { Charge } from "../core/memory/charge.ts";
import { NO_BYTES } from "../core/payload.ts";
import { join } from "./slab.ts";

/** Pieces are kept as they are while they average this size, or are few. */
const FAIR_PIECE_BYTES = 1024;
const FEW_PIECES = 16;

/**
 * A stated length is believed once this much has come. The whole is then reserved, so that a message which has been let
 * in can finish, and one that cannot is refused before it has been read.
 */
export const BELIEVED_FROM_BYTES = 128 * 1024;

/**
 * Collects a message in memory that follows its size, where a list of one-byte pieces would take a hundred times more.
 */
export class BufferList {
  size: number = 0;
  private readonly memory: Charge | undefined;
  private chargedBytes: number = 0;
  private pieces: Buffer[] = [];
  /** Takes the place of the pieces once they have proved too small, or the whole size is known. */
  private joined: Buffer | undefined = undefined;

  /** `memory` is charged for the bytes until they are taken. If it has no room, its owner is aborted and `add` throws. */
  constructor(memory?: Charge) {
    this.memory = memory;
  }

  /** `statedBytes` is the size that the whole is said to have, and must have been held to a limit. */
  add(piece: Buffer, statedBytes: number = 0): void {
    const size = this.size + piece.length;
    const room = size >= BELIEVED_FROM_BYTES && statedBytes >= size ? statedBytes : 0;
    if (this.memory !== undefined) this.charge(this.memory, room || size);
    if (room === 0 && this.joined === undefined && this.pieces.length < FEW_PIECES + size / FAIR_PIECE_BYTES)
      this.pieces.push(piece);
    else {
      if (this.joined === undefined || this.joined.length < (room || size))
        this.joined = join(this.parts(), room || 2 * size);
      this.joined.set(piece, this.size);
      this.pieces.length = 0;
    }
    this.size = size;
  }

  /** Returns all the bytes, and leaves the list empty. A lone piece is not copied. */
  take(): Buffer {
    const parts = this.parts();
    const { size } = this;
    this.clear();
    return parts.length > 1 ? join(parts, size) : (parts[0] ?? NO_BYTES);
  }

  clear(): void {
    this.pieces = [];
    this.joined = undefined;
    this.size = 0;
    this.memory?.release(this.chargedBytes, false);
    this.chargedBytes = 0;
  }

  private charge(memory: Charge, bytes: number): void {
    if (bytes <= this.chargedBytes) return;
    if (!memory.add(bytes - this.chargedBytes)) throw memory.refusal;
    this.chargedBytes = bytes;
  }

  private parts(): Buffer[] {
    return this.joined === undefined ? this.pieces : [this.joined.subarray(0, this.size)];
  }
}
