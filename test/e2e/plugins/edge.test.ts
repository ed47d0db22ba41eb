import { createHmac, generateKeyPairSync } from "node:crypto";
import { exportJWK, SignJWT, UnsecuredJWT } from "jose";
import { afterAll, describe, expect, test, vi } from "vitest";
import { LocalBudget } from "../../../src/plugins/builtin/edge/budget.ts";
import { KeyRing } from "../../../src/plugins/builtin/edge/key-ring.ts";
import { folderWith } from "../../support/files.ts";
import { client, configText, demoBackend, exposed, PROBE, route, run, serveConfig } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { trpcClient, unusedPort } from "../../support/peers.ts";

const SECRET = "a secret of at least thirty-two bytes";
const KEY = "0123456789abcdef-alice";
const [rsa, ec, other] = [
  generateKeyPairSync("rsa", { modulusLength: 2048 }),
  generateKeyPairSync("ec", { namedCurve: "P-256" }),
  generateKeyPairSync("ec", { namedCurve: "P-256" }),
];
const pem = ({ publicKey }) => publicKey.export({ type: "spki", format: "pem" });
const jwk = async ({ publicKey }, kid) => ({ ...(await exportJWK(publicKey)), kid });
const issuer = { keys: [await jwk(ec, "one")], fetches: 0, down: false };
const jwks = await httpBackend((_, response) => {
  issuer.fetches++;
  response.writeHead(issuer.down ? 500 : 200).end(JSON.stringify({ keys: issuer.keys }));
}, afterAll);
const [web, backend, closed] = [
  await httpBackend(undefined, afterAll),
  await demoBackend("trpc", afterAll),
  await unusedPort(),
];

const pinned = { issuer: "https://id.example", audience: "shop" };
const guarded = (path, name, props, service = "web", more = {}) =>
  route(path, service, { plugins: [{ name, props }], ...more });
const hourly = (limit, more) => ({ limit, per: "1h", ...more });
const noRedis = (choice) => hourly(1, { redis: `redis://127.0.0.1:${closed}`, redis_down: choice });
const clients = [client("web", "fasthttp", web.port), client("rpc", "trpc", backend.port, { proto: exposed.proto })];
const gateway = await serveConfig(
  {
    listeners: [{ trusted_proxies: ["127.0.0.1", "10.9.0.0/16"] }, {}, { protocol: "trpc" }],
    plugins: { gateway: { polaris_limiter: hourly(1) } },
    client: clients,
    router: [
      guarded("/hs", "jwt", {
        ...pinned,
        algorithms: "HS256",
        secret: SECRET,
        query: "token",
        cookie: "id",
        claims: { "x-user": "sub", "x-org": "org.id", "x-role": "https://id.example/role" },
      }),
      guarded("/pem", "jwt", { ...pinned, algorithms: ["RS256", "ES256"], public_key: ["rsa.pem", pem(ec)] }),
      guarded("/file", "jwt", { ...pinned, algorithms: "ES256", jwks_file: "keys.json" }),
      guarded("/jwks", "jwt", { ...pinned, algorithms: "ES256", jwks_url: `http://127.0.0.1:${jwks.port}/` }),
      guarded("/fresh", "jwt", {
        ...pinned,
        algorithms: "ES256",
        jwks_url: `http://127.0.0.1:${jwks.port}/`,
        jwks_refresh: 1,
      }),
      guarded("/nokeys", "jwt", { ...pinned, algorithms: "ES256", jwks_url: `http://127.0.0.1:${closed}/` }),
      guarded("/key", "key_auth", { keys: { alice: [KEY, `${KEY}-next`] }, query: "key" }, "rpc", {
        rewrite: `${PROBE}/Inspect`,
      }),
      guarded("/bearer", "key_auth", { keys: { alice: KEY }, header: "Authorization" }),
      guarded("/ip", "ip_restriction", { allow: ["192.0.2.0/24", "2001:db8::/32"], deny: "192.0.2.13" }),
      guarded("/route", "rate_limit", hourly(2)),
      guarded("/twin", "rate_limit", hourly(2)),
      guarded("/refill", "rate_limit", { limit: 1, per: "300ms" }),
      guarded("/address", "rate_limit", hourly(1, { by: "address" })),
      guarded("/user", "rate_limit", hourly(1, { by: ["route", "parameter:uid"] })),
      ...["local", "allow", "deny"].map((choice) => guarded(`/${choice}`, "rate_limit", noRedis(choice))),
      guarded("/polaris", "polaris_limiter", {
        labels: ["user.id"],
        parse_json_body: true,
        limited_rsp_body: '{"busy":true}',
      }),
    ],
  },
  {
    whenDone: afterAll,
    files: {
      "rsa.pem": `\uFEFF${pem(rsa).replaceAll("\n", "\r\n")}`,
      "keys.json": JSON.stringify({ keys: [await jwk(other), await jwk(ec)] }),
    },
  },
);

