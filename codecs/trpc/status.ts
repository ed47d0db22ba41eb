import { BridgeError } from "../error.ts";
import type { Metadata } from "../metadata.ts";
import type { Outcome } from "./unary.ts";

/** Keeps an error's head well within tRPC's 64 KiB. */
const LONGEST_MESSAGE = 8192;

export const SUCCESS: Outcome = { ret: 0, funcRet: 0, errorMessage: "" };

/** Undefined for success. Where both codes are set, the framework's counts, as in Go's client. */
export function errorOfOutcome({ ret, funcRet, errorMessage }: Outcome, metadata: Metadata): BridgeError | undefined {
  if (ret === 0 && funcRet === 0) return undefined;
  return new BridgeError(ret || funcRet, errorMessage, {
    fault: "backend",
    relayed: true,
    business: ret === 0,
    metadata,
  });
}

export function outcomeOfError(error: BridgeError, production: boolean): Outcome {
  const errorMessage = (production ? error.message : error.fullMessage).slice(0, LONGEST_MESSAGE);
  return error.business ? { ret: 0, funcRet: error.code, errorMessage } : { ret: error.code, funcRet: 0, errorMessage };
}
