import { BridgeError, grpcNumberOf, optionsOfGrpcStatus } from "../../core/error.ts";
import type { Metadata } from "../../core/metadata.ts";
import { Code, statusOfCode } from "../../core/status.ts";
import type { ReturnCodes } from "./unary.ts";

/** Keeps an error's head well within tRPC's 64 KiB. */
const LONGEST_MESSAGE = 8192;
/** Carries a status that began as gRPC's, so that a second bridge can restore it. */
const GRPC_STATUS_KEY = "grpc-status";

export const SUCCESS: ReturnCodes = { ret: 0, funcRet: 0, errorMessage: "" };

/** The failure that a head's codes report, or undefined for success. Where both codes are set, the framework's counts, as in Go's client. */
export function errorOfOutcome({ ret, funcRet, errorMessage }: ReturnCodes, all: Metadata): BridgeError | undefined {
  if (ret === 0 && funcRet === 0) return undefined;
  const { status, grpcStatus } = optionsOfGrpcStatus(all.get(GRPC_STATUS_KEY)?.toString());
  const metadata = status === undefined ? all : new Map([...all].filter(([key]) => key !== GRPC_STATUS_KEY));
  const origin = { status, grpcStatus, fromGrpc: status !== undefined };
  return new BridgeError(ret || funcRet, errorMessage, {
    fault: "backend",
    relayed: true,
    business: ret === 0,
    metadata,
    ...origin,
  });
}

/** In a stream, Go puts an application's code in `ret`, and Java reports a missing method by its text alone. */
export function errorOfStreamOutcome(
  outcome: ReturnCodes,
  isReset: boolean,
  metadata: Metadata,
): BridgeError | undefined {
  const { ret, funcRet, errorMessage } = outcome;
  if (ret === Code.Unknown && /^func .* not exist/.test(errorMessage))
    return errorOfOutcome({ ...outcome, ret: Code.NoMethod }, metadata);
  if (ret === 0 && funcRet === 0)
    return isReset ? errorOfOutcome({ ...outcome, ret: Code.StreamUnknown }, metadata) : undefined;
  const isBusiness = ret === funcRet || (funcRet === 0 && !isFrameworkCode(ret));
  return errorOfOutcome(isBusiness ? { ret: 0, funcRet: ret, errorMessage } : outcome, metadata);
}

export function outcomeOfError(error: BridgeError, production: boolean): ReturnCodes {
  const errorMessage = error.messageFor(production).slice(0, LONGEST_MESSAGE);
  return error.business ? { ret: 0, funcRet: error.code, errorMessage } : { ret: error.code, funcRet: 0, errorMessage };
}

/** Java's client never reads `func_ret` in a stream, so the code goes in `ret` too. */
export function streamOutcomeOfError(error: BridgeError, production: boolean): ReturnCodes {
  return { ...outcomeOfError(error, production), ret: error.code };
}

export function metadataOfError(error: BridgeError): Metadata {
  const isImplied = !error.business || error.status === "UNKNOWN";
  if (isImplied && !error.options.fromGrpc) return error.allMetadata;
  return new Map(error.allMetadata).set(GRPC_STATUS_KEY, Buffer.from(String(grpcNumberOf(error))));
}

function isFrameworkCode(code: number): boolean {
  const isStreamCode = (code > 200 && code <= 255) || (code > 300 && code <= 355) || code === Code.StreamUnknown;
  return isStreamCode || code === Code.Unknown || statusOfCode(code) !== "UNKNOWN";
}
