import type { UnaryReply } from "../../core/call.ts";
import { backendOverloaded } from "../../core/error.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import type { Message } from "../../core/payload.ts";
import type { ConnectOptions, Context, Outbound } from "../../core/protocol.ts";
import { type ConnectionOwner, UnaryConnection } from "./connection.ts";
import { type MethodRecord, PendingCall } from "./exchange.ts";
import { unwritableRequest } from "./reply.ts";
import { RequestNames } from "./unary.ts";

/** Quick calls share this many connections, which lets the writes of one tick be joined. */
const SHARED_CONNECTIONS = 2;
/** Without a schema, callers choose the method names, so their records are bounded. */
const MAX_METHOD_RECORDS = 4096;
/** Per connection. A backend that has stopped reading is refused more calls, rather than queued for. */
const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;

const DEFAULT_MAX_CONNECTIONS = 32;

/**
 * The connections that carry unary calls to one tRPC server. A Go service that has any streaming method answers each
 * connection's calls one by one, so a call that may be slow gets a connection to itself while there
 * are any to spare, and only methods that have proved quick are multiplexed from the start.
 */
export class UnaryPool implements ConnectionOwner {
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private readonly methods: Map<string, MethodRecord> = new Map();
  private connections: UnaryConnection[] = [];
  private closed: boolean = false;

  constructor(options: ConnectOptions, context: Context) {
    this.options = options;
    this.context = context;
  }

  get size(): number {
    return this.connections.length;
  }

  send(lifetime: Lifetime, outbound: Outbound, payload: Message): Promise<UnaryReply> {
    return new Promise((resolve, reject) => {
      const exchange = new PendingCall(lifetime, outbound.envelope, payload, this.recordOf(outbound), resolve, reject);
      lifetime.onAbort(exchange);
      if (lifetime.reason === undefined) this.assign(exchange);
    });
  }

  assign(exchange: PendingCall): void {
    const now = performance.now();
    const connection = this.choose(exchange.slow, now);
    if (connection.writeBuffer.backlog > MAX_BACKLOG_BYTES) {
      exchange.reject(backendOverloaded());
      return;
    }
    try {
      connection.send(exchange, now);
    } catch (thrown) {
      exchange.reject(unwritableRequest(thrown));
    }
    if (this.closed) connection.retire();
  }

  forget(connection: UnaryConnection): void {
    this.connections = this.connections.filter((each) => each !== connection);
  }

  close(): void {
    this.closed = true;
    for (const connection of this.connections) connection.retire();
  }

  private choose(slow: boolean, now: number): UnaryConnection {
    let leastLoaded: UnaryConnection | undefined;
    let shareable = 0;
    for (const connection of this.connections) {
      if (connection.load === 0) return connection;
      if (slow || connection.isBusy(now)) continue;
      if (leastLoaded === undefined || connection.load < leastLoaded.load) leastLoaded = connection;
      if (++shareable === SHARED_CONNECTIONS) return leastLoaded;
    }
    if (this.connections.length >= (this.options.maxConnections ?? DEFAULT_MAX_CONNECTIONS)) {
      return leastLoaded ?? this.connections.reduce((least, each) => (each.owedMs < least.owedMs ? each : least));
    }
    const connection = new UnaryConnection(this.options, this.context, this);
    this.connections.push(connection);
    return connection;
  }

  private recordOf(outbound: Outbound): MethodRecord {
    let record = this.methods.get(outbound.path);
    if (record === undefined) {
      if (this.methods.size === MAX_METHOD_RECORDS) this.methods.clear();
      record = { names: new RequestNames(outbound), latencyMs: Number.POSITIVE_INFINITY };
      this.methods.set(outbound.path, record);
    } else if (record.names.caller !== outbound.envelope.caller || record.names.callee !== outbound.envelope.callee) {
      record.names = new RequestNames(outbound);
    }
    return record;
  }
}
