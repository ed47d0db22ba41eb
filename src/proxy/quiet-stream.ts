import { KEEPALIVE_MS, type Message, merged, NO_METADATA, type StreamReply } from "../../codecs/core/index.ts";

/**
 * gRPC servers mostly send no headers before their first message, and a front cannot keep a caller's connection alive
 * until it has a reply. So after a while this gives one with no metadata, whose messages wait for the real one.
 */
export function openedInTime(opening: Promise<StreamReply>): Promise<StreamReply> {
  let opened: StreamReply | undefined;
  async function* messages(): AsyncGenerator<Message> {
    opened = await opening;
    yield* opened.messages;
  }
  const trailers: StreamReply["trailers"] = () => (opened ? merged(opened.metadata, opened.trailers()) : NO_METADATA);
  return new Promise((resolve, reject) => {
    const standIn = (): void => resolve({ kind: "stream", metadata: NO_METADATA, messages: messages(), trailers });
    const timer = setTimeout(standIn, KEEPALIVE_MS).unref();
    opening.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
