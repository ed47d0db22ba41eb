import * as jose from "jose";
import { type Log, messageOf } from "../../../../codecs/core/index.ts";
import { HttpService } from "./http-service.ts";

export class KeysUnavailable extends Error {}

/** A token with an unknown `kid` causes a fetch, and any caller can send one. Failed fetches count too. */
const LEAST_MS_BETWEEN_FETCHES = 30_000;
const LIMITS = { timeoutMs: 5000, maxBodyBytes: 2 ** 20 } as const;

/** An issuer's key set. It is refreshed behind the calls, so the last keys go on serving while the issuer is down. */
export class RemoteJwks {
  private readonly service: HttpService;
  private readonly refreshMs: number;
  private readonly log: Log;
  private keys: jose.JWTVerifyGetKey | undefined = undefined;
  private setsFetched: number = 0;
  /** Why the latest fetch failed, if it did. */
  private failure: string | undefined = undefined;
  private fetchedAt: number = Number.NEGATIVE_INFINITY;
  private fetching: Promise<void> | undefined = undefined;

  constructor(url: URL, refreshMs: number, log: Log) {
    this.service = new HttpService(url, LIMITS);
    this.refreshMs = refreshMs;
    this.log = log;
  }

  /** Rejects with `KeysUnavailable` if the token's key is unknown and the issuer cannot be asked. */
  readonly keyFor: jose.JWTVerifyGetKey = async (header, token) => {
    if (this.keys !== undefined) {
      void this.fetchIfOlder(this.refreshMs);
      try {
        return await this.keys(header, token);
      } catch (thrown) {
        if (!(thrown instanceof jose.errors.JWKSNoMatchingKey)) throw thrown;
      }
    }
    await this.fetchIfOlder(Math.min(this.refreshMs, LEAST_MS_BETWEEN_FETCHES));
    if (this.keys === undefined || this.failure !== undefined)
      throw new KeysUnavailable(`cannot fetch the JWKS: ${this.failure}`);
    return this.keys(header, token);
  };

  /** It also starts a refresh that is due, since a cached token asks for no key. */
  version(): number {
    if (this.keys !== undefined) void this.fetchIfOlder(this.refreshMs);
    return this.setsFetched;
  }

  close(): Promise<void> {
    return this.service.close();
  }

  private fetchIfOlder(ms: number): Promise<void> | undefined {
    if (this.fetching === undefined && performance.now() - this.fetchedAt >= ms) this.fetching = this.fetch();
    return this.fetching;
  }

  private async fetch(): Promise<void> {
    try {
      const { status, body } = await this.service.get([
        ...["accept", "application/json, application/jwk-set+json"],
        ...["user-agent", "trpc-bridge"],
      ]);
      if (status !== 200) throw new Error(`the issuer answered HTTP ${status}`);
      if (body === undefined) throw new Error(`the key set is over the limit of ${LIMITS.maxBodyBytes} bytes`);
      this.keys = jose.createLocalJWKSet(JSON.parse(new TextDecoder().decode(body)));
      this.setsFetched++;
      this.failure = undefined;
    } catch (thrown) {
      this.failure = messageOf(thrown);
      if (this.keys !== undefined) this.log.warn({}, `cannot refresh the JWKS, so the old keys stay: ${this.failure}`);
    }
    this.fetchedAt = performance.now();
    this.fetching = undefined;
  }
}
