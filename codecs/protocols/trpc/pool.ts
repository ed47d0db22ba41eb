import type { UnaryReply } from "../../core/call.ts";
import { backendOverloaded } from "../../core/error.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import type { Message } from "../../core/payload.ts";
import type { ConnectOptions, Context, Outbound } from "../../core/protocol.ts";
import { type ConnectionOwner, UnaryConnection } from "./connection.ts";
import { type MethodRecord, PendingCall } from "./exchange.ts";
import { MAX_HEAD_BYTES, PREFIX_BYTES } from "./frame.ts";
import { unwritableRequest } from "./reply.ts";
import { RequestNames } from "./unary.ts";

/** Quick calls share this many connections, which lets the writes of one tick be joined. */
const SHARED_CONNECTIONS = 2;
/** Without a schema, callers choose the method names, so their records are bounded. */
const MAX_METHOD_RECORDS = 4096;
/** Per connection. A backend that has stopped reading is refused more calls, rather than queued for. */
const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;

/** Connections beyond the usual number are only for calls that would otherwise wait long. */
const CONNECTIONS = { usual: 32, most: 1024 } as const;
/** A burst of calls to an untried method waits this long for the first reply, rather than open a connection each. */
const TRIAL_MS = 250;
/** Servers limit the whole frame: C++ to 10,000,000 bytes, and Go and Java to 10 MiB. */
const SAFE_BYTES: number = 10_000_000 - PREFIX_BYTES - MAX_HEAD_BYTES;

/**
 * The connections that carry unary calls to one tRPC server. A Go service that has any streaming method answers each
 * connection's calls one by one, so a call that may be slow gets a connection to itself while there
 * are any to spare, and only methods that have proved quick are multiplexed from the start.
 */
export class UnaryPool implements ConnectionOwner {
  mayAnswerInTurn: boolean = true;
  safeBytes: number = SAFE_BYTES;
  private readonly mostConnections: number;
  private readonly usualConnections: number;
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private readonly methods: Map<string, MethodRecord> = new Map();
  private connections: UnaryConnection[] = [];
  private closed: boolean = false;

  constructor(options: ConnectOptions, context: Context) {
    this.options = options;
    this.context = context;
    this.mostConnections = options.maxConnections ?? CONNECTIONS.most;
    this.usualConnections = options.maxConnections ?? CONNECTIONS.usual;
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
    const { method } = exchange;
    const isUntried = !Number.isFinite(method.latencyMs) && !exchange.envelope.oneWay;
    if (isUntried && ++method.trials === this.usualConnections + 1 && this.mostConnections > this.usualConnections) {
      method.waiting = [];
      setTimeout(() => this.learnt(method), TRIAL_MS);
    }
    if (method.waiting === undefined) this.dispatch(exchange);
    else method.waiting.push(exchange);
  }

  learnt(method: MethodRecord): void {
    const { waiting = [] } = method;
    method.waiting = undefined;
    for (const exchange of waiting) this.dispatch(exchange);
  }

  forget(connection: UnaryConnection): void {
    this.connections = this.connections.filter((each) => each !== connection);
  }

  close(): void {
    this.closed = true;
    for (const connection of this.connections) connection.retire();
  }

  private dispatch(exchange: PendingCall): void {
    if (exchange.lifetime.reason !== undefined) return;
    const now = performance.now();
    // A server that finds a frame too large drops the connection, so nothing else may be on that one.
    const isAlone = exchange.bytes > this.safeBytes;
    exchange.estimate();
    const connection = isAlone ? new UnaryConnection(this.options, this.context, this) : this.choose(exchange, now);
    if (connection.writeBuffer.backlog > MAX_BACKLOG_BYTES) {
      exchange.reject(backendOverloaded());
      return;
    }
    try {
      connection.send(exchange, now);
    } catch (thrown) {
      exchange.reject(unwritableRequest(thrown));
    }
    if (this.closed || isAlone) connection.retire();
  }

  private choose(exchange: PendingCall, now: number): UnaryConnection {
    let leastLoaded: UnaryConnection | undefined;
    let shareable = 0;
    for (const connection of this.connections) {
      if (connection.load === 0 && !exchange.long) return connection;
      if (exchange.slow || connection.isBusy(now)) continue;
      if (leastLoaded === undefined || connection.load < leastLoaded.load) leastLoaded = connection;
      if (++shareable === SHARED_CONNECTIONS) return leastLoaded;
    }
    if (leastLoaded !== undefined && this.size >= this.usualConnections) return leastLoaded;
    return this.chooseBusy(exchange, now);
  }

  /** Chooses for a call that has found no connection free, or that is long. */
  private chooseBusy({ long, method }: PendingCall, now: number): UnaryConnection {
    const most = this.mayAnswerInTurn ? this.mostConnections : this.usualConnections;
    let [idle, moving, stalled]: (UnaryConnection | undefined)[] = [];
    let stalledCount = 0;
    for (const each of this.connections) {
      if (each.load === 0) idle = each;
      else if (!each.isStalled(now)) moving = leastOwing(moving, each);
      else [stalled, stalledCount] = [leastOwing(stalled, each), stalledCount + 1];
    }
    // Long calls leave a connection to the others, even if they must then wait for each other.
    const isKnownLong = long && (method.trials > 1 || Number.isFinite(method.ownMs));
    if (stalled !== undefined && isKnownLong && stalledCount >= most - 1) return stalled;
    if (idle !== undefined) return idle;
    const wantsOwn = this.size < this.usualConnections || (this.size < most && (long || moving === undefined));
    return (wantsOwn ? undefined : (moving ?? stalled)) ?? this.connect(long);
  }

  /** Long calls gather at the end of the list, so that the others find their connections at once. */
  private connect(long: boolean): UnaryConnection {
    const connection = new UnaryConnection(this.options, this.context, this);
    // The server may have been replaced.
    if (this.size === 0) [this.mayAnswerInTurn, this.safeBytes] = [true, SAFE_BYTES];
    if (long || this.size < this.usualConnections) this.connections.push(connection);
    else this.connections.unshift(connection);
    return connection;
  }

  private recordOf(outbound: Outbound): MethodRecord {
    let record = this.methods.get(outbound.path);
    if (record === undefined) {
      if (this.methods.size === MAX_METHOD_RECORDS) this.methods.clear();
      const untried = Number.POSITIVE_INFINITY;
      record = { names: new RequestNames(outbound), latencyMs: untried, ownMs: untried, trials: 0, waiting: undefined };
      this.methods.set(outbound.path, record);
    } else if (record.names.caller !== outbound.envelope.caller || record.names.callee !== outbound.envelope.callee) {
      record.names = new RequestNames(outbound);
    }
    return record;
  }
}

function leastOwing(best: UnaryConnection | undefined, other: UnaryConnection): UnaryConnection {
  return best === undefined || other.owedMs < best.owedMs ? other : best;
}
