import { createPublicKey, createSecretKey, type KeyObject } from "node:crypto";
import * as jose from "jose";
import { type Log, messageOf } from "../../../../codecs/core/index.ts";
import type { PluginSetup } from "../../../api/plugin.ts";

export interface KeyProps {
  readonly algorithms: readonly string[];
  readonly secret?: readonly string[];
  readonly public_key?: readonly string[];
  readonly jwks_file?: string;
  readonly jwks_url?: string;
  readonly jwks_refresh?: number;
}

/** Gives the claims of a token that one of the keys has signed. Rejects with a `JOSEError`, or with `KeysUnavailable`. */
export type Verify = (token: string, options: jose.JWTVerifyOptions) => Promise<void>;

export class KeysUnavailable extends Error {}

type Key = KeyObject | jose.CryptoKey;

const SHORTEST_SECRET_BYTES = 32;
const DEFAULT_REFRESH_MS = 600_000;
/** A token with an unknown `kid` makes us look again, and any caller can send one. */
const LEAST_MS_BETWEEN_FETCHES = 30_000;

export function verifierOf(props: KeyProps, setup: PluginSetup): Verify {
  const { algorithms, secret, public_key: publicKeys, jwks_file: file, jwks_url: url } = props;
  if ([secret, publicKeys, file, url].filter((source) => source?.length).length !== 1)
    setup.fail("it needs just one of secret, public_key, jwks_file and jwks_url");
  const misfit = algorithms.find((name) => name.startsWith("HS") !== Boolean(secret?.length));
  if (misfit !== undefined)
    setup.fail(`${misfit} needs ${misfit.startsWith("HS") ? "a secret" : "a public key, not a secret"}`, "algorithms");
  if (url) return remoteVerifier(url, props.jwks_refresh || DEFAULT_REFRESH_MS, setup);
  if (file) {
    const set = parsed(setup.readFile(file), (text) => jose.createLocalJWKSet(JSON.parse(text)), setup, "jwks_file");
    return (token, options) => verifyWithSet(token, set, options);
  }
  const keys = [
    ...(secret ?? []).map((text) => secretKeyOf(text, setup)),
    ...(publicKeys ?? []).map((text) =>
      parsed(text.includes("-----BEGIN") ? text : setup.readFile(text), createPublicKey, setup, "public_key"),
    ),
  ];
  return (token, options) => verifyWithAny(token, keys, options);
}

function secretKeyOf(text: string, setup: PluginSetup): KeyObject {
  if (Buffer.byteLength(text) < SHORTEST_SECRET_BYTES)
    setup.warn(`a secret of under ${SHORTEST_SECRET_BYTES} bytes can be guessed from one token`, "secret");
  if (text === "") setup.fail("the secret is empty", "secret");
  return createSecretKey(Buffer.from(text));
}

function parsed<Value>(text: string, parse: (text: string) => Value, setup: PluginSetup, prop: string): Value {
  try {
    return parse(text);
  } catch (thrown) {
    return setup.fail(
      `expected ${prop === "jwks_file" ? "a JWKS" : "a key or a certificate in PEM"}: ${messageOf(thrown)}`,
      prop,
    );
  }
}

function remoteVerifier(text: string, refreshMs: number, setup: PluginSetup): Verify {
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined) return setup.fail(`expected an https:// URL, got "${text}"`, "jwks_url");
  if (url.protocol === "http:" && !/^(localhost|127\.[\d.]+|\[::1\])$/.test(url.hostname))
    setup.warn("keys that come over plain HTTP can be replaced on their way; use https://", "jwks_url");
  const keys = setup.keep(`${url} ${refreshMs}`, () => remoteKeys(url, refreshMs, setup.log));
  return (token, options) => verifyWithSet(token, keys(), options);
}

/** It refreshes behind the calls, so the keys that it has go on serving while their issuer is down. */
function remoteKeys(url: URL, refreshMs: number, log: Log): jose.JWTVerifyGetKey {
  const cooldownDuration = Math.min(refreshMs, LEAST_MS_BETWEEN_FETCHES);
  const remote = jose.createRemoteJWKSet(url, { cacheMaxAge: Number.POSITIVE_INFINITY, cooldownDuration });
  let refreshedAt = performance.now();
  return async (header, token) => {
    if (performance.now() - refreshedAt > refreshMs) {
      refreshedAt = performance.now();
      remote
        .reload()
        .catch((thrown) => log.warn({}, `cannot refresh the JWKS, so the old keys stay: ${causeOf(thrown)}`));
    }
    try {
      return await remote(header, token);
    } catch (thrown) {
      if (thrown instanceof jose.errors.JWKSMultipleMatchingKeys || thrown instanceof jose.errors.JWKSNoMatchingKey)
        throw thrown;
      throw new KeysUnavailable(`cannot fetch the JWKS: ${causeOf(thrown)}`);
    }
  };
}

function causeOf(thrown: unknown): string {
  return messageOf((thrown instanceof Error && thrown.cause) || thrown);
}

async function verifyWithSet(token: string, set: jose.JWTVerifyGetKey, options: jose.JWTVerifyOptions): Promise<void> {
  try {
    await jose.jwtVerify(token, set, options);
  } catch (thrown) {
    if (!(thrown instanceof jose.errors.JWKSMultipleMatchingKeys)) throw thrown;
    await verifyWithAny(token, thrown, options);
  }
}

async function verifyWithAny(
  token: string,
  keys: Iterable<Key> | AsyncIterable<Key>,
  options: jose.JWTVerifyOptions,
): Promise<void> {
  for await (const key of keys) {
    try {
      await jose.jwtVerify(token, key, options);
      return;
    } catch (thrown) {
      // jose throws a TypeError, or says "not supported", for a key of another kind than the token's algorithm.
      const isWrongKey = [TypeError, jose.errors.JOSENotSupported, jose.errors.JWSSignatureVerificationFailed];
      if (thrown instanceof jose.errors.JOSEError && !isWrongKey.some((kind) => thrown instanceof kind)) throw thrown;
    }
  }
  throw new jose.errors.JWSSignatureVerificationFailed();
}
