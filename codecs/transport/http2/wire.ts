import { constants, type IncomingHttpHeaders, type OutgoingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import type { Headers } from "../../core/call.ts";
import { type HttpPeer, type HttpWire, LINGER_MS } from "../http-wire.ts";
import { onHttp2Trailers, UNDATED_WITH_TRAILERS } from "../net/node-internals.ts";
import { http2Headers } from "./head.ts";

const WATCH_FROM_BYTES = 16 * 1024;

/** Node throws on any use of a stream that its peer has reset, so each method looks first. */
export class Http2Wire implements HttpWire {
  readonly verb: string;
  readonly url: string;
  readonly host: string;
  readonly headers: Headers;
  readonly rawHeaders: readonly string[];
  readonly peer: HttpPeer;
  readonly hasBody: boolean;
  readonly isHttp2: boolean = true;
  readonly body: ServerHttp2Stream;
  readonly output: ServerHttp2Stream;
  rawTrailers: readonly string[] = [];
  private readonly idleMs: number;
  private trailers: OutgoingHttpHeaders | undefined = undefined;
  private ended: boolean = false;

  constructor(
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    rawHeaders: readonly string[],
    peer: HttpPeer,
    idleMs: number,
  ) {
    this.idleMs = idleMs;
    this.verb = headers[":method"] ?? "";
    this.url = headers[":path"] ?? "";
    this.host = headers[":authority"] ?? headers.host ?? "";
    this.headers = headers;
    this.rawHeaders = rawHeaders;
    this.peer = peer;
    this.hasBody = !stream.endAfterHeaders;
    this.body = stream;
    this.output = stream;
    stream.on("error", ignore);
    if (headers.trailer === undefined) return;
    onHttp2Trailers(stream, (lines) => {
      this.rawTrailers = lines;
    });
  }

  private get gone(): boolean {
    return this.output.destroyed || this.output.closed;
  }

  get version(): string {
    return "HTTP/2.0";
  }

  onLeave(listener: () => void): void {
    // "aborted" comes before the body's "end", which a reset would otherwise pass off as a half close.
    const check = (): void => {
      if (!this.ended) listener();
    };
    this.output.on("aborted", check).on("close", check);
  }

  inform(status: number, headers: string[]): void {
    if (!this.gone && !this.output.headersSent) this.output.additionalHeaders(headOf(status, headers));
  }

  respond(status: number, headers: string[], body: Buffer): void {
    if (this.gone) return;
    const endStream = body.length === 0 || this.verb === "HEAD";
    this.output.respond(headOf(status, headers), { endStream });
    this.finish(endStream ? undefined : body);
  }

  start(status: number, headers: string[]): void {
    if (this.gone) return;
    const { output } = this;
    output.respond(headOf(status, headers), UNDATED_WITH_TRAILERS);
    output.on("wantTrailers", () => {
      try {
        output.sendTrailers(this.trailers ?? {});
      } catch {
        this.cut();
      }
    });
  }

  end(trailers: string[] = [], lastChunk?: Buffer): void {
    this.trailers = http2Headers(trailers);
    if (!this.gone) this.finish(lastChunk);
  }

  cut(): void {
    // close() would first end the body in the ordinary way.
    this.output.destroy(new Error("the response was cut"));
  }

  private finish(lastChunk: Buffer | undefined): void {
    const { output } = this;
    this.ended = true;
    if (!output.writableEnded) output.end(lastChunk);
    // A caller that does not read would keep the response in memory for good.
    if (output.writableLength > WATCH_FROM_BYTES) output.setTimeout(this.idleMs, () => this.cut());
    if (output.readableEnded || !this.hasBody) return;
    // A caller that is still sending is told to stop, once it has the whole response.
    const timer = setInterval(
      () => output.writableFinished && output.close(constants.NGHTTP2_NO_ERROR),
      LINGER_MS,
    ).unref();
    output
      .unpipe()
      .on("close", () => clearInterval(timer))
      .resume();
  }
}

function headOf(status: number, headers: string[]): OutgoingHttpHeaders {
  const head = http2Headers(headers);
  head[":status"] = status;
  return head;
}

function ignore(): void {}
