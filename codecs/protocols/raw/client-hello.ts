import type { Socket } from "node:net";
import { NO_BYTES } from "../../core/payload.ts";

/** Reads the server name from the start of a TLS handshake (RFC 8446, 4.1.2; RFC 6066, 3), taking no part in it. */

const HELLO_TIMEOUT_MS = 10_000;
/** With post-quantum key shares, a hello has about 2 kB. */
const MAX_HELLO_BYTES = 32 * 1024;
const HANDSHAKE_RECORD = 22;
const RECORD_PREFIX_BYTES = 5;
const CLIENT_HELLO = 1;
const MESSAGE_PREFIX_BYTES = 4;
const VERSION_AND_RANDOM_BYTES = 34;
const SERVER_NAME_EXTENSION = 0;

/** Leaves the socket paused, with all that was read put back. Rejects if what comes is no hello. */
export function peekServerName(socket: Socket, idleMs: number): Promise<string> {
  const reader = new HelloReader();
  const chunks: Buffer[] = [];
  return new Promise<string>((resolve, reject) => {
    const timer = setTimeout(() => fail(new Error("no hello came in time")), Math.min(idleMs, HELLO_TIMEOUT_MS));
    const stop = (): void => {
      clearTimeout(timer);
      socket.pause().off("data", read).off("end", ended).off("close", ended);
    };
    const fail = (cause: unknown): void => {
      stop();
      reject(cause);
    };
    const ended = (): void => fail(new Error("the connection ended before its hello"));
    const read = (chunk: Buffer): void => {
      try {
        chunks.push(chunk);
        const name = reader.push(chunk);
        if (name === undefined) return;
        stop();
        socket.unshift(Buffer.concat(chunks));
        resolve(name);
      } catch (thrown) {
        fail(thrown);
      }
    };
    socket.on("data", read).on("end", ended).on("close", ended);
  });
}

/** A hello may be spread over any number of records, and those over any number of chunks. */
export class HelloReader {
  private unread: Buffer = NO_BYTES;
  private hello: Buffer = NO_BYTES;
  private received: number = 0;

  /** The name in lower case, "" if the hello has none, or undefined until it is whole. Throws if it is no hello. */
  push(chunk: Buffer): string | undefined {
    this.unread = Buffer.concat([this.unread, chunk]);
    for (let record = this.nextRecord(); record !== undefined; record = this.nextRecord()) {
      this.hello = Buffer.concat([this.hello, record]);
      const { hello } = this;
      if (hello[0] !== CLIENT_HELLO) throw new Error("the handshake does not start with a hello");
      if (hello.length >= MESSAGE_PREFIX_BYTES && hello.length >= MESSAGE_PREFIX_BYTES + hello.readUIntBE(1, 3))
        return serverNameIn(new HelloCursor(hello.subarray(1)).vector(3));
    }
    return undefined;
  }

  private nextRecord(): Buffer | undefined {
    const { unread } = this;
    if (unread.length > 0 && unread[0] !== HANDSHAKE_RECORD) throw new Error("the first bytes are not a TLS handshake");
    if (unread.length < RECORD_PREFIX_BYTES) return undefined;
    const end = RECORD_PREFIX_BYTES + unread.readUInt16BE(3);
    if (this.received + end > MAX_HELLO_BYTES) throw new Error(`the hello is over ${MAX_HELLO_BYTES} bytes`);
    if (unread.length < end) return undefined;
    this.received += end;
    this.unread = unread.subarray(end);
    return unread.subarray(RECORD_PREFIX_BYTES, end);
  }
}

function serverNameIn(hello: HelloCursor): string {
  hello.take(VERSION_AND_RANDOM_BYTES);
  hello.vector(1); // The session's id
  hello.vector(2); // Cipher suites
  hello.vector(1); // Compression methods
  const extensions = hello.rest.length === 0 ? hello : hello.vector(2);
  while (extensions.rest.length > 0) {
    const type = extensions.number(2);
    const content = extensions.vector(2);
    if (type !== SERVER_NAME_EXTENSION) continue;
    const names = content.vector(2);
    names.take(1); // The kind of name, of which there is only one
    const name = names.vector(2).rest.toString("latin1");
    if (!/^[\w.-]{1,255}$/.test(name)) throw new Error("the server name is not a host name");
    return name.toLowerCase();
  }
  return "";
}

class HelloCursor {
  rest: Buffer;

  constructor(bytes: Buffer) {
    this.rest = bytes;
  }

  take(count: number): Buffer {
    if (count > this.rest.length) throw new Error("a part of the hello runs past its end");
    const taken = this.rest.subarray(0, count);
    this.rest = this.rest.subarray(count);
    return taken;
  }

  number(size: number): number {
    return this.take(size).readUIntBE(0, size);
  }

  /** Bytes that follow their own length. */
  vector(lengthSize: number): HelloCursor {
    return new HelloCursor(this.take(this.number(lengthSize)));
  }
}
