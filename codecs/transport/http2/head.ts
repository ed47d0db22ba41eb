import type { OutgoingHttpHeaders } from "node:http2";
import { BridgeError } from "../../core/error.ts";
import { recordOf } from "../../core/header-lines.ts";
import { Code } from "../../core/status.ts";
import { HTTP2_SINGLE_VALUED } from "../net/node-internals.ts";

/** At a block of 64 KiB Node closes the connection, with every call on it. The rest is room for Node's own headers. */
const MAX_BLOCK_BYTES: number = 63 * 1024;
/** What HTTP/2 counts for each header, besides its text. */
const HEADER_OVERHEAD_BYTES = 32;

/** A response's head or trailers as node:http2 takes them. Throws if they are too large. */
export function http2Headers(lines: readonly string[]): OutgoingHttpHeaders {
  let size = (lines.length / 2) * HEADER_OVERHEAD_BYTES;
  for (const text of lines) size += text.length;
  if (size > MAX_BLOCK_BYTES) {
    const message = `the reply's headers are over the limit of ${MAX_BLOCK_BYTES} bytes`;
    throw new BridgeError(Code.ReplyUnwritable, message, { fault: "backend" });
  }
  const record = recordOf(lines);
  for (const name in record) {
    const value = record[name];
    if (typeof value === "object" && HTTP2_SINGLE_VALUED.has(name)) record[name] = value.join(", ");
  }
  return record;
}
