import { BridgeError } from "../../../core/error.ts";
import { lowerCased } from "../../../core/header-lines.ts";
import { Code } from "../../../core/status.ts";
import type { HeaderEncoder } from "../hpack/encoder.ts";
import { isWellFormed, sizeOfLines } from "../hpack/field.ts";
import { isOfOneConnection } from "./request-head.ts";

/** At a block of 64 KiB, clients that are built on nghttp2 close the connection, with every call on it. */
const MAX_HEAD_BYTES: number = 63 * 1024;
const EDGE_SPACE: RegExp = /^[ \t]+|(?<![ \t])[ \t]+$/g;

/** Throws if the head cannot be sent. */
export function responseHead(status: number, headers: readonly string[], encoder: HeaderEncoder): string[] {
  // An HTTP/1.1 backend may send any three digits.
  if (status < 100 || status > 599) throw unwritable(`have the status ${status}, which HTTP does not allow`);
  return addResponseFields([":status", status === 200 ? "200" : String(status)], headers, encoder);
}

/** Adds `headers` to `lines` as HTTP/2 wants them, in lower case. Throws if they cannot be sent. */
export function addResponseFields(lines: string[], headers: readonly string[], encoder: HeaderEncoder): string[] {
  if (sizeOfLines(headers) > MAX_HEAD_BYTES) throw unwritable(`are over the limit of ${MAX_HEAD_BYTES} bytes`);
  for (let index = 0; index < headers.length; index += 2) {
    const name = lowerCased(headers[index] ?? "");
    let value = headers[index + 1] ?? "";
    if (name.startsWith(":")) throw unwritable("have a name that HTTP does not allow");
    if (!encoder.knows(name, value)) {
      if (isOfOneConnection(name) || name === "te") continue;
      if (!isWellFormed(name, value)) value = trimmed(name, value);
    }
    lines.push(name, value);
  }
  return lines;
}

/** HTTP/1.1 passes over the space around a value, and HTTP/2 forbids it. */
function trimmed(name: string, value: string): string {
  const inner = value.replace(EDGE_SPACE, "");
  if (!isWellFormed(name, inner)) throw unwritable("have a character that HTTP does not allow");
  return inner;
}

function unwritable(flaw: string): BridgeError {
  return new BridgeError(Code.ReplyUnwritable, `the reply's headers ${flaw}`, { fault: "backend" });
}

let date = { second: 0, text: "" };

/** The value of a Date header, which is made once a second. */
export function currentDate(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== date.second) date = { second, text: new Date(second * 1000).toUTCString() };
  return date.text;
}
