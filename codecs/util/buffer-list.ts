import { NO_BYTES } from "../core/payload.ts";

/** Pieces are kept as they are while they average this size, or are few. */
const FAIR_PIECE_BYTES = 1024;
const FEW_PIECES = 16;

/**
 * Collects a message in memory that follows its size, where a list of one-byte pieces would take a hundred times more.
 */
export class BufferList {
  size: number = 0;
  private pieces: Buffer[] = [];
  /** Takes the place of the pieces once they have proved too small. */
  private joined: Buffer | undefined = undefined;

  add(piece: Buffer): void {
    const size = this.size + piece.length;
    if (this.joined === undefined && this.pieces.length < FEW_PIECES + size / FAIR_PIECE_BYTES) this.pieces.push(piece);
    else {
      if (this.joined === undefined || this.joined.length < size) this.joined = Buffer.concat(this.parts(), 2 * size);
      this.joined.set(piece, this.size);
      this.pieces.length = 0;
    }
    this.size = size;
  }

  /** Returns all the bytes, and leaves the list empty. A lone piece is not copied. */
  take(): Buffer {
    const parts = this.parts();
    this.pieces = [];
    this.joined = undefined;
    this.size = 0;
    return parts.length > 1 ? Buffer.concat(parts) : (parts[0] ?? NO_BYTES);
  }

  private parts(): Buffer[] {
    return this.joined === undefined ? this.pieces : [this.joined.subarray(0, this.size)];
  }
}
