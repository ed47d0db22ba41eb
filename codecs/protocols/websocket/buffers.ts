import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import type { MemoryAccount } from "../../core/memory/budget.ts";
import { Charge } from "../../core/memory/charge.ts";
import { reclaim } from "../../core/memory/reclaim.ts";
import { BELIEVED_FROM_BYTES } from "../../util/buffer-list.ts";

/** The least that a caller's frame has besides its payload. */
const FRAME_HEAD_BYTES = 6;
/** About what a write that waits in a socket costs besides its bytes. */
const WRITE_BYTES = 256;
/** A caller that has been given up has this long to take the close frame. */
const LINGER_MS = 1000;

/** Charges a connection for what `ws` holds of an unfinished message, and for what is unsent that no call answers for. */
export class WebSocketBuffers {
  private readonly socket: Socket;
  private readonly charge: Charge;
  private arrivingBytes: number = 0;
  private lastReadBytes: number = 0;
  private pongBytes: number = 0;

  /** `refuse` is to end the call, and close the WebSocket. */
  constructor(webSocket: WebSocket, socket: Socket, account: MemoryAccount | undefined, refuse: () => void) {
    this.socket = socket;
    const abort = (): void => {
      refuse();
      // What still comes is dropped, and not gathered.
      socket
        .removeAllListeners("data")
        .on("data", ({ length }: Buffer) => reclaim(length))
        .resume();
      setTimeout(() => socket.destroy(), LINGER_MS).unref();
    };
    this.charge = new Charge({ abort }, account);
    socket.prependListener("data", ({ length }: Buffer) => {
      this.arrivingBytes += length;
      this.lastReadBytes = length;
    });
    socket.on("data", () => this.update()).on("close", () => this.charge.close());
    webSocket.on("message", ({ length }: Buffer) => {
      this.arrivingBytes = Math.min(this.arrivingBytes - length - frameHeadBytes(length), this.lastReadBytes);
      this.charge.release(length, false);
    });
    webSocket.on("pong", ({ length }) => {
      this.arrivingBytes -= length + FRAME_HEAD_BYTES;
    });
    webSocket.on("ping", ({ length }) => {
      this.arrivingBytes -= length + FRAME_HEAD_BYTES;
      this.pongBytes = socket.writableLength === 0 ? 0 : this.pongBytes + length + WRITE_BYTES;
    });
  }

  /** Takes over what the call has written and the caller has not taken. */
  keepUnsent(account: MemoryAccount | undefined): void {
    const { socket } = this;
    if (socket.writableLength === 0 || socket.destroyed) return;
    const unsent = new Charge({ abort: () => socket.destroy() }, account, true);
    unsent.carry(socket.writableLength);
    unsent.awaitPeer();
    socket.on("close", () => unsent.close());
  }

  private update(): void {
    const { charge } = this;
    const bytes = Math.max(0, this.arrivingBytes) + this.pongBytes;
    if (bytes <= charge.bytes) charge.release(charge.bytes - bytes, false);
    else if (charge.add(bytes - charge.bytes, this.pongBytes === 0) && bytes >= BELIEVED_FROM_BYTES) charge.awaitPeer();
  }
}

function frameHeadBytes(payloadBytes: number): number {
  return FRAME_HEAD_BYTES + (payloadBytes > 0xffff ? 8 : payloadBytes > 125 ? 2 : 0);
}
