import { BridgeError, Code, type Reply, type Status } from "../../../codecs/core/index.ts";

/** What the end of a call says of its backend. A call is given up when a deadline passes or its caller leaves. */
export type CallVerdict = "answered" | "given up" | "failed" | "none";

/** The statuses by which a backend blames itself. Any other is an answer to the request. */
const FAILURES: ReadonlySet<Status> = new Set([
  "UNKNOWN",
  "RESOURCE_EXHAUSTED",
  "INTERNAL",
  "UNAVAILABLE",
  "DATA_LOSS",
]);

export function verdictOf(outcome: Reply | BridgeError): CallVerdict {
  if (!(outcome instanceof BridgeError)) return outcome.kind === "http" ? verdictOfStatus(outcome.status) : "answered";
  const { business, code, fault, status, options } = outcome;
  // An HTTP backend's status becomes the business code of that number.
  if (business) return options.messageWithoutBody === undefined ? "answered" : verdictOfStatus(code);
  if (code === Code.Cancelled || status === "DEADLINE_EXCEEDED") return "given up";
  // A call that found no connection has cost nobody anything, and is the breaker's concern.
  if (fault !== "backend" || code === Code.ConnectFailed) return "none";
  return FAILURES.has(status) ? "failed" : "answered";
}

function verdictOfStatus(status: number): CallVerdict {
  if (status === 504) return "given up";
  return status >= 500 && status !== 501 ? "failed" : status === 429 ? "none" : "answered";
}
