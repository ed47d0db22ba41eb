import { type MessageStream, type StreamReply, type UnaryReply, unaryReply } from "../../core/call.ts";
import { BridgeError, badRequest } from "../../core/error.ts";
import type { Compressor, Format } from "../../core/format.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import { MessageQueue } from "../../core/memory/message-queue.ts";
import { type Metadata, SharedMetadata } from "../../core/metadata.ts";
import { type Message, NO_BYTES } from "../../core/payload.ts";
import {
  type Back,
  type ConnectOptions,
  type Context,
  type Outbound,
  type Transport,
  UNIX_SOCKET,
} from "../../core/protocol.ts";
import { querySerializer } from "../../formats/form/serializer.ts";
import type { Stream } from "../../transport/http2/stream.ts";
import { formatAddress } from "../../transport/net/address.ts";
import { addRpcMetadata } from "../http/metadata.ts";
import { hasHttpName } from "../http/negotiation.ts";
import { backendPath } from "../http/path.ts";
import { contentTypeOf } from "./content-type.ts";
import { GrpcExchange, type GrpcExchangeOptions } from "./exchange.ts";
import { encodeMessage } from "./frames.ts";
import { SessionPool } from "./pool.ts";
import { grpcError } from "./status.ts";

const ACCEPTED_ENCODINGS = "identity,gzip,deflate";
const linesOfShared: WeakMap<Metadata, readonly string[]> = new WeakMap();

export const grpcBack: Back = {
  name: "grpc",
  streamsEveryCall: true,
  takesHttpMetadata: true,
  refusesQueries: true,
  lowerCaseKeys: true,
  hasGrpcServices: true,
  serialization: "protobuf",
  carries: hasHttpName,
  connect: (options: ConnectOptions, context: Context): Transport => new GrpcTransport(options, context),
};

class GrpcTransport implements Transport {
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private readonly pool: SessionPool;
  private readonly address: string;
  private readonly scheme: string;
  private readonly authority: string;

  constructor(options: ConnectOptions, context: Context) {
    this.options = options;
    this.context = context;
    this.pool = new SessionPool(options);
    this.address = formatAddress(options.address);
    this.scheme = options.tls === undefined ? "http" : "https";
    this.authority = authorityOf(options);
  }

  get connections(): number {
    return this.pool.size;
  }

  unary(lifetime: Lifetime, outbound: Outbound, request: Message): Promise<UnaryReply> {
    return new Promise((resolve, reject) => {
      const options = this.exchangeOptions(lifetime, outbound, request);
      this.pool.admit(new UnaryExchange(options, request, resolve, reject));
    });
  }

  stream(
    lifetime: Lifetime,
    outbound: Outbound,
    requests: MessageStream,
    compressor: Compressor | undefined,
  ): Promise<StreamReply> {
    return new Promise((resolve, reject) => {
      const options = this.exchangeOptions(lifetime, outbound, { serializer: requests.serializer, compressor });
      this.pool.admit(new StreamExchange(options, requests, resolve, reject));
    });
  }

  watch(onDisconnect: () => void): void {
    this.pool.watchers.add(onDisconnect);
  }

  close(): void {
    this.pool.close();
  }

  private exchangeOptions(
    lifetime: Lifetime,
    { path, envelope, host = this.authority }: Outbound,
    { serializer, compressor }: Format,
  ): GrpcExchangeOptions {
    if (serializer === querySerializer)
      throw badRequest("a query needs the method's schema to become a gRPC message; send a POST");
    const headers = [":method", "POST", ":scheme", this.scheme, ":authority", host, ":path", backendPath(path)];
    headers.push(
      "content-type",
      contentTypeOf(serializer),
      "te",
      "trailers",
      "grpc-accept-encoding",
      ACCEPTED_ENCODINGS,
    );
    if (compressor?.httpName !== undefined) headers.push("grpc-encoding", compressor.httpName);
    addMetadata(headers, envelope.metadata);
    const { maxReplyBytes } = this.options;
    return { lifetime, headers, serializer, formats: this.context.formats, maxReplyBytes, address: this.address };
  }
}

function addMetadata(headers: string[], metadata: Metadata): void {
  if (!(metadata instanceof SharedMetadata)) return void addRpcMetadata(headers, metadata);
  let lines = linesOfShared.get(metadata);
  if (lines === undefined) {
    lines = addRpcMetadata([], metadata);
    linesOfShared.set(metadata, lines);
  }
  headers.push(...lines);
}

function authorityOf({ address: { host, port }, hostName, tls }: ConnectOptions): string {
  if (tls?.serverName !== undefined && tls.serverName !== hostName) return tls.serverName;
  return port === UNIX_SOCKET ? "localhost" : formatAddress({ host: hostName ?? host, port });
}

class UnaryExchange extends GrpcExchange {
  private readonly request: Message;
  private readonly resolve: (reply: UnaryReply) => void;
  private readonly reject: (error: BridgeError) => void;
  private reply: Message | undefined = undefined;

  constructor(
    options: GrpcExchangeOptions,
    request: Message,
    resolve: UnaryExchange["resolve"],
    reject: UnaryExchange["reject"],
  ) {
    super(options);
    this.request = request;
    this.resolve = resolve;
    this.reject = reject;
  }

  protected send(stream: Stream): void {
    // The frame is a copy of the request.
    if (this.lifetime.memory.add(this.request.bytes.length)) stream.write(encodeMessage(this.request), true);
  }

  protected onHead(): void {}

  protected onMessage(message: Message): void {
    if (this.reply !== undefined)
      this.finish(grpcError("UNIMPLEMENTED", "the backend sent several messages for a unary call"));
    this.reply = message;
  }

  protected onEnd(error: BridgeError | undefined): void {
    if (error === undefined && this.reply !== undefined)
      this.resolve(unaryReply(this.reply, this.metadata, this.trailers));
    else this.reject(error ?? grpcError("UNIMPLEMENTED", "the backend sent no message for a unary call"));
  }
}

class StreamExchange extends GrpcExchange {
  private readonly requests: MessageStream;
  private readonly resolve: (reply: StreamReply) => void;
  private readonly reject: (error: BridgeError) => void;
  private readonly replies: MessageQueue;

  constructor(
    options: GrpcExchangeOptions,
    requests: MessageStream,
    resolve: StreamExchange["resolve"],
    reject: StreamExchange["reject"],
  ) {
    super(options);
    this.requests = requests;
    this.resolve = resolve;
    this.reject = reject;
    this.replies = new MessageQueue(this.lifetime, () => this.replies.length === 0 && this.stream?.resume());
  }

  protected send(stream: Stream): void {
    this.sendRequests(stream).catch(
      (thrown: unknown) => this.finished || this.lifetime.abort(BridgeError.from(thrown)),
    );
  }

  protected onHead(): void {
    this.resolve({ kind: "stream", metadata: this.metadata, messages: this.replies, trailers: () => this.trailers });
  }

  protected onMessage(message: Message): void {
    this.replies.push(message);
    this.stream?.pause();
  }

  protected onEnd(error: BridgeError | undefined): void {
    this.replies.close(error);
    if (error === undefined) this.onHead();
    else this.reject(error);
  }

  private async sendRequests(stream: Stream): Promise<void> {
    for await (const message of this.requests.messages) {
      if (this.finished) return;
      if (stream.write(encodeMessage(message), false)) continue;
      const { memory } = this.lifetime;
      memory.carry(message.bytes.length);
      await new Promise<void>((sent) => stream.whenSent(sent));
      memory.release(message.bytes.length);
    }
    if (this.lifetime.reason === undefined) stream.write(NO_BYTES, true);
  }
}
