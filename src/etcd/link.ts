import { setTimeout as sleep } from "node:timers/promises";
import type { JsonObject } from "@bufbuild/protobuf";
import { BridgeError, Code, callerLeft, Lifetime, messageOf } from "../../codecs/core/index.ts";
import { AUTHENTICATE, EtcdMember } from "./member.ts";
import type { EtcdSettings } from "./settings.ts";

/** After a login has failed, the next waits this long, however many services want one. */
const LOGIN_PAUSE_MS = 1000;
/** The words in which etcd asks for a login. They have no status of their own. */
const WANTS_LOGIN: RegExp = /invalid auth token|user name is empty|revision of auth store is old/;

/** The link that new sessions get, by cluster and user. */
const links: Map<string, EtcdLink> = new Map();
const loginFailedAt: Map<string, number> = new Map();

/**
 * The one connection and login that all sessions with a cluster share. A login costs etcd a tenth of a second of
 * hashing, and it serves them one at a time.
 */
export class EtcdLink {
  /** Resolves with the member that answered first, once it has been logged in to. */
  readonly member: Promise<EtcdMember>;
  private readonly key: string;
  private readonly settings: EtcdSettings;
  private readonly members: readonly EtcdMember[];
  private readonly stopper: AbortController = new AbortController();
  private readonly open: Set<Lifetime> = new Set();
  private login: Promise<void> | undefined = undefined;
  private users: number = 0;

  /** Each call must be matched by one of `release`. */
  static acquire(settings: EtcdSettings): EtcdLink {
    const key = JSON.stringify([settings.endpoints, settings.auth, settings.timeoutMs]);
    const link = links.get(key) ?? new EtcdLink(key, settings);
    links.set(key, link);
    link.users++;
    return link;
  }

  private constructor(key: string, settings: EtcdSettings) {
    this.key = key;
    this.settings = settings;
    this.members = settings.endpoints.map((endpoint) => new EtcdMember(endpoint));
    this.member = this.connect();
    this.member.catch(() => this.retire());
  }

  release(): void {
    if (--this.users > 0) return;
    this.retire();
    this.stopper.abort();
    for (const lifetime of this.open) lifetime.abort(callerLeft());
    for (const member of this.members) member.close();
  }

  /** Makes a call. If its token has expired, or etcd has begun to ask for one, it is made again after a login. */
  async call<Reply>(lifetime: Lifetime, name: string, request: JsonObject, timeoutMs: number): Promise<Reply> {
    const member = await this.member;
    const { token } = member;
    const attempt = (): Promise<Reply> => {
      lifetime.limit(timeoutMs, Code.Timeout);
      return member.call(lifetime, name, request);
    };
    try {
      return await attempt();
    } catch (thrown) {
      // With no token, etcd takes a client certificate's name for the user, who may be allowed nothing.
      const isAnonymous = token === undefined && Object(thrown).status === "PERMISSION_DENIED";
      if (this.settings.auth === undefined || !(isAnonymous || WANTS_LOGIN.test(messageOf(thrown)))) throw thrown;
      lifetime.lift();
      if (member.token === token) await this.logIn(member);
      return attempt();
    }
  }

  /** After any failure but etcd's refusal of one request, new sessions choose a member afresh. The others stay on this. */
  noteFailure(thrown: unknown): void {
    const { options, status, fault } = BridgeError.from(thrown);
    const isRefusal = options.relayed && status !== "UNAVAILABLE" && status !== "DEADLINE_EXCEEDED";
    if (!isRefusal && fault !== "caller") this.retire();
  }

  private retire(): void {
    if (links.get(this.key) === this) links.delete(this.key);
  }

  private async connect(): Promise<EtcdMember> {
    const member = await Promise.any(this.members.map((each) => this.probe(each))).catch(({ errors }: AggregateError) =>
      Promise.reject(new Error(messageOf(new AggregateError(errors)))),
    );
    for (const lifetime of this.open) lifetime.abort(callerLeft());
    for (const other of this.members) if (other !== member) other.close();
    await this.logIn(member).catch((thrown: unknown) => Promise.reject(member.failure(thrown)));
    return member;
  }

  /** This read only tests that the member answers, so a refusal passes too. */
  private async probe(member: EtcdMember): Promise<EtcdMember> {
    await this.ownCall(member, "KV/Range", { key: Buffer.from("health").toString("base64") }).catch((thrown) => {
      if (Object(thrown).status !== "PERMISSION_DENIED" && !WANTS_LOGIN.test(messageOf(thrown)))
        throw member.failure(thrown);
    });
    return member;
  }

  /** All calls that find the token wanting at one time share one login. */
  private logIn(member: EtcdMember): Promise<void> {
    this.login ??= this.logInNow(member).finally(() => {
      this.login = undefined;
    });
    return this.login;
  }

  private async logInNow(member: EtcdMember): Promise<void> {
    const { key, settings, stopper } = this;
    if (settings.auth === undefined) return;
    const waitMs = (loginFailedAt.get(key) ?? Number.NEGATIVE_INFINITY) + LOGIN_PAUSE_MS - performance.now();
    if (waitMs > 0) await sleep(waitMs, undefined, { signal: stopper.signal });
    loginFailedAt.delete(key);
    try {
      member.token = (await this.ownCall<{ token: string }>(member, AUTHENTICATE, settings.auth)).token;
    } catch (thrown) {
      member.token = undefined;
      // Clients are given their passwords before a cluster begins to ask for them.
      if (messageOf(thrown).includes("authentication is not enabled")) return;
      loginFailedAt.set(key, performance.now());
      throw thrown;
    }
  }

  private async ownCall<Reply>(member: EtcdMember, name: string, request: JsonObject): Promise<Reply> {
    this.stopper.signal.throwIfAborted();
    const lifetime = new Lifetime();
    lifetime.limit(this.settings.timeoutMs, Code.Timeout);
    this.open.add(lifetime);
    try {
      return await member.call(lifetime, name, request);
    } finally {
      lifetime.finish();
      this.open.delete(lifetime);
    }
  }
}