const sign = (alg, key, claims = {}, kid = undefined) =>
  new SignJWT({ iss: pinned.issuer, aud: pinned.audience, sub: "alice", exp: 4e9, ...claims })
    .setProtectedHeader({ alg, kid })
    .sign(key.privateKey ?? Buffer.from(key));
const withToken = async (path, token, headers = {}) =>
  gateway.send(path, { headers: { authorization: `Bearer ${await token}`, ...headers } });
const from = (address) => ({ headers: { "x-forwarded-for": address } });
async function statuses(...requests) {
  const found = [];
  for (const each of requests) found.push((await gateway.send(...[each].flat())).status);
  return found;
}

describe("jwt", () => {
  test.each([
    ["/hs", "HS256", SECRET],
    ["/pem", "RS256", rsa],
    ["/pem", "ES256", ec],
    ["/file", "ES256", ec],
  ])("%s takes %s", async (path, alg, key) => {
    expect((await withToken(path, sign(alg, key))).status).toBe(200);
  });

  test.each([
    ["another key", "/pem", () => sign("ES256", other), "signature"],
    ["another issuer", "/hs", () => sign("HS256", SECRET, { iss: "x" }), '"iss"'],
    ["another audience", "/hs", () => sign("HS256", SECRET, { aud: "x" }), '"aud"'],
    ["another algorithm", "/hs", () => sign("HS512", SECRET), '"alg"'],
    ["the public key as its secret", "/pem", () => sign("HS256", pem(rsa)), '"alg"'],
    ["no signature", "/hs", () => new UnsecuredJWT({ iss: pinned.issuer, aud: "shop", exp: 4e9 }).encode(), '"alg"'],
    ["no expiry", "/hs", () => sign("HS256", SECRET, { exp: undefined }), '"exp"'],
    ["a past expiry", "/pem", () => sign("ES256", ec, { exp: 1 }), '"exp"'],
    ["no form at all", "/hs", () => "rubbish", "Invalid"],
  ])("refuses a token with %s", async (_, path, token, cause) => {
    expect(await withToken(path, token())).toMatchObject({
      status: 401,
      headers: { "www-authenticate": 'Bearer error="invalid_token"' },
      json: { code: 41, message: expect.stringContaining(cause) },
    });
  });

  test("passes claims exactly, and a caller cannot supply one that the token lacks", async () => {
    const payload = `{"iss":"${pinned.issuer}","aud":"shop","exp":4e9,"sub":"alice","org":{"id":9007199254740993}}`;
    const signed = ['{"alg":"HS256"}', payload].map((part) => Buffer.from(part).toString("base64url")).join(".");
    const token = `${signed}.${createHmac("sha256", SECRET).update(signed).digest("base64url")}`;
    const { headers } = (await withToken("/hs", token, { "x-user": "eve", "x-role": "admin" })).json;
    expect([headers["x-user"], headers["x-org"], headers["x-role"]]).toEqual(["alice", "9007199254740993", undefined]);
    const withRole = sign("HS256", SECRET, { "https://id.example/role": ["a"] });
    expect((await withToken("/hs", withRole)).json.headers["x-role"]).toBe('["a"]');
  });

  test("reads the query and the cookie only where they are named", async () => {
    const token = await sign("HS256", SECRET);
    expect((await gateway.send(`/hs?a=1&token=${token}&b=2`)).json.url).toBe("/hs?a=1&b=2");
    const signed = await sign("ES256", ec);
    expect(await statuses(["/hs", { headers: { cookie: `id=${token}` } }], `/pem?token=${signed}`, "/hs")).toEqual([
      200, 401, 401,
    ]);
  });

  test("fetches a JWKS once, whatever callers send", async () => {
    expect((await withToken("/jwks", sign("ES256", ec, {}, "one"))).status).toBe(200);
    for (const kid of ["x", "y"]) expect((await withToken("/jwks", sign("ES256", other, {}, kid))).status).toBe(401);
    expect(issuer.fetches).toBe(1);
  });

  test("follows a change of keys, and keeps the last ones while their issuer is down", async () => {
    // The same tokens each time, since those that have passed are cached.
    const tokens = { one: sign("ES256", ec, {}, "one"), two: sign("ES256", other, {}, "two") };
    const status = async (kid) => (await withToken("/fresh", tokens[kid])).status;
    expect([await status("one"), await status("one")]).toEqual([200, 200]);
    issuer.keys = [await jwk(other, "two")];
    await vi.waitFor(async () => expect(await status("one")).toBe(401), 10_000);
    expect(await status("two")).toBe(200);
    issuer.down = true;
    await vi.waitFor(async () => {
      expect(await status("two")).toBe(200);
      expect(gateway.lines.join()).toContain("cannot refresh the JWKS");
    }, 10_000);
    expect(await status("two")).toBe(200);
  });

  test("does not blame the caller when it has no keys", async () => {
    expect(await withToken("/nokeys", sign("ES256", ec))).toMatchObject({
      status: 503,
      json: { message: expect.stringContaining("ECONNREFUSED") },
    });
  });
});

