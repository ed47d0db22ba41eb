import { SignJWT } from "jose";
import { expect, onTestFinished, test, vi } from "vitest";
import { jwt } from "../../../../../src/plugins/builtin/edge/jwt.ts";
import { JwtCache } from "../../../../../src/plugins/builtin/edge/jwt-cache.ts";

const SECRET = "a secret of at least thirty-two bytes";
const NOW = 2e9;
const sign = (claims) =>
  new SignJWT({ iss: "i", aud: "a", exp: NOW + 60, sub: "alice", ...claims })
    .setProtectedHeader({ alg: "HS256" })
    .sign(Buffer.from(SECRET));

function setClock(seconds) {
  vi.setSystemTime(seconds * 1000);
  onTestFinished(() => vi.useRealTimers());
}

/** Gives a function that presents a token to one load of the plugin. */
async function entry(more) {
  const props = { issuer: ["i"], audience: ["a"], algorithms: ["HS256"], secret: [SECRET], ...more };
  const { before } = await jwt.create(props, {});
  return async (token, headers = []) => {
    const call = { headers: new Map([["authorization", `Bearer ${token}`], ...headers]), state: new Map(), query: "" };
    const answer = before(call);
    return { call, waited: answer instanceof Promise, status: (await answer)?.status ?? 200 };
  };
}

test("a token that comes again passes with no promise, and gives the same identity and headers", async () => {
  setClock(NOW);
  const present = await entry({ claims: { "x-user": "sub", "x-role": "role" } });
  const token = await sign({ org: { id: 7 } });
  const first = await present(token);
  const identity = structuredClone(first.call.identity);
  first.call.identity.claims.org.id = 8;
  const again = await present(token, [["x-role", "admin"]]);
  expect([first.waited, again.waited, again.status]).toEqual([true, false, 200]);
  expect(again.call.identity).toEqual(identity);
  expect([...again.call.headers].slice(1)).toEqual([["x-user", "alice"]]);
});

test.each([0, 5])("a cached token holds for just as long as a new one, with a tolerance of %i s", async (tolerance) => {
  const token = await sign({ nbf: NOW, exp: NOW + 60.5 });
  for (const offset of [-5.1, -5, -0.1, 0, 60, 60.9, 61, 65.9, 66]) {
    const [warm, cold] = [
      await entry({ clock_tolerance: tolerance * 1000 }),
      await entry({ clock_tolerance: tolerance * 1000 }),
    ];
    setClock(NOW + 1);
    await warm(token);
    setClock(NOW + offset);
    const expected = offset >= -tolerance && offset < 61 + tolerance ? 200 : 401;
    expect([offset, (await warm(token)).status, (await cold(token)).status]).toEqual([offset, expected, expected]);
  }
});

test("a token that has passed vouches for no other token, entry or load", async () => {
  setClock(NOW);
  const [present, token] = [await entry(), await sign()];
  await present(token);
  const [head, claims, signature] = token.split(".");
  const [, otherClaims, otherSignature] = (await sign({ sub: "bob" })).split(".");
  const refused = [
    await present([head, otherClaims, signature].join(".")),
    await present([head, claims, otherSignature].join(".")),
    await present([head, claims, otherSignature].join(".")),
    await (await entry({ audience: ["b"] }))(token),
    await (await entry({ secret: [`${SECRET}, rotated`] }))(token),
  ];
  expect(refused.map(({ status }) => status)).toEqual([401, 401, 401, 401, 401]);
});

test("the cache keeps 10,000 tokens, no large one, and none that other keys have verified", () => {
  const cache = new JwtCache(0);
  const content = (pad = "") => ({ claims: JSON.stringify({ exp: 4e9, pad }), headers: [] });
  for (let index = 0; index <= 10_000; index++) cache.set(`t${index}`, 1, content());
  cache.set("large", 1, content("x".repeat(4096)));
  const kept = ["t0", "t1", "t10000", "large"].map((token) => cache.get(token, 1) !== undefined);
  expect([kept, cache.get("t2", 2)]).toEqual([[false, true, true, false], undefined]);
});
