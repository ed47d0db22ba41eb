import type { RpcAny } from "./options.ts";

export type RpcStatus =
  | "CANCELLED"
  | "UNKNOWN"
  | "INVALID_ARGUMENT"
  | "DEADLINE_EXCEEDED"
  | "NOT_FOUND"
  | "ALREADY_EXISTS"
  | "PERMISSION_DENIED"
  | "RESOURCE_EXHAUSTED"
  | "FAILED_PRECONDITION"
  | "ABORTED"
  | "OUT_OF_RANGE"
  | "UNIMPLEMENTED"
  | "INTERNAL"
  | "UNAVAILABLE"
  | "DATA_LOSS"
  | "UNAUTHENTICATED";

export interface RpcFailure {
  readonly code: number;
  readonly status: RpcStatus;
  readonly message: string;
  readonly details?: readonly RpcAny[] | undefined;
}

/** Every failure of a call, be it the backend's, the gateway's or the network's. */
export class RpcError extends globalThis.Error {
  override readonly name: string = "RpcError";
  /** The tRPC framework code, or the backend's business code. Under `error_format: grpc`, the number of `status`. */
  readonly code: number;
  readonly status: RpcStatus;
  readonly details: readonly RpcAny[];
  /** Whether `code` is a business code. It is known only if the failure came as an HTTP response. */
  readonly business: boolean | undefined;
  readonly httpStatus: number | undefined;

  constructor(failure: RpcFailure, response?: globalThis.Response) {
    super(failure.message);
    this.code = failure.code;
    this.status = failure.status;
    this.details = failure.details ?? [];
    this.business = response && response.headers.get("trpc-func-ret") === String(failure.code);
    this.httpStatus = response?.status;
  }
}
