import type { Charge } from "../../core/memory/charge.ts";
import { MESSAGE_OVERHEAD_BYTES } from "../../core/memory/message-queue.ts";
import { type Message, message } from "../../core/payload.ts";
import { rawSerializer } from "../../formats/raw.ts";
import { Queue } from "../../util/queue.ts";

const MAX_QUEUED_BYTES = 256 * 1024;

/** UDP cannot hold a sender back, so what comes faster than it leaves is dropped. */
export class DatagramQueue {
  readonly messages: Queue<Message> = new Queue(({ bytes }) => {
    this.queued -= bytes.length + MESSAGE_OVERHEAD_BYTES;
    this.memory?.release(bytes.length + MESSAGE_OVERHEAD_BYTES);
  });
  /** Is charged for what is queued. What it has no room for is dropped too. */
  memory: Charge | undefined = undefined;
  private queued: number = 0;

  offer(datagram: Buffer): void {
    if (
      this.queued >= MAX_QUEUED_BYTES ||
      this.memory?.tryAdd(datagram.length + MESSAGE_OVERHEAD_BYTES, false) === false
    )
      return;
    this.queued += datagram.length + MESSAGE_OVERHEAD_BYTES;
    this.messages.push(message(datagram, rawSerializer));
  }
}
