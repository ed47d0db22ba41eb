import { createPublicKey, createSecretKey, type KeyObject } from "node:crypto";
import * as jose from "jose";
import type { PluginSetup } from "../../../api/plugin.ts";
import { serviceUrlOf } from "./http-service.ts";
import { RemoteJwks } from "./remote-jwks.ts";

export { KeysUnavailable } from "./remote-jwks.ts";

export interface KeyProps {
  readonly algorithms: readonly string[];
  readonly secret?: readonly string[];
  readonly public_key?: readonly string[];
  readonly jwks_file?: string;
  readonly jwks_url?: string;
  readonly jwks_refresh?: number;
}

export interface JwtVerifier {
  /** Resolves if one of the keys has signed the token. Rejects with a `JOSEError`, or with `KeysUnavailable`. */
  readonly verify: (token: string, options: jose.JWTVerifyOptions) => Promise<void>;
  /** It changes whenever the keys may have. */
  readonly keysVersion: () => number;
}

type VerificationKey = KeyObject | jose.CryptoKey;

const SHORTEST_SECRET_BYTES = 32;
const DEFAULT_REFRESH_MS = 600_000;

export function verifierOf(props: KeyProps, setup: PluginSetup): JwtVerifier {
  const { algorithms, secret, public_key: publicKeys, jwks_file: file, jwks_url: url } = props;
  if ([secret, publicKeys, file, url].filter((source) => source?.length).length !== 1)
    setup.fail("the plugin needs just one of secret, public_key, jwks_file and jwks_url");
  const misfit = algorithms.find((name) => name.startsWith("HS") !== Boolean(secret?.length));
  if (misfit !== undefined)
    setup.fail(`${misfit} needs ${misfit.startsWith("HS") ? "a secret" : "a public key, not a secret"}`, "algorithms");
  if (url) return remoteVerifier(url, props.jwks_refresh || DEFAULT_REFRESH_MS, setup);
  if (file) {
    const set = parsed(setup.readFile(file), (text) => jose.createLocalJWKSet(JSON.parse(text)), setup, "jwks_file");
    return { verify: (token, options) => verifyWithSet(token, set, options), keysVersion: () => 0 };
  }
  const keys = [
    ...(secret ?? []).map((text) => secretKeyOf(text, setup)),
    ...(publicKeys ?? []).map((text) => parsed(pemOf(text, setup), createPublicKey, setup, "public_key")),
  ];
  return { verify: (token, options) => verifyWithAny(token, keys, options), keysVersion: () => 0 };
}

/** A variable often holds a PEM on one line, with `\n` for its line breaks. */
function pemOf(textOrFile: string, setup: PluginSetup): string {
  return textOrFile.includes("-----BEGIN") ? textOrFile.replaceAll("\\n", "\n") : setup.readFile(textOrFile);
}

function secretKeyOf(text: string, setup: PluginSetup): KeyObject {
  if (Buffer.byteLength(text) < SHORTEST_SECRET_BYTES)
    setup.warn(`a secret of under ${SHORTEST_SECRET_BYTES} bytes can be guessed from one token`, "secret");
  if (text === "") setup.fail("the secret is empty", "secret");
  return createSecretKey(Buffer.from(text));
}

/** The parser's own message is left out, since it would quote whatever file the prop names. */
function parsed<Value>(text: string, parse: (text: string) => Value, setup: PluginSetup, prop: string): Value {
  try {
    return parse(text);
  } catch {
    const expected = prop === "jwks_file" ? 'a JWKS, as {"keys": [...]}' : "a key or a certificate in PEM";
    return setup.fail(`expected ${expected}`, prop);
  }
}

function remoteVerifier(text: string, refreshMs: number, setup: PluginSetup): JwtVerifier {
  const url = serviceUrlOf(text, "jwks_url", setup);
  if (url.protocol === "http:" && !/^(localhost|127\.[\d.]+|\[::1\])$/.test(url.hostname))
    setup.warn("keys that come over plain HTTP can be replaced on their way; use https://", "jwks_url");
  const keys = setup.keep(
    `${url} ${refreshMs}`,
    () => new RemoteJwks(url, refreshMs, setup.log),
    (kept) => kept.close(),
  );
  return {
    verify: (token, options) => verifyWithSet(token, keys().keyFor, options),
    keysVersion: () => keys().version(),
  };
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
  keys: Iterable<VerificationKey> | AsyncIterable<VerificationKey>,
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
