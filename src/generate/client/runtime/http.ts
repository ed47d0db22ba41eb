import { type RpcCall, rpcJsonOf } from "./call.ts";
import { RpcError } from "./error.ts";
import { rpcCodeOf, rpcErrorOf, rpcFailureIn, rpcNetworkFailed, rpcUnreadable } from "./failures.ts";
import type { RpcRequests } from "./options.ts";

export const RPC_NDJSON = "application/x-ndjson";

export async function* rpcPost(
  call: RpcCall,
  body: string | ReadableStream<Uint8Array>,
  contentType: string,
  streamsBack: boolean,
): AsyncGenerator<string> {
  const { credentials, fetch: send = fetch } = call.client;
  const headers = new Headers({
    ...call.headers,
    ...(call.timeoutMs ? { "trpc-timeout": String(Math.min(Math.ceil(call.timeoutMs), 2 ** 31 - 1)) } : {}),
    "content-type": contentType,
    accept: streamsBack ? RPC_NDJSON : "application/json",
  });
  const init: RequestInit = {
    method: "POST",
    headers,
    body,
    signal: call.signal,
    ...(credentials === undefined ? {} : { credentials }),
    // To be able to follow a redirect, fetch would keep a copy of all that the stream has sent.
    ...(typeof body === "string" ? {} : { duplex: "half", redirect: "error", window: null }),
  };
  const response = await send(call.url, init).catch(rpcNetworkFailed);
  call.onHeaders?.(response.headers);
  // A listener with tRPC-Gateway's defaults answers a business error with 200.
  if (!response.ok || rpcCodeOf(response) !== 0) throw await rpcErrorOf(response);
  if (!streamsBack) yield await response.text().catch(rpcNetworkFailed);
  else {
    for await (const line of rpcLinesOf(response)) {
      const result = /^\{"result":(.*)\}\s*$/s.exec(line)?.[1];
      if (result === undefined) throw new RpcError(rpcFailureIn(line, "error") ?? rpcUnreadable(line));
      yield result;
    }
  }
}

export function rpcBodyOf(call: RpcCall, requests: RpcRequests<unknown>): ReadableStream<Uint8Array> {
  const encoder = new TextEncoder();
  const messages = rpcJsonOf(call, requests);
  call.signal.addEventListener("abort", () => void messages.return(undefined));
  return new ReadableStream<Uint8Array>({
    // The request's head goes out with its first chunk, and the backend may be the one to speak first.
    start: (controller): void => controller.enqueue(encoder.encode("\n")),
    async pull(controller): Promise<void> {
      const next = await messages.next();
      if (call.signal.aborted) controller.error(call.signal.reason);
      else if (next.done) controller.close();
      else controller.enqueue(encoder.encode(`${next.value}\n`));
    },
  });
}

/** Gathers all the requests into one body, for where a request's body cannot be streamed. */
export function rpcWholeBodyOf(call: RpcCall, requests: RpcRequests<unknown>): Promise<string> {
  return new Promise((resolve, reject) => {
    call.signal.addEventListener("abort", () => reject(call.signal.reason));
    new globalThis.Response(rpcBodyOf(call, requests)).text().then(resolve, reject);
  });
}

async function* rpcLinesOf({ body }: globalThis.Response): AsyncGenerator<string> {
  if (body === null) return;
  const reader = body.getReader();
  const decoder = new TextDecoder();
  let unfinished = "";
  for (;;) {
    const chunk = await reader.read().catch(rpcNetworkFailed);
    if (chunk.done) break;
    const lines = decoder.decode(chunk.value, { stream: true }).split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    yield* lines.filter((line) => line.trim() !== "");
  }
  if (unfinished.trim() !== "") throw new RpcError(rpcUnreadable(unfinished));
}
