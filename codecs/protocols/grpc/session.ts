import type { Socket } from "node:net";
import type { ConnectOptions } from "../../core/protocol.ts";
import { ClientConnection, type ConnectionListener } from "../../transport/http2/client/connection.ts";
import type { GoAway } from "../../transport/http2/frames.ts";
import { ErrorCode } from "../../transport/http2/violation.ts";
import { copiesTo, dial } from "../../transport/net/dial.ts";
import { readPastFailedWrites } from "../../transport/net/node-internals.ts";
import { TokenBucket } from "../../util/token-bucket.ts";

const HANDSHAKE_TIMEOUT_MS = 10_000;
const PING_TIMEOUT_MS = 20_000;
/** Servers end a connection on which calls are cancelled too fast, Netty's at 200 in 30 s, and with it others' calls. */
const CANCELLATIONS = { burst: 100, perSecond: 3 } as const;

export interface SessionOwner {
  /** How long a connection may be silent before it is pinged. A session raises it if its backend objects. */
  keepaliveMs: number;
  /** The session has room for a call, for the first time or again. */
  onRoom(): void;
  /** The session takes no more calls. `cause` is set if it never took any. */
  onRetired(session: BackendSession, cause: string | undefined): void;
}

/**
 * The life of one connection to a gRPC backend. It is `connecting` until the peer's SETTINGS tell its stream
 * limit, then `ready`, and `retired` from a GOAWAY, a failure or an idle spell on; open calls may then still finish.
 */
export class BackendSession implements ConnectionListener {
  state: "connecting" | "ready" | "retired" = "connecting";
  /** The backend has taken calls on this connection, and wants no more on it. */
  isWornOut: boolean = false;
  readonly connection: ClientConnection;
  private readonly cancellations: TokenBucket = new TokenBucket(CANCELLATIONS);
  private pingedAfterMs: number = 0;
  private readonly options: ConnectOptions;
  private readonly owner: SessionOwner;
  private readonly socket: Socket;
  private readonly timer: NodeJS.Timeout;
  private progress: number = 0;
  private quietSince: number = performance.now();
  private pingedAt: number | undefined = undefined;

  constructor(options: ConnectOptions, owner: SessionOwner) {
    this.options = options;
    this.owner = owner;
    const reads = copiesTo((chunk) => this.connection.read(chunk));
    this.socket = dial(options.address, options.tls, "h2", () => undefined, reads);
    readPastFailedWrites(this.socket);
    this.connection = new ClientConnection(this.socket, this);
    this.timer = setInterval(() => this.checkIdle(), Math.min(1000, options.idleMs, options.keepaliveMs)).unref();
  }

  get hasRoom(): boolean {
    return this.state === "ready" && this.connection.hasRoom;
  }

  onRoom(): void {
    if (this.state === "connecting") this.state = "ready";
    if (this.state === "ready") this.owner.onRoom();
    else this.retire();
  }

  /** As gRPC's proposal A8 has it, the time between pings doubles each time that a backend objects. */
  onGoAway({ lastId, code, text }: GoAway): void {
    this.isWornOut = lastId > 0 && code === ErrorCode.NoError;
    if (code === ErrorCode.EnhanceYourCalm && text === "too_many_pings")
      this.owner.keepaliveMs = Math.max(this.owner.keepaliveMs, 2 * this.pingedAfterMs);
  }

  /** A call on it has been cancelled. After many, new calls go on another connection. */
  onCancel(): void {
    if (!this.cancellations.take() && this.state === "ready") this.retire();
  }

  onDraining(failure: string | undefined): void {
    if (failure !== undefined) clearInterval(this.timer);
    this.retire(failure);
  }

  retire(failure: string = "the backend closed the connection"): void {
    const { state } = this;
    this.state = "retired";
    if (state !== "retired") this.owner.onRetired(this, state === "connecting" ? failure : undefined);
    if (this.connection.openStreams === 0) this.connection.close();
  }

  /** Pings go out only while calls are open, and rarely: gRPC servers hang up on clients that ping more. */
  private checkIdle(): void {
    const { connection } = this;
    const now = performance.now();
    const progress = this.socket.bytesRead;
    if (progress !== this.progress) {
      this.progress = progress;
      this.quietSince = now;
      this.pingedAt = undefined;
    }
    const quietMs = now - this.quietSince;
    if (this.state === "connecting") {
      if (quietMs > HANDSHAKE_TIMEOUT_MS) connection.fail("the backend does not answer in HTTP/2");
    } else if (connection.openStreams === 0) {
      if (quietMs > this.options.idleMs) this.retire();
    } else if (this.pingedAt !== undefined) {
      if (now - this.pingedAt > Math.min(PING_TIMEOUT_MS, this.options.keepaliveMs))
        connection.fail("the backend does not answer pings");
    } else if (quietMs > this.owner.keepaliveMs) {
      this.pingedAfterMs = this.owner.keepaliveMs;
      this.pingedAt = now;
      connection.ping();
    }
  }
}
