import type { Headers } from "../../core/call.ts";
import { BridgeError, type BridgeErrorOptions, grpcNumberOf, optionsOfGrpcStatus } from "../../core/error.ts";
import type { Metadata } from "../../core/metadata.ts";
import { Code, numberOfStatus, type Status } from "../../core/status.ts";
import { percentDecode, percentEncodeUnprintable } from "../../util/percent.ts";
import { HeaderFilter } from "../http/header-filter.ts";
import { addRpcMetadata, metadataOfHeaders } from "../http/metadata.ts";

/** Some HTTP/2 servers date every response, which is not the application's doing. */
const ALL_BUT_DATE: HeaderFilter = new HeaderFilter(["*"], { except: "date" });
/** Many clients refuse trailers of more than 8 KiB, and escaping can triple a message. */
const LONGEST_MESSAGE_BYTES = 2048;

/** Any other status becomes the business code of its own number. */
const CODE_BY_STATUS: ReadonlyMap<Status, number> = new Map([
  ["CANCELLED", Code.Cancelled],
  ["UNKNOWN", Code.Unknown],
  ["INVALID_ARGUMENT", Code.InvalidRequest],
  ["DEADLINE_EXCEEDED", Code.ServerTimeout],
  ["RESOURCE_EXHAUSTED", Code.Overloaded],
  ["UNIMPLEMENTED", Code.NoMethod],
  ["INTERNAL", Code.Internal],
  ["DATA_LOSS", Code.Internal],
  ["UNAVAILABLE", Code.NetworkFailed],
  ["UNAUTHENTICATED", Code.Unauthenticated],
]);

/** gRPC's own table, for an answer with no grpc-status. */
const BY_HTTP_STATUS: ReadonlyMap<number, Status> = new Map([
  [400, "INTERNAL"],
  [401, "UNAUTHENTICATED"],
  [403, "PERMISSION_DENIED"],
  [404, "UNIMPLEMENTED"],
  [429, "UNAVAILABLE"],
  [502, "UNAVAILABLE"],
  [503, "UNAVAILABLE"],
  [504, "UNAVAILABLE"],
]);

export function grpcError(status: Status, message: string, options: Partial<BridgeErrorOptions> = {}): BridgeError {
  const code = CODE_BY_STATUS.get(status);
  return new BridgeError(code ?? numberOfStatus(status), message, {
    fault: "backend",
    status,
    fromGrpc: true,
    business: code === undefined,
    ...options,
  });
}

export function errorOfHttpStatus(httpStatus: number): BridgeError {
  return grpcError(
    BY_HTTP_STATUS.get(httpStatus) ?? "UNKNOWN",
    `the backend answered HTTP ${httpStatus}, and not in gRPC`,
  );
}

export function metadataOfGrpcHeaders(headers: Headers): Metadata {
  return metadataOfHeaders(headers, ALL_BUT_DATE, true);
}

/** The failure that trailers report. Undefined for success. */
export function errorOfTrailers(trailers: Headers, leadingMetadata: Metadata): BridgeError | undefined {
  const number = trailers["grpc-status"];
  if (number === "0") return undefined;
  if (number === undefined) return grpcError("INTERNAL", "the backend ended the call with no grpc-status");
  const { status = "UNKNOWN", grpcStatus } = optionsOfGrpcStatus(number);
  const message = percentDecode(String(trailers["grpc-message"] ?? "")).toString();
  const options = {
    fault: "backend",
    relayed: true,
    grpcStatus,
    leadingMetadata,
    metadata: metadataOfGrpcHeaders(trailers),
    pushbackMs: pushbackOf(trailers["grpc-retry-pushback-ms"]),
  } as const;
  // A bridge behind us says which tRPC code the status stands for.
  const ret = Number(trailers["trpc-ret"]) | 0;
  const code = ret || Number(trailers["trpc-func-ret"]) | 0;
  return code === 0
    ? grpcError(status, message, options)
    : new BridgeError(code, message, { ...options, status, business: ret === 0 });
}

/** By gRPC's proposal A6, a value that is negative or no number forbids a retry. */
function pushbackOf(value: Headers[string]): number | undefined {
  if (value === undefined) return undefined;
  return /^\d{1,9}$/.test(String(value)) ? Number(value) : Number.POSITIVE_INFINITY;
}

export function successTrailers(metadata: Metadata): string[] {
  return addRpcMetadata(["grpc-status", "0"], metadata);
}

export function errorTrailers(error: BridgeError, production: boolean): string[] {
  const text = Buffer.from(error.messageFor(production)).toString("utf8", 0, LONGEST_MESSAGE_BYTES);
  // A header's value may not start or end with a space.
  const message = percentEncodeUnprintable(text).replace(/^ | $/g, "%20");
  const lines = ["grpc-status", String(grpcNumberOf(error)), "grpc-message", message, ...originalCode(error)];
  return addRpcMetadata(lines, error.metadata);
}

/** The header with a failure's tRPC code. There is none if the failure began as a gRPC status. */
export function originalCode({ options, business, code }: BridgeError): string[] {
  return options.fromGrpc ? [] : [business ? "trpc-func-ret" : "trpc-ret", String(code)];
}
