import { type Lifetime, type Message, NO_BYTES, reserve } from "../../codecs/core/index.ts";

/** Charges the message that is crossing one way in a stream. The loops that pass it on keep it alive until the next comes. */
export class LatestMessage {
  private readonly lifetime: Lifetime;
  private source: Buffer = NO_BYTES;
  private chargedBytes: number = 0;

  constructor(lifetime: Lifetime) {
    this.lifetime = lifetime;
  }

  /** Takes the next message, which was granted its memory as it arrived. */
  replace({ bytes }: Message): void {
    const { memory } = this.lifetime;
    memory.release(this.chargedBytes);
    memory.carry(bytes.length);
    this.source = bytes;
    this.chargedBytes = bytes.length;
  }

  /** Takes what that message has been converted to. Throws if there is no room. */
  keep(converted: Message): Message {
    const { bytes } = converted;
    if (bytes === this.source) return converted;
    reserve(this.lifetime, bytes.length);
    this.chargedBytes += bytes.length;
    return converted;
  }
}
