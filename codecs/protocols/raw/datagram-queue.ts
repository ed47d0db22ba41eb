import { type Message, message } from "../../core/payload.ts";
import { rawSerializer } from "../../formats/raw.ts";
import { Queue } from "../../util/queue.ts";

const MAX_QUEUED_BYTES = 256 * 1024;
/** Roughly what holding a datagram costs besides its bytes, so that empty ones count too. */
const OVERHEAD_BYTES = 256;

/** UDP cannot hold a sender back, so what comes faster than it leaves is dropped. */
export class DatagramQueue {
  readonly messages: Queue<Message> = new Queue(({ bytes }) => {
    this.queued -= bytes.length + OVERHEAD_BYTES;
  });
  private queued: number = 0;

  offer(datagram: Buffer): void {
    if (this.queued >= MAX_QUEUED_BYTES) return;
    this.queued += datagram.length + OVERHEAD_BYTES;
    this.messages.push(message(datagram, rawSerializer));
  }
}
