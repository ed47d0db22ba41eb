import { type Readable, Transform } from "node:stream";
import type { HttpRequest } from "../../core/call.ts";
import { BridgeError, badRequest, callerLeft, requestTooLarge } from "../../core/error.ts";
import { endToEndTrailers, without } from "../../core/header-lines.ts";
import { IdleWatch } from "../../core/idle-watch.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import { chargeWhilePaused } from "../../core/memory/paused.ts";
import { reclaim } from "../../core/memory/reclaim.ts";
import { NO_BYTES } from "../../core/payload.ts";
import type { ListenOptions } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import type { HttpWire } from "../../transport/http-wire.ts";
import { BELIEVED_FROM_BYTES, BufferList } from "../../util/buffer-list.ts";
import { percentEncodeHighBytes } from "../../util/percent.ts";
import { addressBehind, endToEndHeaders, forwardedProto } from "./forwarded.ts";
import { isAboutProxies } from "./proxy-headers.ts";

/** A body this short is mostly here already, and sending it whole spares a stream and a write. */
const SMALL_BODY_BYTES = 4096;
/** Less of a held body than this is no progress, or a byte now and then would keep a call alive for good. */
const PROGRESS_BYTES = 1024;

interface BodyReader {
  done(bytes: Buffer): void;
  failed(error: BridgeError): void;
}

const FORGOTTEN: Promise<Buffer> = Promise.resolve(NO_BYTES);

/** A request as HTTP, before any protocol is read into it. */
export class RawRequest implements HttpRequest {
  readonly upgrade: boolean;
  isOriginAllowed: boolean = false;
  private readonly wire: HttpWire;
  private readonly host: string;
  private readonly lifetime: Lifetime;
  private readonly options: ListenOptions;
  private isAnswered: boolean = false;
  private wakeReader: (() => void) | undefined = undefined;
  private held: Promise<Buffer> | undefined = undefined;

  constructor(wire: HttpWire, host: string, lifetime: Lifetime, options: ListenOptions, upgrade: boolean) {
    this.wire = wire;
    this.host = host;
    this.lifetime = lifetime;
    this.options = options;
    this.upgrade = upgrade;
  }

  get url(): string {
    return percentEncodeHighBytes(this.wire.url);
  }

  get version(): string {
    return this.wire.version;
  }

  get secure(): boolean {
    return forwardedProto(this.wire).toLowerCase().startsWith("https");
  }

  get clientAddress(): string {
    const { peer, headers } = this.wire;
    return peer.isTrustedProxy ? addressBehind(peer.address, headers, this.options.trustedProxies) : peer.address;
  }

  allowOrigin(): void {
    this.isOriginAllowed = true;
  }

  endToEndHeaders(): string[] {
    return endToEndHeaders(this.wire, this.host);
  }

  trailers(): readonly string[] {
    return without(endToEndTrailers(this.wire.rawTrailers), isAboutProxies);
  }

  inform(status: number, headers: string[]): void {
    this.wire.inform(status, headers);
  }

  /** `framingBytes` do not count against the limit. */
  wholeBody(framingBytes: number = 0): Promise<Buffer> {
    this.held ??= new Promise((done, failed) =>
      this.gather(this.options.maxRequestBytes + framingBytes, { done, failed }),
    );
    return this.held;
  }

  body(): Promise<Buffer> | Readable | null {
    if (!this.wire.hasBody) return null;
    if (this.held !== undefined || this.declaredLength() <= SMALL_BODY_BYTES) return this.wholeBody();
    const { maxStreamedBytes } = this.options;
    this.open(maxStreamedBytes);
    const watch = this.watchProgress(() => counted.readableLength > 0);
    let size = 0;
    // A stream of our own: whoever reads it may destroy it, and the caller must still get an answer.
    const counted: Transform = new Transform({
      transform: (chunk: Buffer, _, pass): void => {
        watch.touch();
        reclaim(chunk.length);
        size += chunk.length;
        this.lifetime.requestBytes += chunk.length;
        if (size > maxStreamedBytes) this.lifetime.abort(tooLarge(maxStreamedBytes));
        else pass(null, chunk);
      },
    });
    chargeWhilePaused(this.wire.body, this.lifetime.memory);
    return this.wire.body.pipe(counted.on("close", () => watch.stop()));
  }

