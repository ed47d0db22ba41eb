import type { Socket } from "node:net";
import { NO_BYTES } from "../../core/payload.ts";
import { join } from "../../util/slab.ts";
import { flushAtEndOfTurn } from "./end-of-turn.ts";

/** Up to this size, one copy costs less than handing the kernel a list of pieces. */
const JOIN_UP_TO_BYTES = 64 * 1024;

/** Joins what is sent on a socket in one turn of the event loop into one system call. */
export class WriteBuffer {
  /** How many times the buffer has been written out, by which a sender can tell whether its bytes have left. */
  flushes: number = 0;
  private readonly socket: Socket;
  private pieces: Buffer[] = [];
  private size: number = 0;
  private isPaused: boolean;

  /** While `isPaused`, as during a connect, nothing is written. */
  constructor(socket: Socket, isPaused: boolean) {
    this.socket = socket;
    this.isPaused = isPaused;
  }

  /** The bytes that the peer has not taken yet. */
  get backlog(): number {
    return this.size + this.socket.writableLength;
  }

  get isFull(): boolean {
    return this.backlog > JOIN_UP_TO_BYTES;
  }

  /** Calls back once what has been added so far is on its way. */
  whenRoom(callback: () => void): void {
    this.flush();
    this.socket.write(NO_BYTES, () => setImmediate(callback));
  }

  add(piece: Buffer): void {
    if (piece.length === 0) return;
    if (this.size === 0 && !this.isPaused) flushAtEndOfTurn(this);
    this.pieces.push(piece);
    this.size += piece.length;
  }

  release(): void {
    this.isPaused = false;
    this.flush();
  }

  flush(): void {
    const { socket, pieces, size } = this;
    if (size === 0 || this.isPaused || !socket.writable) return;
    this.pieces = [];
    this.size = 0;
    this.flushes++;
    if (size <= JOIN_UP_TO_BYTES) {
      socket.write(join(pieces, size));
      return;
    }
    socket.cork();
    for (const piece of pieces) socket.write(piece);
    socket.uncork();
  }
}
