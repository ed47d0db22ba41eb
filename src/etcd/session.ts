import type { JsonObject } from "@bufbuild/protobuf";
import { BridgeError, Code, callerLeft, Lifetime } from "../../codecs/core/index.ts";
import { EtcdLink } from "./link.ts";
import type { EtcdMember } from "./member.ts";
import type { EtcdSettings } from "./settings.ts";

/** Opens a session with the member that is in use, or else the first to answer. It ends when it is closed, or the signal aborts. */
export async function openEtcd(settings: EtcdSettings, signal?: AbortSignal): Promise<EtcdSession> {
  signal?.throwIfAborted();
  const session = new EtcdSession(settings, signal);
  try {
    await session.opened();
    return session;
  } catch (thrown) {
    session.close();
    throw thrown;
  }
}

export async function withEtcd<Result>(
  settings: EtcdSettings,
  work: (etcd: EtcdSession) => Promise<Result>,
  signal?: AbortSignal,
): Promise<Result> {
  const etcd = await openEtcd(settings, signal);
  return work(etcd).finally(() => etcd.close());
}

/** Encodes a key or a value as the JSON form of a message has it. */
export function base64(bytes: string | Buffer): string {
  return Buffer.from(bytes).toString("base64");
}

/** One user's calls on a shared link, which end together. */
export class EtcdSession {
  private readonly timeoutMs: number;
  private readonly link: EtcdLink;
  private readonly signal: AbortSignal | undefined;
  private readonly open: Set<Lifetime> = new Set();
  private isClosed: boolean = false;

  constructor(settings: EtcdSettings, signal: AbortSignal | undefined) {
    this.timeoutMs = settings.timeoutMs;
    this.link = EtcdLink.acquire(settings);
    this.signal = signal;
    signal?.addEventListener("abort", this.close);
  }

  /** Rejects at once if the session is closed, though others still wait for the link. */
  async opened(): Promise<void> {
    const lifetime = this.begin();
    try {
      await Promise.race([this.link.member, lifetime.until(() => undefined)]);
    } finally {
      this.end(lifetime);
    }
  }

  async call<Reply>(name: string, request: JsonObject, timeoutMs: number = this.timeoutMs): Promise<Reply> {
    const member = await this.link.member;
    const lifetime = this.begin();
    try {
      return await this.link.call(lifetime, name, request, timeoutMs);
    } catch (thrown) {
      throw this.failure(member, thrown);
    } finally {
      this.end(lifetime);
    }
  }

  /** Sends one request, and yields the replies until the session is closed. A call just before it makes sure of the token. */
  async *stream<Reply>(name: string, request: JsonObject): AsyncGenerator<Reply> {
    const member = await this.link.member;
    const lifetime = this.begin();
    // The wait for the stream to open has its own timer. It is not the call's deadline, which etcd would be told of,
    // and would end the stream at.
    const { timeoutMs } = this;
    const silence = new BridgeError(Code.Timeout, `no answer in ${timeoutMs} ms`, { fault: "backend" });
    const timer = setTimeout(() => lifetime.abort(silence), timeoutMs);
    try {
      const replies = await member.stream<Reply>(lifetime, name, request);
      clearTimeout(timer);
      yield* replies;
    } catch (thrown) {
      throw this.failure(member, thrown);
    } finally {
      clearTimeout(timer);
    }
  }

  readonly close = (): void => {
    if (this.isClosed) return;
    this.isClosed = true;
    this.signal?.removeEventListener("abort", this.close);
    for (const lifetime of this.open) lifetime.abort(callerLeft());
    this.link.release();
  };

  private begin(): Lifetime {
    if (this.isClosed) throw callerLeft();
    const lifetime = new Lifetime();
    this.open.add(lifetime);
    return lifetime;
  }

  private end(lifetime: Lifetime): void {
    lifetime.finish();
    this.open.delete(lifetime);
  }

  private failure(member: EtcdMember, cause: unknown): Error {
    this.link.noteFailure(cause);
    return member.failure(cause);
  }
}
