import type { MessageStream, StreamReply, UnaryReply } from "../../core/call.ts";
import type { Compressor } from "../../core/format.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import type { Message } from "../../core/payload.ts";
import type { Back, ConnectOptions, Context, Outbound, Transport } from "../../core/protocol.ts";
import { DatagramTransport } from "./datagram-transport.ts";
import { UnaryPool } from "./pool.ts";
import { blamingSnappy } from "./reply.ts";
import { StreamConnection } from "./stream-connection.ts";

const MAX_IDLE_STREAM_CONNECTIONS = 64;

export const trpcBack: Back = {
  name: "trpc",
  streamsByAlias: true,
  takesHttpMetadata: true,
  networks: ["tcp", "udp"],
  serialization: "protobuf",
  carries: (_: Compressor, inStream: boolean): boolean => !inStream,
  connect: (options: ConnectOptions, context: Context): Transport =>
    options.network === "udp" ? new DatagramTransport(options, context) : new TrpcTransport(options, context),
};

class TrpcTransport implements Transport {
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private readonly pool: UnaryPool;
  private readonly idle: Set<StreamConnection> = new Set();
  private readonly busy: Set<StreamConnection> = new Set();
  private closed: boolean = false;

  constructor(options: ConnectOptions, context: Context) {
    this.options = options;
    this.context = context;
    this.pool = new UnaryPool(options, context);
  }

  get connections(): number {
    return this.pool.size + this.idle.size + this.busy.size;
  }

  unary(lifetime: Lifetime, outbound: Outbound, request: Message): Promise<UnaryReply> {
    return blamingSnappy(request, this.pool.send(lifetime, outbound, request));
  }

  stream(lifetime: Lifetime, outbound: Outbound, requests: MessageStream): Promise<StreamReply> {
    const [
      connection = new StreamConnection(this.options, this.context, (each, reusable) => this.keep(each, reusable)),
    ] = this.idle;
    this.idle.delete(connection);
    this.busy.add(connection);
    return connection.open(lifetime, outbound, requests);
  }

  close(): void {
    this.closed = true;
    this.pool.close();
    for (const connection of this.idle) connection.close();
  }

  private keep(connection: StreamConnection, reusable: boolean): void {
    this.busy.delete(connection);
    if (!reusable) this.idle.delete(connection);
    else if (this.closed || this.idle.size >= MAX_IDLE_STREAM_CONNECTIONS) connection.close();
    else this.idle.add(connection);
  }
}
