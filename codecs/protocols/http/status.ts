import type { Headers } from "../../core/call.ts";
import { BridgeError, type BridgeErrorOptions } from "../../core/error.ts";
import { Code, numberOfStatus, type Status, statusOfNumber } from "../../core/status.ts";
import type { WholeResponse } from "../../transport/http-wire.ts";
import { percentEncodeUnprintable } from "../../util/percent.ts";

const LONGEST_HEADER_MESSAGE = 512;

/** For an answer that has no code of its own, as from a proxy or a plain HTTP service. */
const BY_HTTP_STATUS: ReadonlyMap<number, Status> = new Map([
  [400, "INVALID_ARGUMENT"],
  [401, "UNAUTHENTICATED"],
  [403, "PERMISSION_DENIED"],
  [404, "NOT_FOUND"],
  [408, "DEADLINE_EXCEEDED"],
  [409, "ABORTED"],
  [429, "RESOURCE_EXHAUSTED"],
  [500, "INTERNAL"],
  [501, "UNIMPLEMENTED"],
  [502, "UNAVAILABLE"],
  [503, "UNAVAILABLE"],
  [504, "DEADLINE_EXCEEDED"],
]);

export function errorJson(error: BridgeError, production: boolean): string {
  const { code, status, options } = error;
  return JSON.stringify({ code, status, message: error.messageFor(production), details: options.details ?? [] });
}

export function errorResponse(error: BridgeError, production: boolean): WholeResponse {
  const body = Buffer.from(errorJson(error, production));
  const headers = ["content-type", "application/json", "content-length", String(body.length), ...codeHeaders(error)];
  // Line breaks are written as in tRPC-Go; the rest that a header cannot hold is escaped as in gRPC.
  const text = error
    .messageFor(production)
    .slice(0, LONGEST_HEADER_MESSAGE)
    .replaceAll("\r", "\\r")
    .replaceAll("\n", "\\n");
  headers.push("trpc-error-msg", percentEncodeUnprintable(text), ...(error.options.httpHeaders ?? []));
  return { status: error.httpStatus, headers, body };
}

/** The original code, so that a second bridge can restore it. */
export function codeHeaders({ business, code, options, status }: BridgeError): string[] {
  const headers = [business ? "trpc-func-ret" : "trpc-ret", String(code)];
  return options.fromGrpc ? [...headers, "grpc-status", String(numberOfStatus(status))] : headers;
}

/** The failure that the code headers report, if any. */
export function errorOfCodeHeaders(
  headers: Headers,
  message: string,
  options: Partial<BridgeErrorOptions>,
): BridgeError | undefined {
  const ret = Number(headers["trpc-ret"]) | 0;
  const code = ret || Number(headers["trpc-func-ret"]) | 0;
  if (code === 0) return undefined;
  const status = statusOfNumber(Number(headers["grpc-status"]));
  return new BridgeError(code, message, {
    fault: "backend",
    relayed: true,
    business: ret === 0,
    status,
    fromGrpc: status !== undefined,
    ...options,
  });
}

export function statusOfHttpStatus(httpStatus: number): Status {
  return BY_HTTP_STATUS.get(httpStatus) ?? "UNKNOWN";
}

export function errorOfHttpStatus(
  httpStatus: number,
  excerpt: string,
  options: Partial<BridgeErrorOptions>,
): BridgeError {
  const messageWithoutBody = `the backend answered HTTP ${httpStatus}`;
  const message = excerpt === "" ? messageWithoutBody : `${messageWithoutBody}: ${excerpt}`;
  const status = statusOfHttpStatus(httpStatus);
  // As in tRPC-Go's client, the status becomes the business code.
  const known = httpStatus >= 400 && httpStatus < 600;
  return new BridgeError(known ? httpStatus : Code.UpstreamStatus, message, {
    fault: "backend",
    relayed: true,
    business: known,
    status,
    httpStatus: known ? httpStatus : undefined,
    messageWithoutBody,
    ...options,
  });
}
