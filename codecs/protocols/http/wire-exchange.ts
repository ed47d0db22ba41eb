import type { Headers } from "../../core/call.ts";
import type { DialectExchange } from "../../core/dialect.ts";
import type { Formats } from "../../core/formats.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import type { Metadata } from "../../core/metadata.ts";
import type { ListenOptions } from "../../core/protocol.ts";
import { drained, type HttpWire } from "../../transport/http-wire.ts";
import type { HttpCall, ListenerContext } from "./call.ts";
import { addRpcMetadata } from "./metadata.ts";

/** What a dialect gets in place of the wire, which is free to change beneath it. */
export class WireExchange implements DialectExchange {
  readonly verb: string;
  readonly path: string;
  readonly query: string;
  readonly headers: Headers;
  readonly formats: Formats;
  readonly options: ListenOptions;
  readonly lifetime: Lifetime;
  private readonly call: HttpCall;
  private readonly wire: HttpWire;
  /** Node reports a write after the end as an event that nobody listens to, which would end the process. */
  private hasEnded: boolean = false;

  constructor(call: HttpCall, wire: HttpWire, listener: ListenerContext) {
    this.verb = call.verb;
    this.path = call.path;
    this.query = call.query;
    this.headers = call.headers;
    this.formats = listener.context.formats;
    this.options = listener.options;
    this.lifetime = call.lifetime;
    this.call = call;
    this.wire = wire;
  }

  wholeBody(framingBytes?: number): Promise<Buffer> {
    return this.call.http.wholeBody(framingBytes);
  }

  chunks(): AsyncIterable<Buffer> {
    return this.call.http.chunks();
  }

  headersOf(metadata: Metadata): string[] {
    return addRpcMetadata([], metadata);
  }

  respond(status: number, headers: string[], body: Buffer): void {
    if (!this.hasEnded) this.wire.respond(status, this.call.outgoingHead(status, headers), body);
    this.hasEnded = true;
  }

  start(status: number, headers: string[], hold?: boolean): void {
    if (!this.hasEnded) this.wire.start(status, this.call.outgoingHead(status, headers), hold);
  }

  async write(bytes: Buffer): Promise<void> {
    const { lifetime, wire } = this;
    if (lifetime.reason !== undefined) throw lifetime.reason;
    if (!this.hasEnded && !wire.output.write(bytes)) await drained(wire.output, lifetime);
  }

  end(trailers?: string[], lastChunk?: Buffer): void {
    if (!this.hasEnded) this.wire.end(trailers, lastChunk);
    this.hasEnded = true;
  }

  cut(): void {
    if (!this.hasEnded) this.wire.cut();
    this.hasEnded = true;
  }
}
