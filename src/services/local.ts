import type { JsonObject } from "@bufbuild/protobuf";
import {
  type Call,
  type Message,
  NO_METADATA,
  type Reply,
  unaryReply,
  unreadableRequest,
  unsupported,
} from "../../codecs/core/index.ts";
import type { Method } from "../schema/methods.ts";
import { messageOfObject, objectOf } from "./json-messages.ts";

/** One call of a method that is served in this process. */
export interface Invocation {
  readonly call: Call;
  readonly replyMetadata: Map<string, Buffer>;
  request(): Promise<JsonObject>;
  requests(): AsyncIterable<JsonObject>;
}

export type Implementation = (invocation: Invocation) => Promise<JsonObject> | AsyncIterable<JsonObject>;

export async function serveLocally(call: Call, method: Method, implementation: Implementation): Promise<Reply> {
  if (call.mode === "unary" && method.kind !== "unary")
    throw unsupported(`${method.path} is a streaming method, and this is a unary call`);
  const read = (received: Message): Promise<JsonObject> =>
    objectOf(received, method.input).catch((thrown: unknown) => Promise.reject(unreadableRequest(thrown)));
  const replyMetadata = new Map<string, Buffer>();
  const answer = implementation({
    call,
    replyMetadata,
    request: async () => read(await call.message()),
    async *requests(): AsyncGenerator<JsonObject> {
      for await (const received of call.messages().messages) yield read(received);
    },
  });
  if (answer instanceof Promise) {
    return unaryReply(
      await messageOfObject(await answer, method.output, call.accepts),
      replyMetadata,
      NO_METADATA,
      call.envelope.attachment,
    );
  }
  async function* messages(objects: AsyncIterable<JsonObject>): AsyncGenerator<Message> {
    for await (const object of objects) yield messageOfObject(object, method.output, call.streamAccepts);
  }
  return { kind: "stream", metadata: NO_METADATA, messages: messages(answer), trailers: () => replyMetadata };
}
