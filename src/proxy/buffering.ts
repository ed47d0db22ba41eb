import type { Readable } from "node:stream";
import { Code, type Lifetime, type Message, NO_BYTES, replyTooLarge } from "../../codecs/core/index.ts";
import { BufferList, type Eventually } from "../../codecs/util/index.ts";
import type { CallContext } from "./context.ts";

/** Whatever needs a whole body ahead of its turn, to route by it or to show it to plugins, gets it here. */

/** The backend's time limit starts later, so until then this one bounds a slow caller. */
const READ_AHEAD_TIMEOUT_MS = 60_000;

/** The HTTP body as it was sent. The front keeps it for whoever asks next, and charges it to the call. */
export function bufferBody(context: CallContext): Promise<Buffer> {
  return readAhead(context, () => context.http?.wholeBody() ?? NO_BYTES);
}

/** The request's one message. The context keeps it, since a WebSocket or a tRPC stream gives it only once. */
export async function bufferMessage(context: CallContext): Promise<Message> {
  const received = await readAhead(context, () => context.message());
  context.bufferedMessage = () => received;
  return received;
}

/** Lets a front whose protocol names the method in the body read that far. */
export function bufferUntilMethod(context: CallContext): Promise<void> {
  return readAhead(context, () => context.downstream.readMethod?.());
}

/** The body of a response that was to stream through. */
export async function bufferReply(body: Readable, maxBytes: number, lifetime: Lifetime): Promise<Buffer> {
  const chunks = new BufferList(lifetime.memory);
  for await (const chunk of body) {
    if (chunks.size + chunk.length > maxBytes) throw replyTooLarge(maxBytes);
    chunks.add(chunk);
  }
  const whole = chunks.take();
  lifetime.memory.carry(whole.length);
  return whole;
}

async function readAhead<Value>({ lifetime }: CallContext, read: () => Eventually<Value>): Promise<Value> {
  const hadNoDeadline = lifetime.deadline === Number.POSITIVE_INFINITY;
  if (hadNoDeadline) lifetime.limit(READ_AHEAD_TIMEOUT_MS, Code.BudgetSpent);
  try {
    return await read();
  } finally {
    if (hadNoDeadline) lifetime.lift();
  }
}
