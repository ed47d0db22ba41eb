import { BridgeError, type Message, type Reply } from "../../../codecs/core/index.ts";
import { nameOfRoute } from "../../observe/snapshot.ts";
import type { CallContext } from "../context.ts";
import type { Phase, RouteParts } from "../phase.ts";

/** Takes the time and the size of a reply, for the log phase. */
export const measure: Phase = {
  name: "measure",
  response(context: CallContext): Reply | undefined {
    const { outcome } = context;
    if (context.services.observer !== undefined) context.answeredAt = performance.now();
    if (outcome === undefined || outcome instanceof BridgeError) return undefined;
    if (outcome.kind === "stream") return { ...outcome, messages: counted(outcome.messages, context) };
    if (outcome.kind === "unary") context.replyBytes = outcome.payload.bytes.length + outcome.attachment.length;
    else if (Buffer.isBuffer(outcome.body)) context.replyBytes = outcome.body.length;
    else if (outcome.status !== 101) {
      // The body is paused, or listening would let it flow before the front has begun to read.
      outcome.body.pause().on("data", (chunk: Buffer) => {
        context.replyBytes += chunk.length;
      });
    }
    return undefined;
  },
};

/** Counts a call as in flight on its route, until the log phase. */
export function countRoute({ handler, services: { observer } }: RouteParts): Phase | undefined {
  if (observer === undefined || handler === undefined) return undefined;
  const traffic = observer.traffic.of(nameOfRoute(handler.route), handler.client.name);
  return {
    name: "countRoute",
    request(context: CallContext): undefined {
      context.traffic = traffic;
      traffic.inFlight++;
    },
  };
}

/** Starts the span of a sampled call, and names it to the backend as the parent. The log phase ends it. */
export function trace({ handler, services }: RouteParts): Phase | undefined {
  const tracing = services.observer?.tracing;
  if (tracing === undefined || handler === undefined) return undefined;
  const route = nameOfRoute(handler.route);
  return {
    name: "trace",
    request(context: CallContext): undefined {
      const span = tracing.startSpan(context, context.originalPath, route, handler.client.name);
      if (span === undefined) return;
      context.span = span;
      context.edits.set("traceparent", span.traceparent);
      // The caller's tracestate belongs to a trace that this call is not part of.
      if (span.isRoot) context.edits.delete("tracestate");
    },
  };
}

async function* counted(messages: AsyncIterable<Message>, context: CallContext): AsyncGenerator<Message> {
  for await (const each of messages) {
    context.replyBytes += each.bytes.length;
    yield each;
  }
}
