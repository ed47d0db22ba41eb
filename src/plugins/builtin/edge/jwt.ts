import { z } from "zod";
import { messageOf } from "../../../../codecs/core/index.ts";
import type { Answer, Hooks, Identity, Plugin, PluginCall } from "../../../api/plugin.ts";
import { listOf, milliseconds, text } from "../../../config/fields.ts";
import { didYouMean } from "../../../files/suggest.ts";
import { cookieValue, jsonValue } from "../../../router/parameters.ts";
import { bearerOf, CredentialHeader, checkIdentityHeader, takeFromQuery } from "./credentials.ts";

const props = z
  .object({
    issuer: listOf(text),
    audience: listOf(text),
    algorithms: listOf(text),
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
    const { verifierOf, KeysUnavailable } = await import("./jwt-keys.ts");
    const verify = verifierOf({ ...given, algorithms }, setup);
    const clockTolerance = (given.clock_tolerance ?? 0) / 1000;
    const options = { issuer, audience, algorithms, clockTolerance, requiredClaims: ["exp"] };
    return {
      async before(call): Promise<Answer | undefined> {
        const fromQuery = takeFromQuery(call, query);
        const token =
          bearerOf(AUTHORIZATION.read(call)) ||
          fromQuery ||
          (cookie && cookieValue(call.headers.get("cookie") ?? "", cookie)) ||
          call.state.get(PRESENTED);
        if (typeof token !== "string") return MISSING;
        try {
          await verify(token, options);
        } catch (thrown) {
          if (!(thrown instanceof KeysUnavailable)) return invalid(messageOf(thrown));
          return {
            status: 503,
            error: { message: "the keys for checking tokens are not available", detail: thrown.message },
          };
        }
        call.state.set(PRESENTED, token);
        const payload = Buffer.from(token.split(".")[1] ?? "", "base64url");
        call.identity = identityOf(payload, call.identity);
        passClaims(payload, claims, call);
        return undefined;
      },
    };
  },
};

function invalid(cause: string): Answer {
  const headers = { "www-authenticate": 'Bearer error="invalid_token"' };
  return { status: 401, headers, error: { message: `the token is not valid: ${cause}` } };
}

/** A token with no `sub` leaves the consumer that an earlier guard has named. */
function identityOf(payload: Buffer, earlier: Identity | undefined): Identity {
  const json = payload.toString();
  const claims: Record<string, unknown> = JSON.parse(/\d{16}/.test(json) ? withLongIntegersQuoted(json) : json);
  const { sub } = claims;
  return { consumer: typeof sub === "string" || typeof sub === "number" ? String(sub) : earlier?.consumer, claims };
}

function withLongIntegersQuoted(json: string): string {
  return json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][\d.eE+-]*/g, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
  );
}

/** From the token's own text, since an id of more than 53 bits would come out of JSON.parse as someone else's. */
function passClaims(payload: Buffer, claims: Readonly<Record<string, string>>, { headers }: PluginCall): void {
  for (const [header, claim] of Object.entries(claims)) {
    const value = jsonValue(payload, [claim]) || jsonValue(payload, claim.split("."));
    if (value === "") headers.delete(header);
    else headers.set(header, value);
  }
}
