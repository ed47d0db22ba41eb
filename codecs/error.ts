import { type Metadata, NO_METADATA } from "./metadata.ts";
import { Code, httpStatusOf, type Status, statusOfCode } from "./status.ts";

export type Fault = "caller" | "backend" | "gateway";

export interface BridgeErrorOptions {
  readonly fault: Fault;
  /** The code is the application's (`func_ret`), not the framework's (`ret`). */
  readonly business?: boolean;
  /** The backend itself gave this answer; the gateway only passes it on. */
  readonly relayed?: boolean;
  /** The backend cannot have seen the call, so sending it again is safe. */
  readonly retryable?: boolean;
  /** Overrides the kind that follows from the code. */
  readonly status?: Status;
  /** Overrides the HTTP status that follows from the kind. */
  readonly httpStatus?: number;
  /** Addresses and paths: always logged, but kept from callers in production. */
  readonly privateDetail?: string;
  readonly metadata?: Metadata;
  readonly cause?: unknown;
}

/** The one way a call, or a start-up, fails. */
export class BridgeError extends Error {
  override readonly name: string = "BridgeError";
  readonly code: number;
  readonly business: boolean;
  readonly status: Status;
  readonly httpStatus: number;
  readonly fault: Fault;
  readonly relayed: boolean;
  readonly retryable: boolean;
  readonly privateDetail: string | undefined;
  readonly metadata: Metadata;

  constructor(code: number, message: string, options: BridgeErrorOptions) {
    // A stack would cost more than the rest of a refused call, and `cause` keeps the one that matters.
    const stackTraceLimit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message, options);
    Error.stackTraceLimit = stackTraceLimit;
    this.code = code;
    this.business = options.business ?? false;
    this.status = options.status ?? (this.business ? "UNKNOWN" : statusOfCode(code));
    this.httpStatus = options.httpStatus ?? httpStatusOf(this.status);
    this.fault = options.fault;
    this.relayed = options.relayed ?? false;
    this.retryable = options.retryable ?? false;
    this.privateDetail = options.privateDetail;
    this.metadata = options.metadata ?? NO_METADATA;
  }

  /** The message with its private detail, for logs and for callers outside production. */
  get fullMessage(): string {
    return this.privateDetail === undefined ? this.message : `${this.message} (${this.privateDetail})`;
  }

  /** Anything else that was thrown is a defect of ours. */
  static from(thrown: unknown): BridgeError {
    if (thrown instanceof BridgeError) return thrown;
    return new BridgeError(Code.Internal, "internal error", {
      fault: "gateway",
      privateDetail: messageOf(thrown),
      cause: thrown,
    });
  }
}

export function badRequest(message: string, httpStatus?: number): BridgeError {
  return new BridgeError(Code.BadRequest, message, { fault: "caller", httpStatus });
}

export function requestTooLarge(message: string): BridgeError {
  return new BridgeError(Code.BadRequest, message, { fault: "caller", status: "RESOURCE_EXHAUSTED", httpStatus: 413 });
}

export function callerLeft(): BridgeError {
  return new BridgeError(Code.Cancelled, "the caller went away", { fault: "caller" });
}

export function unreadableReply(cause: string): BridgeError {
  return new BridgeError(Code.ReplyUnreadable, `cannot read the backend's reply: ${cause}`, { fault: "backend" });
}

/** Thrown by serializers and compressors, which do not know whose message grew too large. */
export class SizeLimitExceeded extends Error {
  constructor(limit: number) {
    super(`it expands beyond the limit of ${limit} bytes`);
  }
}

export function messageOf(thrown: unknown): string {
  if (thrown instanceof AggregateError && thrown.message === "") return thrown.errors.map(messageOf).join("; ");
  return thrown instanceof Error ? thrown.message : String(thrown);
}
