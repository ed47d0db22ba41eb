import { BridgeError, Code } from "../../codecs/core/index.ts";

/** Bounds the calls that wait for an answer, and the bytes of their requests: those of a gateway, or of one client. */
export class ConcurrencyLimiter {
  calls: number = 0;
  bytes: number = 0;
  maxCalls: number = Number.POSITIVE_INFINITY;
  maxBytes: number = Number.POSITIVE_INFINITY;
  /** The refusals are made once, so that refusing costs next to nothing. */
  private readonly tooManyCalls: BridgeError;
  private readonly tooManyBytes: BridgeError;

  constructor(subject: string, owner: string) {
    this.tooManyCalls = overloaded(`${subject} has too many calls in flight`, `max_calls of ${owner}`);
    this.tooManyBytes = overloaded(`${subject} has too many bytes waiting`, `max_pending_bytes of ${owner}`);
  }

  /** Takes in a call that holds this many bytes, or gives the refusal. */
  acquire(bytes: number): BridgeError | undefined {
    if (this.calls >= this.maxCalls) return this.tooManyCalls;
    if (this.bytes + bytes > this.maxBytes) return this.tooManyBytes;
    this.calls++;
    this.bytes += bytes;
    return undefined;
  }

  /** Counts more bytes of a call that it has taken in, and gives the refusal if they are too many. */
  charge(bytes: number): BridgeError | undefined {
    this.bytes += bytes;
    return this.bytes > this.maxBytes ? this.tooManyBytes : undefined;
  }

  release(bytes: number): void {
    this.calls--;
    this.bytes -= bytes;
  }
}

/** `limit` names the key that sets the limit. */
export function overloaded(message: string, limit: string): BridgeError {
  return new BridgeError(Code.Overloaded, message, {
    fault: "gateway",
    retryable: true,
    privateDetail: limit,
    httpHeaders: ["retry-after", "1"],
  });
}
