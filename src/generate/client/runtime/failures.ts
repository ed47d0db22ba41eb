import { RpcError, type RpcFailure, type RpcStatus } from "./error.ts";

/** The statuses of answers that are not the gateway's JSON error, as from a proxy before it. */
const RPC_STATUS_BY_HTTP: Readonly<Record<number, RpcStatus>> = {
  400: "INVALID_ARGUMENT",
  401: "UNAUTHENTICATED",
  403: "PERMISSION_DENIED",
  404: "UNIMPLEMENTED",
  408: "DEADLINE_EXCEEDED",
  413: "RESOURCE_EXHAUSTED",
  429: "RESOURCE_EXHAUSTED",
  502: "UNAVAILABLE",
  503: "UNAVAILABLE",
  504: "DEADLINE_EXCEEDED",
};

/** In the order of gRPC's numbers, from 1. */
const RPC_STATUSES: readonly RpcStatus[] = [
  "CANCELLED",
  "UNKNOWN",
  "INVALID_ARGUMENT",
  "DEADLINE_EXCEEDED",
  "NOT_FOUND",
  "ALREADY_EXISTS",
  "PERMISSION_DENIED",
  "RESOURCE_EXHAUSTED",
  "FAILED_PRECONDITION",
  "ABORTED",
  "OUT_OF_RANGE",
  "UNIMPLEMENTED",
  "INTERNAL",
  "UNAVAILABLE",
  "DATA_LOSS",
  "UNAUTHENTICATED",
];

export function rpcCodeOf({ headers }: globalThis.Response): number {
  return Number(headers.get("trpc-ret")) || Number(headers.get("trpc-func-ret")) || 0;
}

export async function rpcErrorOf(response: globalThis.Response): Promise<RpcError> {
  const text = await response.text().catch(() => "");
  const failure = rpcFailureIn(text) ?? {
    code: rpcCodeOf(response) || 999,
    status: RPC_STATUS_BY_HTTP[response.status] ?? "UNKNOWN",
    message:
      rpcTextOf(response.headers.get("trpc-error-msg")) ?? `HTTP ${response.status} ${text.slice(0, 200)}`.trim(),
  };
  return new RpcError(failure, response);
}

/** A header's bytes, read as UTF-8. */
function rpcTextOf(header: string | null): string | undefined {
  return header === null ? undefined : new TextDecoder().decode(Uint8Array.from(header, (char) => char.charCodeAt(0)));
}

export function rpcFailureIn(json: string, key?: string): RpcFailure | undefined {
  try {
    const failure: RpcFailure = key === undefined ? JSON.parse(json) : JSON.parse(json)[key];
    if (typeof failure.code !== "number") return undefined;
    if (typeof failure.status === "string") return failure;
    // Under `error_format: grpc`, the code is the number of the status.
    const status = RPC_STATUSES[failure.code - 1];
    return status === undefined || typeof failure.message !== "string" ? undefined : { ...failure, status };
  } catch {
    return undefined;
  }
}

export function rpcUnreadable(text: string): RpcFailure {
  return { code: 122, status: "INTERNAL", message: `expected the gateway's JSON, got "${text.slice(0, 200)}"` };
}

export function rpcNetworkFailed(cause: unknown): never {
  const error = new RpcError({ code: 141, status: "UNAVAILABLE", message: `the connection failed: ${cause}` });
  throw Object.assign(error, { cause });
}
