import { type ClientHttp2Session, type ClientHttp2Stream, connect, type OutgoingHttpHeaders } from "node:http2";
import type { Socket } from "node:net";
import { messageOf } from "../error.ts";
import { dial } from "../net/dial.ts";
import type { ConnectOptions } from "../protocol.ts";

/** Where the peer allows more, a second connection still spreads the load over its threads. */
const MAX_STREAMS = 1000;
/** Stream ids run out at 2^31; a session that comes near is replaced. */
const MAX_CALLS: number = 2 ** 29;
const HANDSHAKE_TIMEOUT_MS = 10_000;
const PING_TIMEOUT_MS = 20_000;
const CONNECTION_WINDOW_BYTES = 16 * 1024 * 1024;
const STREAM_WINDOW_BYTES = 256 * 1024;

export interface SessionOwner {
  /** The session has room for a call, for the first time or again. */
  onRoom(): void;
  /** It takes no more calls. `cause` is set if it never took any. */
  onRetired(session: Session, cause: string | undefined): void;
}

/**
 * One HTTP/2 connection to a gRPC backend. It is `connecting` until the peer's SETTINGS tell its stream
 * limit, then `ready`, and `retired` from a GOAWAY, a failure or an idle spell on; open calls may then still finish.
 */
export class Session {
  state: "connecting" | "ready" | "retired" = "connecting";
  /** Why the connection failed, if it did. */
  failure: string | undefined = undefined;
  private readonly options: ConnectOptions;
  private readonly owner: SessionOwner;
  private readonly socket: Socket;
  private readonly http2: ClientHttp2Session;
  private readonly timer: NodeJS.Timeout;
  private streamLimit: number = 0;
  private openStreams: number = 0;
  private calls: number = 0;
  private progress: number = 0;
  private quietSince: number = performance.now();
  private pingedAt: number | undefined = undefined;

  constructor(options: ConnectOptions, owner: SessionOwner) {
    this.options = options;
    this.owner = owner;
    this.socket = dial(options.address, options.tls, "h2", () => undefined);
    this.http2 = connect("http://backend", {
      createConnection: () => this.socket,
      maxSessionMemory: 512,
      maxHeaderListPairs: 1000,
      settings: { enablePush: false, initialWindowSize: STREAM_WINDOW_BYTES },
    });
    this.timer = setInterval(() => this.tend(), Math.min(1000, options.idleMs, options.keepaliveMs)).unref();
    this.http2.on("remoteSettings", ({ maxConcurrentStreams = MAX_STREAMS }) => {
      this.streamLimit = Math.min(maxConcurrentStreams, MAX_STREAMS);
      if (this.state === "connecting") {
        this.state = "ready";
        this.http2.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
      }
      owner.onRoom();
    });
    this.http2.on("goaway", () => this.retire());
    this.http2.on("error", (error) => this.fail(messageOf(error)));
    this.http2.on("close", () => this.fail("it closed the connection"));
  }

  get hasRoom(): boolean {
    return this.state === "ready" && this.openStreams < this.streamLimit && !this.http2.closed && !this.http2.destroyed;
  }

  get isLost(): boolean {
    return this.http2.destroyed || this.socket.destroyed;
  }

  request(headers: OutgoingHttpHeaders, signal?: AbortSignal): ClientHttp2Stream {
    const stream = this.http2.request(headers, signal && { signal });
    this.openStreams++;
    if (++this.calls === MAX_CALLS) this.retire();
    return stream.on("close", this.streamClosed);
  }

  retire(): void {
    if (this.state === "retired") return;
    const cause = this.state === "connecting" ? (this.failure ?? "it closed the connection") : undefined;
    this.state = "retired";
    this.owner.onRetired(this, cause);
    if (this.openStreams === 0) this.http2.destroy();
  }

  private readonly streamClosed = (): void => {
    this.openStreams--;
    if (this.state === "ready") this.owner.onRoom();
    else if (this.openStreams === 0) this.http2.close();
  };

  private fail(cause: string): void {
    this.failure ??= cause;
    clearInterval(this.timer);
    this.retire();
    this.http2.destroy();
    this.socket.destroy();
  }

  /** Pings go out only while calls are open, and rarely: gRPC servers hang up on clients that ping more. */
  private tend(): void {
    const now = performance.now();
    const progress = this.socket.bytesRead;
    if (progress !== this.progress) {
      this.progress = progress;
      this.quietSince = now;
      this.pingedAt = undefined;
    }
    const quietMs = now - this.quietSince;
    if (this.state === "connecting") {
      if (quietMs > HANDSHAKE_TIMEOUT_MS) this.fail("it does not answer in HTTP/2");
    } else if (this.openStreams === 0) {
      if (quietMs > this.options.idleMs) this.retire();
    } else if (this.pingedAt !== undefined) {
      if (now - this.pingedAt > Math.min(PING_TIMEOUT_MS, this.options.keepaliveMs))
        this.fail("it does not answer pings");
    } else if (quietMs > this.options.keepaliveMs && !this.http2.destroyed) {
      this.pingedAt = now;
      this.http2.ping(() => undefined);
    }
  }
}
