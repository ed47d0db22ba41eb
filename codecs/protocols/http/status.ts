import type { Headers } from "../../core/call.ts";
import { BridgeError, type BridgeErrorOptions, grpcNumberOf, optionsOfGrpcStatus } from "../../core/error.ts";
import { without } from "../../core/header-lines.ts";
import { NO_BYTES } from "../../core/payload.ts";
import type { ListenOptions } from "../../core/protocol.ts";
import { Code, type Status } from "../../core/status.ts";
import type { WholeResponse } from "../../transport/http-wire.ts";
import { percentEncodeUnprintable } from "../../util/percent.ts";

const LONGEST_HEADER_MESSAGE = 512;

/** The statuses for an answer that has no code of its own, as from a proxy or a plain HTTP service. */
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

export function hasNoBody(status: number): boolean {
  return status === 204 || status === 205 || status === 304;
}

/** The response for a status that allows no body, made from the headers that would have gone with one. */
export function withoutBody(status: number, headers: readonly string[]): WholeResponse {
  const bare = without(headers, (name) => /^content-(?:type|length|encoding)$/.test(name));
  return { status, headers: status === 205 ? [...bare, "content-length", "0"] : bare, body: NO_BYTES };
}

/** How a listener words its failures. */
export type ErrorStyle = Pick<ListenOptions, "production" | "errorFormat">;

/** The members of an error's JSON that say what kind of failure it is. */
export function errorKind(error: BridgeError, { errorFormat }: ErrorStyle): object {
  const { code, status } = error;
  return errorFormat === "grpc" ? { code: grpcNumberOf(error) } : { code, status };
}

export function errorJson(error: BridgeError, style: ErrorStyle): string {
  const { details = [] } = error.options;
  return JSON.stringify({ ...errorKind(error, style), message: error.messageFor(style.production), details });
}

export function errorResponse(error: BridgeError, style: ErrorStyle): WholeResponse {
  const body = Buffer.from(errorJson(error, style));
  const headers = ["content-type", "application/json", "content-length", String(body.length), ...codeHeaders(error)];
  // Line breaks are written as in tRPC-Go; the rest that a header cannot hold is escaped as in gRPC.
  const text = error
    .messageFor(style.production)
    .slice(0, LONGEST_HEADER_MESSAGE)
    .replaceAll("\r", "\\r")
    .replaceAll("\n", "\\n");
  headers.push("trpc-error-msg", percentEncodeUnprintable(text), ...(error.options.httpHeaders ?? []));
  return { status: error.httpStatus, headers, body };
}

/** A message for trpc-error-msg as raw UTF-8, which is what tRPC-Go writes there and its HTTP client reads. */
export function rawMessageHeader(text: string): string {
  const line = text.replaceAll("\r", "\\r").replaceAll("\n", "\\n");
  return Buffer.from(line.replace(/\p{Cc}/gu, " ").trim()).toString("latin1");
}

/** The original code, so that a second bridge can restore it. */
export function codeHeaders(error: BridgeError): string[] {
  const { business, code, options } = error;
  const headers = [business ? "trpc-func-ret" : "trpc-ret", String(code)];
  return options.fromGrpc ? [...headers, "grpc-status", String(grpcNumberOf(error))] : headers;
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
  const { status, grpcStatus } = optionsOfGrpcStatus(headers["grpc-status"]);
  return new BridgeError(code, message, {
    fault: "backend",
    relayed: true,
    business: ret === 0,
    status,
    grpcStatus,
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
