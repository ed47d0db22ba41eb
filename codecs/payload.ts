import type { Format } from "./format.ts";

/** One whole message. */
export interface Message extends Format {
  readonly kind: "message";
  readonly bytes: Buffer;
}

/** One message that is still arriving, so that a call can be routed or refused before its body is held. */
export interface PendingMessage {
  readonly kind: "pending";
  /** Waits for the whole of it, up to the listener's size limit. Call it once. */
  read(): Promise<Message>;
}

/** Any number of messages. Pulling from `messages` is what lets the sender go on. */
interface MessageStream extends Format {
  readonly kind: "stream";
  readonly messages: AsyncIterable<Buffer>;
}

export type Payload = Message | PendingMessage | MessageStream;

export const NO_BYTES: Buffer = Buffer.alloc(0);

export function message(bytes: Buffer, serializer: Format["serializer"], compressor?: Format["compressor"]): Message {
  return { kind: "message", bytes, serializer, compressor };
}
