import type { Queue } from "../util/queue.ts";
import { badRequest } from "./error.ts";
import type { Message } from "./payload.ts";

/** For a method that takes one message, called over a stream. Those that come later are dropped. */
export async function firstMessage(incoming: Queue<Message>): Promise<Message> {
  const { value } = await incoming.next();
  if (value === undefined) throw badRequest("the method needs one message before the half close");
  incoming.close();
  return value;
}
