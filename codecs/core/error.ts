import { isDescriptorShortage } from "../util/descriptors.ts";
import { type Metadata, merged, NO_METADATA } from "./metadata.ts";
import { Code, httpStatusOf, numberOfStatus, type Status, statusOfCode, statusOfNumber } from "./status.ts";

export type Fault = "caller" | "backend" | "gateway";

export interface BridgeErrorOptions {
  readonly fault: Fault;
  /** The code is the application's (`func_ret`), not the framework's (`ret`). */
  readonly business?: boolean;
  /** The backend itself gave this answer; the gateway only passes it on. */
  readonly relayed?: boolean;
  /** The backend cannot have seen the call, so sending it again is safe. */
  readonly retryable?: boolean;
  /** The call met a connection that was closing, and the gateway may send it again to the same instance. */
  readonly resendable?: boolean;
  /** That connection has served other calls, and its backend has merely had enough of it. */
  readonly wornOut?: boolean;
  /** How long the backend wants a retry to wait. Infinity forbids one. */
  readonly pushbackMs?: number;
  /** Overrides the kind that follows from the code. */
  readonly status?: Status;
  /** The failure began as a gRPC status, and the code follows from that. */
  readonly fromGrpc?: boolean;
  /** The number of a gRPC status that is none of the usual ones, and so counts as UNKNOWN. */
  readonly grpcStatus?: number;
  /** Overrides the HTTP status, on every kind of listener. */
  readonly httpStatus?: number;
  /** Names and values in turn, such as the Allow of a 405. */
  readonly httpHeaders?: readonly string[];
  /** Addresses and paths: always logged, but kept from callers in production. */
  readonly privateDetail?: string;
  /** Set if the message quotes the backend's body: the same message without that. */
  readonly messageWithoutBody?: string;
  /** What the backend sent ahead of its outcome, where its protocol tells that apart. */
  readonly leadingMetadata?: Metadata;
  readonly metadata?: Metadata;
  /** The error's details as JSON, each with its `@type`. */
  readonly details?: readonly object[];
  readonly cause?: unknown;
}

/** The one way a call, or a start-up, fails. */
export class BridgeError extends Error {
  override readonly name: string = "BridgeError";
  readonly code: number;
  readonly status: Status;
  readonly business: boolean;
  readonly fault: Fault;
  readonly retryable: boolean;
  readonly metadata: Metadata;
  readonly options: BridgeErrorOptions;

  constructor(code: number, message: string, options: BridgeErrorOptions) {
    // A stack would cost more than the rest of a refused call, and `cause` keeps the one that matters.
    const stackTraceLimit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message, options);
    Error.stackTraceLimit = stackTraceLimit;
    this.code = code;
    this.business = options.business ?? false;
    this.status = options.status ?? (this.business ? "UNKNOWN" : statusOfCode(code));
    this.fault = options.fault;
    this.retryable = options.retryable ?? false;
    this.metadata = options.metadata ?? NO_METADATA;
    this.options = options;
  }

  get httpStatus(): number {
    // To tRPC, a method that is not implemented is one that is not found.
    const notFound = this.status === "UNIMPLEMENTED" && !this.options.fromGrpc;
    return this.options.httpStatus ?? (notFound ? 404 : httpStatusOf(this.status));
  }

  /** The leading and the trailing metadata together, for protocols that have one place for both. */
  get allMetadata(): Metadata {
    return merged(this.options.leadingMetadata ?? NO_METADATA, this.metadata);
  }

  with(changes: Partial<BridgeErrorOptions>): BridgeError {
    return new BridgeError(this.code, this.message, { ...this.options, ...changes });
  }

  /** What a caller is told. */
  messageFor(production: boolean): string {
    return production ? this.message : this.fullMessage;
  }

  /** The message with its private detail, for logs and for callers outside production. */
  get fullMessage(): string {
    const { privateDetail } = this.options;
    return privateDetail === undefined ? this.message : `${this.message} (${privateDetail})`;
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

export function grpcNumberOf({ status, options }: BridgeError): number {
  return (status === "UNKNOWN" && options.grpcStatus) || numberOfStatus(status);
}

/** What the text of a `grpc-status` says of a failure. Nothing, if it is not the number of one. */
export function optionsOfGrpcStatus(text: unknown): Pick<BridgeErrorOptions, "status" | "grpcStatus"> {
  const number = /^\d{1,10}$/.test(String(text)) ? Number(text) : 0;
  if (number === 0 || number >= 2 ** 31) return {};
  const status = statusOfNumber(number);
  return status === undefined ? { status: "UNKNOWN", grpcStatus: number } : { status };
}

export function badRequest(message: string, httpStatus?: number): BridgeError {
  return new BridgeError(Code.BadRequest, message, { fault: "caller", httpStatus });
}

export function requestTooLarge(message: string): BridgeError {
  return new BridgeError(Code.BadRequest, message, { fault: "caller", status: "RESOURCE_EXHAUSTED", httpStatus: 413 });
}

/** The error for what a serializer or a compressor threw at a request. */
export function unreadableRequest(thrown: unknown): BridgeError {
  if (thrown instanceof BridgeError) return thrown;
  return thrown instanceof SizeLimitExceeded
    ? requestTooLarge(`the request is too large: ${thrown.message}`)
    : badRequest(messageOf(thrown));
}

export function callerLeft(): BridgeError {
  return new BridgeError(Code.Cancelled, "the caller went away", { fault: "caller" });
}

export function unreadableReply(cause: string): BridgeError {
  return new BridgeError(Code.ReplyUnreadable, `cannot read the backend's reply: ${cause}`, { fault: "backend" });
}

export function replyTooLarge(limit: number): BridgeError {
  return unreadableReply(`the reply is over the limit of ${limit} bytes`);
}

/** The error for a backend that could not be reached (`Code.ConnectFailed`), or was lost in the call. */
export function backendFailure(code: number, address: string, cause: string, retryable: boolean): BridgeError {
  const message = BACKEND_FAILURES.get(code) ?? "the connection to the backend was lost";
  // Our own want of descriptors must not open the breaker of a backend that is well.
  const fault = code === Code.ConnectFailed && isDescriptorShortage(cause) ? "gateway" : "backend";
  return new BridgeError(code, message, { fault, retryable, privateDetail: `${address}: ${cause}` });
}

const BACKEND_FAILURES: ReadonlyMap<number, string> = new Map([
  [Code.ConnectFailed, "cannot connect to the backend"],
  [Code.FrameUnreadable, "the backend does not speak its protocol properly"],
]);

/** The error for a call that is refused before it was sent, because too many already wait for its backend. */
export function backendOverloaded(): BridgeError {
  return new BridgeError(Code.Overloaded, "the backend is not taking requests", { fault: "backend", retryable: true });
}

export function unsupported(message: string): BridgeError {
  return new BridgeError(Code.NoMethod, message, { fault: "caller" });
}

/** Thrown by serializers and compressors, which do not know whose message grew too large. */
export class SizeLimitExceeded extends Error {
  readonly limit: number;

  constructor(limit: number) {
    super(`the message expands beyond the limit of ${limit} bytes`);
    this.limit = limit;
  }
}

export function messageOf(thrown: unknown): string {
  if (thrown instanceof AggregateError && thrown.message === "") return thrown.errors.map(messageOf).join("; ");
  return thrown instanceof Error ? thrown.message : String(thrown);
}

export const UNSUPPORTED_MEDIA_TYPE = 415;
