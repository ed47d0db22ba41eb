import type { Format } from "./format.ts";

/** One whole message. */
export interface Message extends Format {
  readonly bytes: Buffer;
}

export const NO_BYTES: Buffer = Buffer.alloc(0);

export function message(bytes: Buffer, serializer: Format["serializer"], compressor?: Format["compressor"]): Message {
  return { bytes, serializer, compressor };
}

export async function* only(one: Message | Promise<Message>): AsyncGenerator<Message> {
  yield one;
}
