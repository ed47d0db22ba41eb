import type { BridgeError } from "../../codecs/core/index.ts";
import { type Blame, outcomeOf } from "./snapshot.ts";

/** How a call ended, as it is counted. */
export interface CallResult {
  readonly fault: Blame;
  readonly code: string;
  /** The fault and the code together. */
  readonly key: string;
  readonly message: string;
}

export const SUCCESS: CallResult = callResult("none", "0", "");

const byHttpStatus: Map<number, CallResult> = new Map();

export function resultOfError(error: BridgeError): CallResult {
  return callResult(error.business ? "business" : error.fault, String(error.code), error.fullMessage);
}

/** The result of a response that is passed through, or that a plugin made. */
export function resultOfStatus(status: number): CallResult {
  let known = byHttpStatus.get(status);
  if (known === undefined) {
    const fault = status >= 500 ? "backend" : status >= 400 ? "caller" : "none";
    known = callResult(fault, `http_${status}`, `the response has the status ${status}`);
    byHttpStatus.set(status, known);
  }
  return known;
}

function callResult(fault: Blame, code: string, message: string): CallResult {
  return { fault, code, key: outcomeOf(fault, code), message };
}
