import type { BridgeError } from "../error.ts";

const LONGEST_HEADER_MESSAGE = 512;

export interface ErrorResponse {
  readonly status: number;
  /** Names and values in turn. */
  readonly headers: string[];
  readonly body: Buffer;
}

export function errorResponse(error: BridgeError, production: boolean): ErrorResponse {
  const { code, status, httpStatus } = error;
  const message = production ? error.message : error.fullMessage;
  const body = Buffer.from(JSON.stringify({ code, status, message, details: [] }));
  const headers = ["content-type", "application/json", "content-length", String(body.length)];
  headers.push(error.business ? "trpc-func-ret" : "trpc-ret", String(code), "trpc-error-msg", headerSafe(message));
  return { status: httpStatus, headers, body };
}

/** Line breaks are written as in tRPC-Go; the rest that a header cannot hold is percent-encoded, as in gRPC. */
function headerSafe(message: string): string {
  return message
    .slice(0, LONGEST_HEADER_MESSAGE)
    .replaceAll("\r", "\\r")
    .replaceAll("\n", "\\n")
    .replace(/[^\x20-\x24\x26-\x7e]+/g, (text) =>
      Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&"),
    );
}
