import type { Socket } from "node:net";
import { Readable } from "node:stream";
import { BridgeError } from "../../../core/error.ts";
import { HEADER_VALUE, lowerCased, mayHoldSecret } from "../../../core/header-lines.ts";
import { Code } from "../../../core/status.ts";
import { memo } from "../../../util/memo.ts";
import { readPastFailedWrites } from "../../net/node-internals.ts";

const AS_STRING_UP_TO_BYTES = 8 * 1024;
const NAME: RegExp = /^[\w!#$%&'*+.^`|~-]+$/;
const MAX_KEPT_LENGTH = 256;
const UNFIT_IN_TARGET: RegExp = /[^\x21-\x7e\x80-\xff]/;
const EXPECTS_BODY: readonly string[] = ["POST", "PUT", "PATCH"];
export const IDEMPOTENT_VERBS: readonly string[] = ["GET", "HEAD", "OPTIONS"];

export interface OutgoingRequest {
  readonly verb: string;
  /** The path and the query. */
  readonly target: string;
  /** Names and values in turn, without hop-by-hop headers. */
  readonly headers: readonly string[];
  readonly body: Buffer | Readable | null;
  /** The request asks to become a WebSocket. */
  readonly upgrade?: boolean;
  /** Gives the trailers. It is called once the body has ended. */
  readonly trailers?: () => readonly string[];
}

/** Whether sending the request twice does no harm, and its body can be read twice. */
export function isRepeatable({ verb, body }: OutgoingRequest): boolean {
  return IDEMPOTENT_VERBS.includes(verb) && !(body instanceof Readable);
}

/** A request in the form in which it is written. The framing is our own, whatever the caller's headers said. */
export class RequestWriter {
  private readonly request: OutgoingRequest;
  private readonly head: string;
  /** The body's length, or undefined for a body that goes in chunks. */
  private readonly length: number | undefined;

  /** Throws for text that would break out of its line. */
  constructor(request: OutgoingRequest) {
    const { verb, target, headers, body, upgrade, trailers } = request;
    if (!NAME.test(verb) || UNFIT_IN_TARGET.test(target))
      throw unwritable("its path or query has a space or a control character");
    let head = `${verb} ${target} HTTP/1.1\r\n`;
    let declared: number | undefined;
    for (let index = 0; index < headers.length; index += 2) {
      const name = headers[index] ?? "";
      const value = headers[index + 1] ?? "";
      if (name.length === 14 && lowerCased(name) === "content-length")
        declared = /^\d{1,15}$/.test(value) ? Number(value) : undefined;
      else head += fieldLine(name, value);
    }
    this.request = request;
    this.length = trailers ? undefined : body === null ? 0 : Buffer.isBuffer(body) ? body.length : declared;
    if (this.length === undefined) head += "transfer-encoding: chunked\r\n";
    else if (this.length > 0 || EXPECTS_BODY.includes(verb)) head += `content-length: ${this.length}\r\n`;
    this.head =
      head + (upgrade ? "connection: upgrade\r\nupgrade: websocket\r\n\r\n" : "connection: keep-alive\r\n\r\n");
  }

  /**
   * Writes the request. Returns undefined if all is written, and else a promise that rejects if the body cannot be sent
   * whole.
   */
  writeTo(socket: Socket): Promise<void> | undefined {
    const { head, length } = this;
    const { body } = this.request;
    // A backend may answer a large request, and close, before it has all of it.
    if (body instanceof Readable || (length ?? 0) > AS_STRING_UP_TO_BYTES) readPastFailedWrites(socket);
    if (body !== null && !Buffer.isBuffer(body)) return this.stream(socket, body);
    if (length === undefined) return this.stream(socket, body === null ? [] : [body]);
    // One string makes one plain write, which costs less than a vectored one.
    if (body === null || length <= AS_STRING_UP_TO_BYTES)
      socket.write(head + (body?.toString("latin1") ?? ""), "latin1");
    else writeAll(socket, head, body, "");
    return undefined;
  }

  private async stream(socket: Socket, body: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    const { length } = this;
    let sent = 0;
    socket.write(this.head, "latin1");
    for await (const chunk of body) {
      sent += chunk.length;
      if (socket.destroyed) return;
      if (sent > (length ?? sent)) break;
      if (length !== undefined) socket.write(chunk);
      else if (chunk.length > 0) writeAll(socket, `${chunk.length.toString(16)}\r\n`, chunk, "\r\n");
      if (socket.writableNeedDrain) await drainedOrClosed(socket);
    }
    if (sent !== (length ?? sent)) throw unwritable("its body is not of the length that it states");
    if (length !== undefined) return;
    const trailers = this.request.trailers?.() ?? [];
    const lines = trailers.map((name, index) => (index % 2 === 0 ? fieldLine(name, trailers[index + 1] ?? "") : ""));
    socket.write(`0\r\n${lines.join("")}\r\n`, "latin1");
  }
}

/** The line that was last written under a name. Most values are the same in request after request. */
interface LastLine {
  readonly isNameFit: boolean;
  /** A secret is not compared with another caller's, as the time that takes could give it away. */
  readonly isKept: boolean;
  value: string | undefined;
  line: string;
}

const lastLineOf: (name: string) => LastLine = memo(
  (name): LastLine => ({ isNameFit: NAME.test(name), isKept: !mayHoldSecret(name), value: undefined, line: "" }),
);

function fieldLine(name: string, value: string): string {
  const last = lastLineOf(name);
  if (last.value === value) return last.line;
  if (!last.isNameFit || !HEADER_VALUE.test(value))
    throw unwritable("a header has a character that HTTP does not allow");
  const line = `${name}: ${value}\r\n`;
  if (last.isKept && value.length <= MAX_KEPT_LENGTH) {
    last.value = value;
    last.line = line;
  }
  return line;
}

function writeAll(socket: Socket, before: string, bytes: Buffer, after: string): void {
  socket.cork();
  socket.write(before, "latin1");
  socket.write(bytes);
  if (after !== "") socket.write(after, "latin1");
  socket.uncork();
}

function drainedOrClosed(socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      socket.off("drain", done).off("close", done);
      resolve();
    };
    socket.on("drain", done).on("close", done);
  });
}

function unwritable(cause: string): BridgeError {
  return new BridgeError(Code.BadRequest, `cannot send the request on: ${cause}`, { fault: "caller" });
}