  /** The body's chunks, to be pulled. Stopping early leaves the connection fit to carry the response. */
  async *chunks(): AsyncGenerator<Buffer> {
    // Routing may have read it, to look for a parameter.
    if (this.held !== undefined) return yield await this.held;
    this.open(Number.POSITIVE_INFINITY);
    const { body } = this.wire;
    const wake = (): void => this.wakeReader?.();
    body.on("readable", wake).on("end", wake).on("close", wake);
    while (!this.isAnswered) {
      const chunk: Buffer | null = body.read();
      if (chunk !== null) {
        this.lifetime.requestBytes += chunk.length;
        reclaim(chunk.length);
        yield chunk;
      } else if (body.readableEnded) return;
      else if (body.destroyed) break;
      else
        await new Promise<void>((resolve) => {
          this.wakeReader = resolve;
        });
    }
    throw callerLeft();
  }

  /** Drops the body, and fails a reader of `chunks` that still waits, which would keep its unfinished message alive. */
  forget(): void {
    if (this.held !== undefined) this.held = FORGOTTEN;
    this.isAnswered = true;
    this.wakeReader?.();
  }

  /** `isUnsent` says that some of the body has come and waits for the backend, which is then the one to blame. */
  private watchProgress(isUnsent?: () => boolean): IdleWatch {
    const { idleMs } = this.options;
    return new IdleWatch(idleMs, () =>
      this.lifetime.abort(
        isUnsent?.()
          ? new BridgeError(Code.Timeout, `the backend took none of the request's body for ${idleMs} ms`, {
              fault: "backend",
            })
          : badRequest(`the request's body made no progress for ${idleMs} ms`, 408),
      ),
    );
  }

  private declaredLength(): number {
    return Number(this.wire.headers["content-length"]);
  }

  private open(maxBytes: number): void {
    if (this.declaredLength() > maxBytes) throw tooLarge(maxBytes);
    if (this.wire.headers.expect !== undefined) this.wire.inform(100, []);
  }

  private gather(maxRequestBytes: number, reader: BodyReader): void {
    if (!this.wire.hasBody) {
      reader.done(NO_BYTES);
      return;
    }
    const { lifetime } = this;
    this.open(maxRequestBytes);
    // Most calls have a deadline that comes sooner.
    const isBounded = lifetime.deadline !== Number.POSITIVE_INFINITY && lifetime.limitMs <= this.options.idleMs;
    const watch = isBounded ? undefined : this.watchProgress();
    let chunks: BufferList | undefined = new BufferList();
    let heldBytes = 0;
    let waiting: BodyReader | undefined = reader;
    const abort = (reason: BridgeError): void => {
      chunks = undefined;
      watch?.stop();
      waiting?.failed(reason);
    };
    const take = (chunk: Buffer | null): void => {
      if (chunks === undefined) return void reclaim(chunk?.length ?? 0);
      if (chunk === null) {
        watch?.stop();
        lifetime.memory.stopWaiting();
        waiting?.done(chunks.take());
        // The wire keeps this function, which would keep the body through its promise.
        waiting = undefined;
      } else if (chunks.size + chunk.length > maxRequestBytes) abort(tooLarge(maxRequestBytes));
      else {
        const size = chunks.size + chunk.length;
        const hasMoved = (chunks.size % PROGRESS_BYTES) + chunk.length >= PROGRESS_BYTES;
        const statedBytes = size < BELIEVED_FROM_BYTES ? 0 : this.declaredLength() || 0;
        const more = Math.max(size, statedBytes) - heldBytes;
        heldBytes += more;
        if (hasMoved) watch?.touch();
        if (hasMoved && size >= BELIEVED_FROM_BYTES) lifetime.memory.awaitPeer();
        // What is held ahead of its arrival has not been read.
        if (more !== chunk.length) lifetime.requestBytes += chunk.length - more;
        if (more > 0) lifetime.hold(more);
        if (lifetime.reason === undefined) chunks.add(chunk, statedBytes);
      }
    };
    lifetime.onAbort({ abort });
    if (!this.wire.divertBody?.(take)) this.wire.body.on("data", take).on("end", () => take(null));
  }
}

function tooLarge(limit: number): BridgeError {
  return requestTooLarge(`the request's body is over the limit of ${limit} bytes`);
}
