import type { IncomingMessage, ServerResponse } from "node:http";
import { type BridgeError, badRequest, requestTooLarge } from "../error.ts";
import { querySerializer } from "../form/serializer.ts";
import type { Formats } from "../formats.ts";
import type { Lifetime } from "../lifetime.ts";
import { type Message, message, type PendingMessage } from "../payload.ts";
import { correctedSerializer, requestCompressor, requestSerializer } from "./negotiation.ts";

export const METHOD_NOT_ALLOWED = 405;
export const RPC_VERBS: readonly string[] = ["GET", "POST", "PUT", "PATCH", "DELETE"];

export interface BodySource {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly query: string;
  readonly lifetime: Lifetime;
}

/** The message of an HTTP request: the query of a GET, or else the body. */
export class RequestBody implements PendingMessage {
  readonly kind = "pending" as const;
  private readonly source: BodySource;
  private readonly formats: Formats;
  private readonly maxBytes: number;

  constructor(source: BodySource, formats: Formats, maxBytes: number) {
    this.source = source;
    this.formats = formats;
    this.maxBytes = maxBytes;
  }

  read(): Promise<Message> {
    return new Promise((resolve, reject) => {
      const { request, query } = this.source;
      const { method = "", headers } = request;
      if (method === "GET") {
        resolve(message(Buffer.from(query, "latin1"), querySerializer));
        return;
      }
      if (!RPC_VERBS.includes(method))
        throw badRequest(`a method is called with POST or GET, not ${method}`, METHOD_NOT_ALLOWED);
      const serializer = requestSerializer(headers["content-type"], this.formats);
      const compressor = requestCompressor(headers["content-encoding"], this.formats);
      this.gather((bytes) => resolve(message(bytes, correctedSerializer(serializer, bytes), compressor)), reject);
    });
  }

  private gather(done: (bytes: Buffer) => void, failed: (error: BridgeError) => void): void {
    const { request, response, lifetime } = this.source;
    if (Number(request.headers["content-length"]) > this.maxBytes) throw this.tooLarge();
    if (request.headers.expect !== undefined) response.writeContinue();
    let chunks: Buffer[] = [];
    let size = 0;
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size <= this.maxBytes) chunks.push(chunk);
      else if (size - chunk.length <= this.maxBytes) {
        chunks = [];
        failed(this.tooLarge());
      }
    });
    request.on("end", () => done(chunks.length === 1 && chunks[0] !== undefined ? chunks[0] : Buffer.concat(chunks)));
    lifetime.onAbort({ abort: failed });
  }

  private tooLarge(): BridgeError {
    return requestTooLarge(`the request's body is over the limit of ${this.maxBytes} bytes`);
  }
}
