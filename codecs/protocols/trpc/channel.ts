import type { Lifetime } from "../../core/lifetime.ts";
import { MessageQueue } from "../../core/memory/message-queue.ts";
import type { Message } from "../../core/payload.ts";
import type { WriteBuffer } from "../../transport/net/write-buffer.ts";
import { encodeDataStart, encodeFeedback } from "./stream-frames.ts";

/** tRPC's default, which every implementation accepts. */
export const WINDOW_BYTES = 65_535;

/** The DATA and FEEDBACK of one stream, which are the same in either role. */
export class Channel {
  readonly incoming: MessageQueue;
  ended: boolean = false;
  private readonly id: number;
  private readonly writeBuffer: WriteBuffer;
  private readonly lifetime: Lifetime;
  private readonly onCrowding: (crowded: boolean) => void;
  private credit: number = 0;
  private sendsFeedback: boolean = true;
  private unreported: number = 0;
  /** Empty messages cost no credit, so here each message counts one more than its size. */
  private queued: number = 0;
  private crowded: boolean = false;
  private wakeSender: (() => void) | undefined = undefined;

  /** `onCrowding` says when the peer has sent far beyond its window, so that only the socket can hold it back. */
  constructor(id: number, writeBuffer: WriteBuffer, lifetime: Lifetime, onCrowding: (crowded: boolean) => void) {
    this.id = id;
    this.writeBuffer = writeBuffer;
    this.lifetime = lifetime;
    this.onCrowding = onCrowding;
    this.incoming = new MessageQueue(lifetime, (message) => this.taken(message));
  }

  /** A server that answers 0 may still obey the client's window, so a client reports in any case. */
  open(peerWindow: number, sendsFeedback: boolean): void {
    this.credit = peerWindow === 0 ? Number.POSITIVE_INFINITY : peerWindow;
    this.sendsFeedback = sendsFeedback;
  }

  /** Any credit at all lets a whole message go, so credit can turn negative. */
  async send(bytes: Buffer): Promise<void> {
    const { memory } = this.lifetime;
    const waits = this.credit <= 0 || this.writeBuffer.isFull;
    if (waits) memory.awaitPeer();
    while (this.credit <= 0) {
      await this.lifetime.until((resolve) => {
        this.wakeSender = resolve;
      });
    }
    if (this.writeBuffer.isFull) await this.lifetime.until((resolve) => this.writeBuffer.whenRoom(resolve));
    if (waits) memory.stopWaiting();
    if (this.lifetime.reason !== undefined) throw this.lifetime.reason;
    if (this.ended) return;
    this.credit -= bytes.length;
    this.writeBuffer.add(encodeDataStart(this.id, bytes.length));
    this.writeBuffer.add(bytes);
  }

  addCredit(increment: number): void {
    this.credit += increment;
    this.wakeSender?.();
    this.wakeSender = undefined;
  }

  receive(message: Message): void {
    if (this.incoming.closed) return;
    this.setCrowded(this.crowded || this.queued > 2 * WINDOW_BYTES);
    this.queued += message.bytes.length + 1;
    this.incoming.push(message);
  }

  /** Nothing more is written for this stream, though what it has received can still be read. */
  end(): void {
    this.ended = true;
    this.setCrowded(false);
    this.addCredit(Number.POSITIVE_INFINITY);
  }

  private taken({ bytes }: Message): void {
    this.queued -= bytes.length + 1;
    if (this.queued <= WINDOW_BYTES) this.setCrowded(false);
    this.unreported += bytes.length;
    if (this.unreported < WINDOW_BYTES >> 2 || !this.sendsFeedback || this.incoming.closed) return;
    this.writeBuffer.add(encodeFeedback(this.id, this.unreported));
    this.unreported = 0;
  }

  private setCrowded(crowded: boolean): void {
    if (crowded === this.crowded) return;
    this.crowded = crowded;
    this.onCrowding(crowded);
  }
}
