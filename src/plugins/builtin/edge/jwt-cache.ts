import { digestOf } from "./digest.ts";

const MAX_TOKENS = 10_000;
const MAX_CLAIMS_LENGTH = 4096;

/** What a token that has passed gives to each of its calls. */
export interface VerifiedToken {
  /** As JSON, so that each call parses its own, and a plugin that changes them touches no other call. */
  readonly claims: string;
  /** Names and values. An empty value removes the header. */
  readonly headers: readonly (readonly [string, string])[];
}

interface CachedToken extends VerifiedToken {
  readonly keysVersion: number;
  /** In seconds since 1970, with the clock's tolerance. */
  readonly validFrom: number;
  readonly validBefore: number;
}

/** The tokens that one entry has verified, by their digests. When it is full, the oldest goes. */
export class JwtCache {
  private readonly toleranceSeconds: number;
  private readonly tokens: Map<string, CachedToken> = new Map();

  constructor(toleranceSeconds: number) {
    this.toleranceSeconds = toleranceSeconds;
  }

  /** Undefined unless these very keys have verified the token, and its time holds. */
  get(token: string, keysVersion: number): VerifiedToken | undefined {
    const digest = digestOf(token);
    const cached = this.tokens.get(digest);
    if (cached === undefined) return undefined;
    // Whole seconds, as jose counts, so that a token ends at the same moment with the cache and without.
    const now = Math.floor(Date.now() / 1000);
    if (cached.keysVersion === keysVersion && now >= cached.validFrom && now < cached.validBefore) return cached;
    this.tokens.delete(digest);
    return undefined;
  }

  set(token: string, keysVersion: number, { claims, headers }: VerifiedToken): void {
    const length = headers.reduce((sum, [, value]) => sum + value.length, claims.length);
    if (length > MAX_CLAIMS_LENGTH) return;
    for (const oldest of this.tokens.keys()) {
      if (this.tokens.size < MAX_TOKENS) break;
      this.tokens.delete(oldest);
    }
    const { nbf = Number.NEGATIVE_INFINITY, exp }: Record<string, unknown> = JSON.parse(claims);
    const validFrom = Number(nbf) - this.toleranceSeconds;
    const validBefore = Number(exp) + this.toleranceSeconds;
    this.tokens.set(digestOf(token), { claims, headers, keysVersion, validFrom, validBefore });
  }
}
