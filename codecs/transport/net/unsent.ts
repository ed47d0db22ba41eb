import type { Socket } from "node:net";
import type { MemoryAccount } from "../../core/memory/budget.ts";
import { Charge } from "../../core/memory/charge.ts";
import type { WriteBuffer } from "./write-buffer.ts";

/** Keeps what a connection has not sent charged to the memory budget, after the calls that wrote it have ended. */
export class UnsentCharge {
  private readonly socket: Socket;
  private readonly writeBuffer: WriteBuffer;
  private readonly charge: Charge;
  private isWatching: boolean = false;

  /** With `mayCut`, the budget may close the connection to have the bytes back. */
  constructor(socket: Socket, writeBuffer: WriteBuffer, account: MemoryAccount | undefined, mayCut: boolean) {
    this.socket = socket;
    this.writeBuffer = writeBuffer;
    this.charge = new Charge(mayCut ? { abort: () => this.cut() } : undefined, account, true);
    socket.on("close", () => this.charge.close());
  }

  /** To be called after a write. A little that is about to leave costs one comparison. */
  update(): void {
    const { writeBuffer, charge } = this;
    if (!writeBuffer.isFull) return;
    charge.set(writeBuffer.backlog);
    if (this.isWatching || !this.socket.writable) return;
    this.isWatching = true;
    charge.awaitPeer();
    writeBuffer.whenRoom(() => {
      this.isWatching = false;
      if (!writeBuffer.isFull) charge.release();
      this.update();
    });
  }

  private cut(): void {
    this.socket.destroy();
    this.charge.close();
  }
}
