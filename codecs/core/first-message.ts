import { badRequest } from "./error.ts";
import type { MessageQueue } from "./memory/message-queue.ts";
import type { Message } from "./payload.ts";

/** Gives the request of a method that takes one message and is called over a stream. Later messages are dropped. */
export async function firstMessage(incoming: MessageQueue): Promise<Message> {
  const { value } = await incoming.next();
  if (value === undefined) throw badRequest("the method needs one message before the half close");
  incoming.close();
  incoming.memory.carry(value.bytes.length);
  return value;
}
