import { Queue } from "../../util/queue.ts";
import type { Lifetime } from "../lifetime.ts";
import { type Message, message } from "../payload.ts";
import type { Charge } from "./charge.ts";

/** Roughly what holding a message costs besides its bytes, so that empty ones count too. */
export const MESSAGE_OVERHEAD_BYTES = 256;
/** A message that must wait is copied if it would keep alive a read that is this many times its size. */
const MOST_PINNED = 16;

/** The messages of one side of a stream that have come and not been taken. They are charged to the call, and end with it. */
export class MessageQueue extends Queue<Message> {
  readonly memory: Charge;

  constructor(lifetime: Lifetime, onTake: (message: Message) => void) {
    super((taken) => {
      lifetime.memory.release(taken.bytes.length + MESSAGE_OVERHEAD_BYTES);
      onTake(taken);
    });
    this.memory = lifetime.memory;
    lifetime.onAbort(this);
  }

  /** Aborts the call if there is no room. */
  override push(item: Message): void {
    const { bytes } = item;
    const isBehind = this.length > 1;
    if (this.closed || !this.memory.add(bytes.length + MESSAGE_OVERHEAD_BYTES, !isBehind)) return;
    const pins = isBehind && bytes.length * MOST_PINNED < bytes.buffer.byteLength;
    super.push(pins ? message(Buffer.from(bytes), item.serializer, item.compressor) : item);
  }
}