describe("key_auth", () => {
  test("among so many keys that dozens share a fingerprint, each has its owner and no other text has one", () => {
    const numbers = Array.from({ length: 200_000 }, (_, index) => String(index));
    const ring = new KeyRing();
    for (const number of numbers) ring.add(`key-${number}`, number);
    expect(numbers.filter((number) => ring.ownerOf(`key-${number}`) !== number)).toEqual([]);
    expect(numbers.filter((number) => ring.ownerOf(`kex-${number}`) ?? ring.ownerOf(`key-${number}k`))).toEqual([]);
  });

  test.each([
    ["/key", { "x-api-key": KEY, "x-consumer": "eve" }],
    [`/key?key=${KEY}-next`, {}],
  ])("names the consumer to the backend, and keeps the key from it (%s)", async (path, headers) => {
    expect((await gateway.send(path, { headers })).json.trans_info).toEqual({
      "x-consumer": btoa("alice"),
      "x-forwarded-for": btoa("127.0.0.1"),
    });
  });

  test("refuses all but a whole key", async () => {
    const wrong = [KEY.slice(0, -1), `${KEY}x`, KEY.toUpperCase(), "", "alice", "__proto__"];
    expect(await statuses(...wrong.map((key) => `/key?key=${key}`))).toEqual(wrong.map(() => 401));
    expect((await withToken("/bearer", KEY)).json.headers).not.toHaveProperty("authorization");
  });

  test("reads a tRPC caller's metadata", async () => {
    const call = trpcClient(gateway.ports[2]);
    await expect(call("/key", "")).rejects.toMatchObject({ code: 41 });
    const { payload } = await call("/key", "{}", {
      serialization: 2,
      metadata: new Map([["X-Api-Key", Buffer.from(KEY)]]),
    });
    expect(JSON.parse(payload.bytes).trans_info).toEqual({
      "x-consumer": btoa("alice"),
      "x-forwarded-for": btoa("127.0.0.1"),
    });
  });
});

describe("ip_restriction", () => {
  test.each([
    ["192.0.2.7", 200],
    ["192.0.2.7:4711, 10.9.1.1", 200],
    ["[2001:db8::1]:443", 200],
    ["::ffff:192.0.2.7", 200],
    ["192.0.2.13", 403],
    ["198.51.100.1", 403],
    ["192.0.2.7, 198.51.100.1", 403],
    ["192.0.2.7, unknown", 403],
  ])("behind a trusted proxy, %s gets %i", async (chain, status) => {
    expect((await gateway.send("/ip", from(chain))).status).toBe(status);
  });

  test("believes no other peer", async () => {
    expect((await fetch(`http://127.0.0.1:${gateway.ports[1]}/ip`, from("192.0.2.7"))).status).toBe(403);
  });
});

