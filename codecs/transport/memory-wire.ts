import { Readable, Writable } from "node:stream";
import type { Headers } from "../core/call.ts";
import { replyTooLarge } from "../core/error.ts";
import { recordOf } from "../core/header-lines.ts";
import type { Charge } from "../core/memory/charge.ts";
import type { HttpPeer, HttpWire } from "./http-wire.ts";

export interface MemoryRequest {
  readonly verb: string;
  readonly url: string;
  readonly host: string;
  readonly headers: readonly string[];
  readonly body: Buffer;
  readonly peer: HttpPeer;
  readonly maxReplyBytes: number;
  /** Is charged for the response. */
  readonly memory?: Charge;
}

export interface MemoryResponse {
  readonly status: number;
  readonly headers: string[];
  readonly body: Buffer;
}

/** A request that this process makes of itself, with no socket between. */
export class MemoryWire implements HttpWire {
  readonly verb: string;
  readonly url: string;
  readonly host: string;
  readonly headers: Headers;
  readonly rawHeaders: readonly string[];
  readonly peer: HttpPeer;
  readonly hasBody: boolean;
  readonly isHttp2: boolean = false;
  readonly version: string = "HTTP/1.1";
  readonly body: Readable;
  readonly rawTrailers: readonly string[] = [];
  readonly output: Writable;
  /** Rejects if the response is cut, or too large. */
  readonly response: Promise<MemoryResponse>;
  private head: Omit<MemoryResponse, "body"> = { status: 0, headers: [] };

  constructor({ verb, url, host, headers, body, peer, maxReplyBytes, memory }: MemoryRequest) {
    this.verb = verb;
    this.url = url;
    this.host = host;
    this.headers = recordOf(headers);
    this.rawHeaders = headers;
    this.peer = peer;
    this.hasBody = body.length > 0;
    this.body = Readable.from([body]);
    const chunks: Buffer[] = [];
    let size = 0;
    this.output = new Writable({
      write(chunk: Buffer, _, done): void {
        chunks.push(chunk);
        size += chunk.length;
        memory?.add(chunk.length);
        done(size > maxReplyBytes ? replyTooLarge(maxReplyBytes) : null);
      },
    });
    this.response = new Promise((resolve, reject) => {
      this.output.on("finish", () => resolve({ ...this.head, body: Buffer.concat(chunks) })).on("error", reject);
    });
  }

  onLeave(listener: () => void): void {
    this.output.on("error", listener);
  }

  inform(): void {}

  respond(status: number, headers: string[], body: Buffer): void {
    this.start(status, headers);
    this.end(undefined, body);
  }

  start(status: number, headers: string[]): void {
    this.head = { status, headers };
  }

  end(_trailers?: string[], lastChunk?: Buffer): void {
    this.output.end(lastChunk);
  }

  cut(): void {
    this.output.destroy(new Error("the response was cut"));
  }
}
