import { type ServerResponse, STATUS_CODES } from "node:http";
import type { Headers } from "../../core/call.ts";
import { formatHead, pairsOf, valueIn, without } from "../../core/header-lines.ts";
import { reclaim } from "../../core/memory/reclaim.ts";
import { type HttpPeer, type HttpServerState, type HttpWire, LINGER_MS, mayHaveBody } from "../http-wire.ts";
import { flushAtEndOfTurn } from "../net/end-of-turn.ts";
import { type BodySink, closeAfter, type Incoming, joinToHead } from "../net/node-internals.ts";
import { SLICE_BYTES, UnsentResponse } from "./unsent-response.ts";

const AS_STRING_UP_TO_BYTES = 8 * 1024;

export class Http1Wire implements HttpWire {
  readonly verb: string;
  readonly url: string;
  readonly host: string;
  readonly headers: Headers;
  readonly rawHeaders: readonly string[];
  readonly peer: HttpPeer;
  readonly isHttp2: boolean = false;
  readonly body: Incoming;
  readonly output: ServerResponse;
  private readonly state: HttpServerState;

  constructor(request: Incoming, response: ServerResponse, peer: HttpPeer, state: HttpServerState) {
    this.verb = request.method ?? "";
    this.url = request.url ?? "";
    this.headers = request.headers;
    this.host = request.headers.host ?? "";
    this.rawHeaders = request.rawHeaders;
    this.peer = peer;
    this.body = request;
    this.output = response;
    this.state = state;
  }

  get version(): string {
    return `HTTP/${this.body.httpVersion}`;
  }

  get hasBody(): boolean {
    return this.headers["transfer-encoding"] !== undefined || (this.headers["content-length"] ?? "0") !== "0";
  }

  get rawTrailers(): readonly string[] {
    return this.body.rawTrailers;
  }

  divertBody(sink: BodySink): boolean {
    return this.body.divert(sink);
  }

  onLeave(listener: () => void): void {
    const { output } = this;
    output.on("close", () => output.writableFinished || listener());
  }

  inform(status: number, headers: string[]): void {
    if (this.body.httpVersionMinor === 0 || this.output.headersSent) return;
    if (status === 100) this.output.writeContinue();
    else this.output.socket?.write(formatHead(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}`, headers), "latin1");
  }

  respond(status: number, headers: string[], body: Buffer): void {
    this.start(status, headers, true);
    const isSmall = body.length <= AS_STRING_UP_TO_BYTES && mayHaveBody(this.verb, status);
    if (isSmall && joinToHead(this.output, body)) flushAtEndOfTurn(this);
    else this.end(undefined, body);
  }

  /** Ends a small response, whose body is joined to its head. */
  flush(): void {
    this.end();
  }

  start(status: number, headers: string[], deferHead: boolean = false): void {
    if (this.state.closing || this.peer.surplus) closeAfter(this.output);
    // Node throws at a Trailer header in a response that has no chunks.
    const isUnkept = valueIn(headers, "trailer") !== undefined && !this.isChunked(status, headers);
    this.output.writeHead(status, isUnkept ? without(headers, (name) => name === "trailer") : headers);
    if (!deferHead) this.output.write("", "latin1");
  }

  end(trailers?: string[], lastChunk?: Buffer): void {
    const { output, body } = this;
    if (trailers !== undefined && trailers.length > 0) output.addTrailers(pairsOf(trailers));
    const isLarge = lastChunk !== undefined && lastChunk.length > SLICE_BYTES;
    if (!isLarge) output.end(lastChunk);
    if (isLarge || output.writableLength > 0) {
      const unsent = new UnsentResponse(output, this.peer.memory, this.state.options.idleMs);
      if (isLarge) unsent.end(lastChunk);
    }
    if (body.complete || !this.hasBody) return;
    const { socket } = body;
    const timer = setTimeout(() => body.complete || socket?.destroySoon(), LINGER_MS).unref();
    // A reader that has stopped halfway would keep the rest from flowing, and the next request from being read.
    body
      .unpipe()
      .removeAllListeners("readable")
      .on("data", ({ length }: Buffer) => reclaim(length))
      .on("end", () => clearTimeout(timer))
      .resume();
  }

  cut(): void {
    // What was written still goes out; only the end of the body is missing.
    const { socket } = this.output;
    if (socket === null || socket.writableLength > 0) this.output.destroy();
    else socket.destroySoon();
  }

  private isChunked(status: number, headers: readonly string[]): boolean {
    return (
      mayHaveBody(this.verb, status) &&
      this.body.httpVersionMinor > 0 &&
      valueIn(headers, "content-length") === undefined
    );
  }
}
