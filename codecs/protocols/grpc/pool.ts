import { type BridgeError, backendFailure, backendOverloaded } from "../../core/error.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import type { ConnectOptions } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import { formatAddress } from "../../transport/net/address.ts";
import { BackendSession, type SessionOwner } from "./session.ts";

const DEFAULT_MAX_SESSIONS = 64;
const MAX_WAITING_CALLS = 10_000;

/** A call in need of a stream. `start` must open it at once, while the session still has room. */
export interface PendingRequest {
  readonly lifetime: Lifetime;
  start(session: BackendSession): void;
  fail(error: BridgeError): void;
}

/** The sessions to one gRPC backend. A new one is opened only when all are at the peer's stream limit. */
export class SessionPool implements SessionOwner {
  readonly watchers: Set<() => void> = new Set();
  keepaliveMs: number;
  private readonly options: ConnectOptions;
  private readonly waiting: Set<PendingRequest> = new Set();
  private sessions: BackendSession[] = [];
  private closed: boolean = false;

  constructor(options: ConnectOptions) {
    this.options = options;
    this.keepaliveMs = options.keepaliveMs;
  }

  get size(): number {
    return this.sessions.length;
  }

  admit(pending: PendingRequest): void {
    const { lifetime } = pending;
    const session = this.waiting.size === 0 && lifetime.reason === undefined ? this.withRoom() : undefined;
    if (session !== undefined) pending.start(session);
    else if (this.waiting.size >= MAX_WAITING_CALLS) {
      pending.fail(backendOverloaded());
    } else {
      this.waiting.add(pending);
      lifetime.onAbort({ abort: (reason) => this.waiting.delete(pending) && pending.fail(reason) });
      this.onRoom();
    }
  }

  onRoom(): void {
    if (this.waiting.size === 0) return;
    for (const pending of this.waiting) {
      const session = this.withRoom();
      if (session === undefined) {
        this.grow();
        return;
      }
      this.waiting.delete(pending);
      pending.start(session);
    }
    if (this.closed) this.close();
  }

  onRetired(session: BackendSession, cause: string | undefined): void {
    this.sessions = this.sessions.filter((each) => each !== session);
    for (const watcher of cause === undefined ? this.watchers : []) watcher();
    if (cause === undefined) this.onRoom();
    // With another session alive, the waiting calls get its streams as they come free.
    else if (this.sessions.length === 0) {
      const error = backendFailure(Code.ConnectFailed, formatAddress(this.options.address), cause, true);
      const pendingRequests = [...this.waiting];
      this.waiting.clear();
      for (const pending of pendingRequests) pending.fail(error);
    }
  }

  close(): void {
    this.closed = true;
    if (this.waiting.size === 0) for (const session of this.sessions) session.retire();
  }

  private withRoom(): BackendSession | undefined {
    for (const session of this.sessions) if (session.hasRoom) return session;
    return undefined;
  }

  private grow(): void {
    const mayGrow = this.sessions.length < (this.options.maxConnections ?? DEFAULT_MAX_SESSIONS);
    if (mayGrow && !this.sessions.some(({ state }) => state === "connecting"))
      this.sessions.push(new BackendSession(this.options, this));
  }
}
