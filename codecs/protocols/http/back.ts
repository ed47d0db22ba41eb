import { Readable } from "node:stream";
import { type Call, type HttpReply, type HttpRequest, type UnaryReply, unaryReply } from "../../core/call.ts";
import { BridgeError, messageOf, unreadableReply } from "../../core/error.ts";
import { recordOf, valueIn, without } from "../../core/header-lines.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import { type Metadata, withoutEchoes } from "../../core/metadata.ts";
import { type Message, message, NO_BYTES } from "../../core/payload.ts";
import {
  type Back,
  type ConnectOptions,
  type Context,
  type Outbound,
  type RelayOptions,
  type Transport,
  UNIX_SOCKET,
} from "../../core/protocol.ts";
import { querySerializer } from "../../formats/form/serializer.ts";
import { Http1Exchange } from "../../transport/http1/client/exchange.ts";
import { Http1Pool } from "../../transport/http1/client/pool.ts";
import { type OutgoingRequest, RequestWriter } from "../../transport/http1/client/request.ts";
import { formatAddress } from "../../transport/net/address.ts";
import { envelopeHeaders, nameHeaders } from "./envelope.ts";
import { DEFAULT_FORWARD_HEADERS, EVERY_HEADER, forwardFilterOf, type HeaderFilter } from "./header-filter.ts";
import { addMetadataHeaders, metadataOfResponse } from "./metadata.ts";
import { hasHttpName, requestFormat } from "./negotiation.ts";
import { backendPath } from "./path.ts";
import { errorOfCodeHeaders, errorOfHttpStatus } from "./status.ts";

const EXCERPT_BYTES = 200;
const CALL_HEADERS: RegExp = /^trpc[-_.](?:caller|callee|timeout)$/;

/** Plain HTTP, under tRPC-Gateway's name for it. */
export const plainHttpBack: Back = {
  name: "fasthttp",
  relaysTo: "web",
  serialization: "json",
  carries: hasHttpName,
  connect: (options: ConnectOptions, context: Context): Transport => new HttpTransport(options, context, false),
};

/** A tRPC service that is served over HTTP. */
export const trpcOverHttpBack: Back = {
  name: "http",
  relaysTo: "trpc",
  serialization: "json",
  carries: hasHttpName,
  connect: (options: ConnectOptions, context: Context): Transport => new HttpTransport(options, context, true),
};

class HttpTransport implements Transport {
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private readonly speaksTrpc: boolean;
  private readonly ownHost: string;
  private readonly pool: Http1Pool;

  constructor(options: ConnectOptions, context: Context, speaksTrpc: boolean) {
    this.options = options;
    this.context = context;
    this.speaksTrpc = speaksTrpc;
    this.pool = new Http1Pool(options);
    this.ownHost = hostHeaderOf(options);
  }

  get connections(): number {
    return this.pool.size;
  }

  async relay(call: Call, request: HttpRequest, options: RelayOptions): Promise<HttpReply> {
    let headers = request.endToEndHeaders();
    headers.push("host", (options.preserveHost && call.host) || this.ownHost);
    if (options.names !== undefined) {
      const budgetMs = options.hasDefaultLimit && !this.speaksTrpc ? 0 : call.lifetime.remainingMs();
      headers = without(headers, (name) => CALL_HEADERS.test(name));
      headers.push(...nameHeaders(options.names), "trpc-timeout", String(budgetMs));
    } else if (this.speaksTrpc) headers = withBudget(headers, call.lifetime.remainingMs());
    const source = options.holdRequest ? request.wholeBody() : request.body();
    const body = source instanceof Promise ? await source : source;
    if (body instanceof Readable) options.onUpload(body);
    const { path = call.path } = options;
    const target = call.query === "" ? path : `${path}?${call.query}`;
    const trailers = call.headers.trailer === undefined ? undefined : () => request.trailers();
    const outgoing = { verb: call.verb, target, headers, body, upgrade: request.upgrade, trailers };
    return this.send(call.lifetime, outgoing, options.holdResponse, request);
  }

  async unary(
    lifetime: Lifetime,
    { path, envelope, replyHeaders = DEFAULT_FORWARD_HEADERS, host = this.ownHost }: Outbound,
    { bytes, serializer, compressor }: Message,
  ): Promise<UnaryReply> {
    const headers = withBudget(
      ["host", host, ...(this.speaksTrpc ? envelopeHeaders(envelope) : [])],
      lifetime.remainingMs(),
    );
    addMetadataHeaders(headers, envelope.metadata, EVERY_HEADER);
    const isQuery = serializer === querySerializer;
    if (!isQuery) headers.push("content-type", serializer.contentTypes[0] ?? "application/octet-stream");
    if (compressor?.httpName !== undefined) headers.push("content-encoding", compressor.httpName);
    const request = isQuery
      ? { verb: "GET", target: `${backendPath(path)}?${bytes.toString("latin1")}`, body: null }
      : { verb: "POST", target: backendPath(path), body: bytes };
    const response = await this.send(lifetime, { ...request, headers }, true, undefined);
    return this.replyOf(response, envelope.metadata, forwardFilterOf(replyHeaders));
  }

  close(): void {
    this.pool.close();
  }

  /** The code headers count before the status: tRPC-Go answers most errors with 200. */
  private replyOf({ status, headers: lines, body }: HttpReply, sent: Metadata, filter: HeaderFilter): UnaryReply {
    const headers = recordOf(lines);
    const bytes = Buffer.isBuffer(body) ? body : NO_BYTES;
    try {
      const metadata = withoutEchoes(metadataOfResponse(headers, filter), sent);
      const error = errorOfCodeHeaders(
        headers,
        Buffer.from(valueIn(lines, "trpc-error-msg") ?? "", "latin1").toString(),
        { metadata },
      );
      if (error !== undefined) throw error;
      if (status >= 300) throw errorOfHttpStatus(status, bytes.toString("utf8", 0, EXCERPT_BYTES).trim(), { metadata });
      // Services that do not bother with a type answer JSON as text.
      const typed = /^text\/plain/i.test(String(headers["content-type"]))
        ? { ...headers, "content-type": undefined }
        : headers;
      const { serializer, compressor } = requestFormat(typed, this.context.formats);
      return unaryReply(message(bytes, serializer, compressor), metadata);
    } catch (thrown) {
      throw thrown instanceof BridgeError && thrown.fault === "backend" ? thrown : unreadableReply(messageOf(thrown));
    }
  }

  private send(
    lifetime: Lifetime,
    request: OutgoingRequest,
    hold: boolean,
    informed: HttpRequest | undefined,
  ): Promise<HttpReply> {
    return new Promise((resolve, reject) => {
      const writer = new RequestWriter(request);
      const bufferUpToBytes = hold ? this.options.maxReplyBytes : undefined;
      const exchange = new Http1Exchange({
        request,
        writer,
        bufferUpToBytes,
        memory: lifetime.memory,
        informed,
        resolve,
        reject,
      });
      lifetime.onAbort(exchange);
      if (lifetime.reason === undefined) this.pool.send(exchange);
    });
  }
}

export function hostHeaderOf({ address, hostName, tls }: ConnectOptions): string {
  if (address.port === UNIX_SOCKET) return "localhost";
  const host = formatAddress({ host: hostName ?? address.host, port: address.port });
  return address.port === (tls ? 443 : 80) ? host.replace(/:\d+$/, "") : host;
}

function withBudget(headers: string[], budgetMs: number): string[] {
  return budgetMs === 0
    ? headers
    : [...without(headers, (name) => name === "trpc-timeout"), "trpc-timeout", String(budgetMs)];
}
