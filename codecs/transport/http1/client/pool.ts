import { backendOverloaded } from "../../../core/error.ts";
import type { ConnectOptions } from "../../../core/protocol.ts";
import { Http1Connection, type Http1ConnectionOwner } from "./connection.ts";
import type { ExchangeOwner, Http1Exchange } from "./exchange.ts";

const MAX_WAITING_CALLS = 10_000;
const IDLE_CHECK_MS = 1000;

/** The connections to one HTTP/1.1 backend. The one used last is used next, so that a surplus goes idle and closes. */
export class Http1Pool implements Http1ConnectionOwner, ExchangeOwner {
  size: number = 0;
  private readonly options: ConnectOptions;
  private readonly idle: Http1Connection[] = [];
  /** The exchanges that wait for a connection, which happens only under a limit on connections. */
  private readonly waiting: Set<Http1Exchange> = new Set();
  private timer: NodeJS.Timeout | undefined = undefined;
  private isClosed: boolean = false;

  constructor(options: ConnectOptions) {
    this.options = options;
  }

  send(exchange: Http1Exchange): void {
    const { upgrade } = exchange.options.request;
    const connection = upgrade ? undefined : this.takeIdle();
    if (connection !== undefined) connection.send(exchange);
    else if (upgrade || this.hasRoom()) this.connect(exchange);
    else if (this.waiting.size >= MAX_WAITING_CALLS) exchange.abort(backendOverloaded());
    else {
      exchange.owner = this;
      this.waiting.add(exchange);
    }
  }

  abandon(exchange: Http1Exchange): void {
    this.waiting.delete(exchange);
  }

  onIdle(connection: Http1Connection): void {
    const next = this.takeWaiting();
    if (next !== undefined) connection.send(next);
    else if (this.isClosed) connection.close();
    else {
      this.idle.push(connection);
      this.timer ??= setInterval(() => this.checkIdle(), Math.min(IDLE_CHECK_MS, this.options.idleMs)).unref();
    }
  }

  onGone(connection: Http1Connection): void {
    this.size--;
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
    const next = this.hasRoom() ? this.takeWaiting() : undefined;
    if (next !== undefined) this.connect(next);
  }

  close(): void {
    this.isClosed = true;
    this.checkIdle();
  }

  private hasRoom(): boolean {
    return this.size < (this.options.maxConnections ?? Number.POSITIVE_INFINITY);
  }

  private connect(exchange: Http1Exchange): void {
    this.size++;
    new Http1Connection(this.options, this, exchange);
  }

  private takeIdle(): Http1Connection | undefined {
    const now = performance.now();
    for (let connection = this.idle.pop(); connection !== undefined; connection = this.idle.pop()) {
      if (now < connection.usableUntil) return connection;
      connection.close();
    }
    return undefined;
  }

  private takeWaiting(): Http1Exchange | undefined {
    if (this.waiting.size === 0) return undefined;
    const [first] = this.waiting;
    if (first !== undefined) this.waiting.delete(first);
    return first;
  }

  private checkIdle(): void {
    const now = performance.now();
    for (const connection of this.idle.filter(({ usableUntil }) => this.isClosed || usableUntil <= now))
      connection.close();
    if (this.idle.length > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