describe("rate_limit", () => {
  test("gives each entry its own budget, and says when to come back", async () => {
    expect(await statuses("/route", "/route", "/route", "/twin")).toEqual([200, 200, 429, 200]);
    const { json, headers } = await gateway.send("/route");
    expect([json.code, json.status]).toEqual([23, "RESOURCE_EXHAUSTED"]);
    expect(Number(headers["retry-after"])).toSatisfy((seconds) => seconds > 1700 && seconds <= 1800);
  });

  test("refills", async () => {
    await vi.waitFor(async () => expect(await statuses("/refill", "/refill")).toEqual([200, 429]), 10_000);
    await vi.waitFor(async () => expect(await statuses("/refill")).toEqual([200]), 10_000);
  });

  test("counts by address, and an IPv6 caller by its /64", async () => {
    const addresses = ["192.0.2.1", "192.0.2.2", "192.0.2.1", "2001:db8:0:1::1", "2001:DB8::1:5:6:7:8", "2001:db8::1"];
    expect(await statuses(...addresses.map((each) => ["/address", from(each)]))).toEqual([
      200, 200, 429, 200, 429, 200,
    ]);
  });

  test("counts by parameter, and by address where that is missing", async () => {
    const long = `/user?uid=${"x".repeat(500)}`;
    const calls = [
      "/user?uid=1",
      "/user?uid=2",
      ["/user", { headers: { uid: "1" } }],
      "/user",
      "/user",
      ["/user", from("192.0.2.1")],
      long,
      `${long}y`,
      long,
    ];
    expect(await statuses(...calls)).toEqual([200, 200, 429, 200, 429, 200, 200, 200, 429]);
  });

  test.each([
    ["local", [200, 429]],
    ["allow", [200, 200]],
    ["deny", [503, 503]],
  ])("with Redis down and redis_down: %s", async (choice, expected) => {
    expect(await statuses(`/${choice}`, `/${choice}`)).toEqual(expected);
  });

  test("forgets quiet keys past max_keys, and never one that keeps calling", () => {
    const budget = new LocalBudget({ intervalMs: 1e6, toleranceMs: 0 }, 100);
    expect([budget.take("quiet"), budget.take("busy")]).toEqual([0, 0]);
    for (let key = 0; key < 1000; key++) expect([budget.take(String(key)), budget.take("busy") > 0]).toEqual([0, true]);
    expect([budget.recent.size + budget.older.size <= 100, budget.take("quiet")]).toEqual([true, 0]);
  });
});

test("polaris_limiter takes its rate from trpc_go.yaml, and counts by its labels", async () => {
  const as = (id) => ["/polaris", { body: { user: { id } } }];
  expect(await statuses(as(1), as(2))).toEqual([200, 200]);
  expect(await gateway.send(...as(1))).toMatchObject({
    status: 429,
    headers: { "trpc-ret": "10003" },
    text: '{"busy":true}',
  });
});

test("unsafe or incomplete props are named at load", async () => {
  const cases = [
    ["jwt", { audience: "a", algorithms: "HS256", secret: SECRET }, "the plugin needs issuer"],
    ["jwt", { ...pinned, algorithms: "none", secret: SECRET }, 'got "none"'],
    ["jwt", { ...pinned, algorithms: ["RS256", "HS256"], public_key: pem(rsa) }, "HS256 needs a secret"],
    ["jwt", { ...pinned, algorithms: "RS256" }, "just one of secret"],
    ["jwt", { ...pinned, algorithms: "RS256", public_key: "gateway.yaml" }, "expected a key or a certificate in PEM"],
    ["jwt", { ...pinned, algorithms: "HS256", secret: SECRET, claims: { host: "sub" } }, '"host" cannot be sent'],
    ["key_auth", { keys: { alice: null } }, "the plugin needs keys"],
    ["key_auth", { keys: { alice: KEY, bob: KEY } }, "have the same key"],
    ["ip_restriction", {}, "the plugin needs allow or deny"],
    ["rate_limit", { limit: 1, by: "user" }, 'got "user"'],
    ["rate_limit", { limit: 1, redis: "localhost" }, "expected a URL such as redis://"],
  ];
  const check = (router, more) =>
    run(["check", "--conf", "gateway.yaml"], {
      cwd: folderWith({ "gateway.yaml": configText({ client: clients, router, ...more }) }),
    });
  const { stderr } = await check(cases.map(([name, props], index) => guarded(`/${index}`, name, props)));
  for (const [, , cause] of cases) expect(stderr).toContain(cause);
  expect(stderr).not.toContain(KEY);

  const plugins = [{ name: "key_auth", props: { keys: { alice: "short" } } }, { name: "cors" }];
  const warned = await check([guarded("/a", "polaris_limiter", {})], { plugins });
  expect(warned.code).toBe(0);
  for (const part of ["can be guessed", '"key_auth" runs before cors', "the plugin has no rate"])
    expect(warned.stderr).toContain(part);
});
