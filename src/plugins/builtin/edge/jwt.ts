import { z } from "zod";
import { messageOf } from "../../../../codecs/core/index.ts";
import { lazyImport } from "../../../../codecs/util/index.ts";
import type { Answer, Hooks, Plugin, PluginCall } from "../../../api/plugin.ts";
import { listOf, milliseconds, text, wordsOf } from "../../../config/fields.ts";
import { didYouMean } from "../../../files/suggest.ts";
import { cookieValue, jsonValue } from "../../../router/parameters.ts";
import { bearerOf, CredentialHeader, checkIdentityHeader, takeFromQuery } from "./credentials.ts";
import { JwtCache, type VerifiedToken } from "./jwt-cache.ts";

const jwtKeys: () => Promise<typeof import("./jwt-keys.ts")> = lazyImport(() => import("./jwt-keys.ts"));

const props = z
  .object({
    issuer: listOf(text),
    audience: listOf(text),
    algorithms: wordsOf(text),
    secret: listOf(text),
    public_key: listOf(text),
    jwks_file: text,
    jwks_url: text,
    jwks_refresh: milliseconds,
    clock_tolerance: milliseconds,
    claims: z.record(z.string(), text),
    query: text,
    cookie: text,
  })
  .partial();

const ALGORITHMS: readonly string[] = [
  ...["HS", "RS", "PS", "ES"].flatMap((family) => [256, 384, 512].map((bits) => family + bits)),
  "EdDSA",
  "Ed25519",
];
const DEFAULT_CLAIMS: Readonly<Record<string, string>> = { "x-jwt-sub": "sub" };
/** A token from the query is taken off the request, so a sub-request finds it here. */
const PRESENTED = "jwt.token";
const AUTHORIZATION: CredentialHeader = new CredentialHeader("authorization");
const MISSING: Answer = {
  status: 401,
  headers: { "www-authenticate": "Bearer" },
  error: { message: "a token is needed, as Authorization: Bearer TOKEN" },
};

export const jwt: Plugin<z.output<typeof props>> = {
  name: "jwt",
  props,
  guards: true,
  identifies: true,
  async create(given, setup): Promise<Hooks> {
    const { issuer = [], audience = [], algorithms = [], claims = DEFAULT_CLAIMS, query, cookie } = given;
    for (const [name, values] of Object.entries({ issuer, audience, algorithms })) {
      if (values.length === 0 || values.includes(""))
        setup.fail(`the plugin needs ${name}, or tokens that were made for something else would pass`, name);
    }
    for (const name of algorithms.filter((each) => !ALGORITHMS.includes(each)))
      setup.fail(`expected an algorithm such as RS256, got "${name}"${didYouMean(name, ALGORITHMS)}`, "algorithms");
    for (const header of Object.keys(claims)) checkIdentityHeader(header, setup, "claims", header);
    const { verifierOf, KeysUnavailable } = await jwtKeys();
    const { verify, keysVersion } = verifierOf({ ...given, algorithms }, setup);
    const clockTolerance = (given.clock_tolerance ?? 0) / 1000;
    const options = { issuer, audience, algorithms, clockTolerance, requiredClaims: ["exp"] };
    // The cache goes with this load of the entry, so a reload starts with none.
    const cache = new JwtCache(clockTolerance);

    /** `version` is from before the check, so that keys which change during it are not credited with the token. */
    async function verifyAndAdmit(call: PluginCall, token: string, version: number): Promise<Answer | undefined> {
      try {
        await verify(token, options);
      } catch (thrown) {
        if (!(thrown instanceof KeysUnavailable)) return invalid(messageOf(thrown));
        return {
          status: 503,
          error: { message: "the keys for checking tokens are not available", detail: thrown.message },
        };
      }
      const verified = contentOf(token, claims);
      cache.set(token, version, verified);
      return admit(call, token, verified);
    }

    return {
      before(call): Answer | undefined | Promise<Answer | undefined> {
        const fromQuery = takeFromQuery(call, query);
        const token =
          bearerOf(AUTHORIZATION.read(call)) ||
          fromQuery ||
          (cookie && cookieValue(call.headers.get("cookie") ?? "", cookie)) ||
          call.state.get(PRESENTED);
        if (typeof token !== "string") return MISSING;
        const version = keysVersion();
        const cached = cache.get(token, version);
        return cached === undefined ? verifyAndAdmit(call, token, version) : admit(call, token, cached);
      },
    };
  },
};

function invalid(cause: string): Answer {
  const headers = { "www-authenticate": 'Bearer error="invalid_token"' };
  return { status: 401, headers, error: { message: `the token is not valid: ${cause}` } };
}

/** A token with no `sub` leaves the consumer that an earlier guard has named. */
function admit(call: PluginCall, token: string, verified: VerifiedToken): undefined {
  call.state.set(PRESENTED, token);
  const claims: Record<string, unknown> = JSON.parse(verified.claims);
  const { sub } = claims;
  const consumer = typeof sub === "string" || typeof sub === "number" ? String(sub) : call.identity?.consumer;
  call.identity = { consumer, claims };
  for (const [header, value] of verified.headers) {
    if (value === "") call.headers.delete(header);
    else call.headers.set(header, value);
  }
}

/** From the token's own text, since an id of more than 53 bits would come out of JSON.parse as someone else's. */
function contentOf(token: string, claimsByHeader: Readonly<Record<string, string>>): VerifiedToken {
  const payload = Buffer.from(token.split(".")[1] ?? "", "base64url");
  const json = payload.toString();
  return {
    claims: /\d{16}/.test(json) ? withLongIntegersQuoted(json) : json,
    headers: Object.entries(claimsByHeader).map(([header, claim]) => [
      header,
      jsonValue(payload, [claim]) || jsonValue(payload, claim.split(".")),
    ]),
  };
}

function withLongIntegersQuoted(json: string): string {
  return json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][\d.eE+-]*/g, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
  );
}
