import { rpcStringify } from "./json.ts";
import type { CallOptions, ClientOptions, RpcHeaders, RpcRequests } from "./options.ts";

export interface RpcCall {
  readonly client: ClientOptions;
  readonly url: string;
  readonly headers: RpcHeaders;
  readonly signal: AbortSignal;
  readonly onHeaders: CallOptions["onHeaders"];
  readonly timeoutMs: number | undefined;
  /** Ends the call with this reason. */
  fail(reason: unknown): void;
}

export async function* rpcJsonOf(call: RpcCall, requests: RpcRequests<unknown>): AsyncGenerator<string> {
  try {
    for await (const request of requests) {
      if (call.signal.aborted) return;
      yield rpcStringify(request);
    }
  } catch (thrown) {
    // The call must fail, or the backend would take what it has got for the whole stream.
    call.fail(thrown);
  }
}
