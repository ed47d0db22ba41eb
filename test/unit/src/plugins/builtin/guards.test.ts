// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the files' own syntax for variables
import { join } from "node:path";
import { SignJWT } from "jose";
import { describe, expect, test } from "vitest";
import { VerdictCache } from "../../../../../src/plugins/builtin/edge/verdict-cache.ts";
import { folderWith } from "../../../../support/files.ts";
import { NOTES, proxyWith, rpcCall } from "../../../../support/proxy.ts";

const SECRET = "a secret of at least thirty-two bytes";
const [KEY, OTHER_KEY] = ["0123456789abcdef-alice", "0123456789abcdef-bob"];
const jwt = (more) => ({
  name: "jwt",
  props: { issuer: "i", audience: "a", algorithms: "HS256", secret: SECRET, ...more },
});
const keyAuth = (more) => ({ name: "key_auth", props: { keys: { alice: KEY, bob: OTHER_KEY }, ...more } });
const authorize = (props = { consumers: "alice" }) => ({ name: "authorize", props });
const sign = (claims) =>
  new SignJWT({ iss: "i", aud: "a", exp: 4e9, sub: "alice", ...claims })
    .setProtectedHeader({ alg: "HS256" })
    .sign(Buffer.from(SECRET));
const bearer = async (claims) => ({ headers: ["authorization", `Bearer ${await sign(claims)}`] });
const to = (method, more) => ({ method, target_service: [{ service: "notes" }], ...more });
const withPlugins = (plugins, more) => proxyWith({ client: { ...NOTES, plugins }, ...more });

describe("authorize", () => {
  test.each([
    [{ scopes: ["a", "b"] }, { scope: "b x a" }, 200],
    [{ scopes: ["a", "b"] }, { scp: ["a", "b"] }, 200],
    [{ scopes: ["a", "b"] }, { scope: "a" }, 403],
    [{ scopes: "a" }, { scope: "ab a.b" }, 403],
    [{ scopes: "a" }, {}, 403],
    [{ claims: { role: ["admin", "ops"] } }, { role: "ops" }, 200],
    [{ claims: { role: "admin" } }, { role: ["user", "admin"] }, 200],
    [{ claims: { role: "admin" } }, { role: "user admin" }, 403],
    [{ claims: { "org.id": 7, verified: true } }, { org: { id: 7 }, verified: true }, 200],
    [{ claims: { "https://a.example/role": "x" } }, { "https://a.example/role": "x" }, 200],
    [{ claims: { "constructor.name": "Object" } }, {}, 403],
    [{ claims: { role: [] } }, { role: "x" }, 403],
    [{ consumers: "alice" }, {}, 200],
    [{ consumers: "alice", scopes: "a" }, { sub: "bob", scope: "a" }, 403],
    [{ consumers: "alice" }, { sub: undefined }, 403],
  ])("%j and the claims %j give %i", async (props, claims, status) => {
    const { http } = await withPlugins([jwt(), authorize(props)]);
    expect((await http("/v1/notes/7", await bearer(claims))).status).toBe(status);
  });

  test("tells a large number from its neighbour", async () => {
    const { http } = await withPlugins([jwt(), authorize({ consumers: "9007199254740992" })]);
    const { CompactSign } = await import("jose");
    const statusOf = async (sub) => {
      const token = await new CompactSign(Buffer.from(`{"iss":"i","aud":"a","exp":4e9,"sub":${sub}}`))
        .setProtectedHeader({ alg: "HS256" })
        .sign(Buffer.from(SECRET));
      return (await http("/v1/notes/7", { headers: ["authorization", `Bearer ${token}`] })).status;
    };
    expect([await statusOf("9007199254740992"), await statusOf("9007199254740993")]).toEqual([200, 403]);
  });

  test("holds at every door, and no header names the consumer", async () => {
    const methods = { "Notes/Delete": { plugins: [authorize()] } };
    const { http, handler, sent } = await proxyWith({ client: { ...NOTES, plugins: [keyAuth()], methods } });
    const headers = ["x-api-key", OTHER_KEY, "x-consumer", "alice", "x-jwt-sub", "alice"];
    for (const [url, verb] of [
      ["/n.Notes/Delete", "POST"],
      ["/api/delete", "GET"],
      ["/v1/notes/7", "DELETE"],
    ])
      expect((await http(url, { verb, headers })).status).toBe(403);
    await expect(handler(rpcCall("/n.Notes/Delete", { headers: { "x-api-key": OTHER_KEY } }))).rejects.toMatchObject({
      status: "PERMISSION_DENIED",
    });
    expect(sent).toEqual([]);
    expect((await http("/api/delete", { headers: ["x-api-key", KEY] })).status).toBe(200);
  });

  test("refuses a call that a plugin has let pass without naming its caller", async () => {
    const extension = { plugins: [{ name: "lax", identifies: true, create: () => ({}) }] };
    const { http } = await withPlugins([{ name: "lax" }, authorize()], { extension });
    expect((await http("/v1/notes/7")).status).toBe(403);
  });

  const onDelete = (entry) => ({ "Notes/Delete": entry });
  test.each([
    ["alone", { client: { ...NOTES, plugins: [authorize()] } }],
    ["before jwt", { client: { ...NOTES, plugins: [authorize(), jwt()] } }],
    [
      "where a method skips jwt",
      { client: { ...NOTES, plugins: [jwt(), authorize()], methods: onDelete({ skip_plugins: ["jwt"] }) } },
    ],
    ["lent by a route", { router: [to("/api/delete", { plugins: [authorize()] })] }],
    ["on a route with no schema", { client: {}, router: [to("/", { plugins: [authorize()] })] }],
    [
      "before a schema has come",
      { client: { protocol: "grpc", proto: { reflection: true }, expose: true, plugins: [authorize()] } },
    ],
  ])("is an error %s", (_, config) =>
    expect(proxyWith(config)).rejects.toThrow(/gateway.yaml:\d+:\d+: "authorize" would refuse every call to /),
  );

  test.each([
    ["the client has jwt", { client: { ...NOTES, plugins: [jwt()], methods: onDelete({ plugins: [authorize()] }) } }],
    [
      "every method has jwt",
      {
        client: { ...NOTES, methods: { "*": { plugins: [jwt()] } } },
        router: [to("/v1/", { plugins: [authorize()] })],
      },
    ],
    ["a wider route lends jwt", { router: [to("/", { plugins: [jwt()] }), to("/v1/", { plugins: [authorize()] })] }],
    [
      "a method skips both",
      {
        client: { ...NOTES, plugins: [jwt(), authorize()], methods: onDelete({ skip_plugins: ["jwt", "authorize"] }) },
      },
    ],
    [
      "no door has the client's own chain",
      {
        client: {
          ...NOTES,
          plugins: [authorize()],
          methods: { "*": { plugins: [jwt(), authorize({ scopes: "a" })] } },
        },
      },
    ],
  ])("is fine where %s", async (_, config) => {
    const { http } = await proxyWith(config);
    expect((await http("/v1/notes/7")).status).toBe(401);
  });

  test("needs something to check", () =>
    expect(withPlugins([jwt(), authorize({})])).rejects.toThrow("authorize: expected scopes, claims or consumers"));
});

describe("a credential that one guard removes reaches the next", () => {
  const lending = (first, second) =>
    proxyWith({ router: [to("/api/get", { plugins: [first] }), to("/n.Notes/Get", { plugins: [second] })] });

  test("in a header or in the query", async () => {
    const { http, sent } = await lending(
      keyAuth({ query: "key" }),
      keyAuth({ keys: { bob: OTHER_KEY }, query: "key" }),
    );
    expect((await http("/v1/notes/7", { headers: ["x-api-key", OTHER_KEY] })).status).toBe(200);
    expect((await http(`/v1/notes/7?key=${OTHER_KEY}`)).status).toBe(200);
    expect((await http(`/v1/notes/7?key=${KEY}`)).status).toBe(401);
    expect(sent.map(({ envelope }) => [...envelope.metadata.keys()].includes("x-api-key"))).toEqual([false, false]);
  });

  test("though the first has used another", async () => {
    const first = keyAuth({ keys: { alice: KEY }, query: "key" });
    const { http } = await withPlugins([first, jwt({ query: "key" })]);
    expect((await http(`/v1/notes/7?key=${await sign()}`, { headers: ["x-api-key", KEY] })).status).toBe(200);
  });

  test("as a token in the query", async () => {
    const { http } = await lending(jwt({ query: "token" }), jwt({ query: "token", audience: "b" }));
    expect((await http(`/v1/notes/7?token=${await sign({ aud: ["a", "b"] })}`)).status).toBe(200);
    expect((await http(`/v1/notes/7?token=${await sign()}`)).status).toBe(401);
  });
});

describe("keys_file", () => {
  const withFile = (text) =>
    withPlugins(
      [keyAuth({ keys: undefined, keys_file: join(folderWith({ keys: text }), "keys") })].map((each) =>
        JSON.parse(JSON.stringify(each)),
      ),
    );

  test.each([
    ["YAML", `# Keys\nalice: [old-old-old-old-old, ${KEY}]\n`],
    ["JSON with a BOM", `\ufeff{"alice": "${KEY}"}\r\n`],
    ["UTF-16", Buffer.from(`\ufeffalice: ${KEY}\r\n`, "utf16le")],
  ])("may be %s", async (_, text) => {
    const { http, sent } = await withFile(text);
    expect((await http("/v1/notes/7", { headers: ["x-api-key", KEY] })).status).toBe(200);
    expect(String(sent[0].envelope.metadata.get("x-consumer"))).toBe("alice");
  });

  test("may let nobody in", async () =>
    expect((await (await withFile("{}")).http("/v1/notes/7", { headers: ["x-api-key", KEY] })).status).toBe(401));

  test.each([
    ["a: ok\nalice: *Zq8", "keys:2 is not one valid YAML map"],
    ["Zq8\n", "holds no map of keys"],
    ["", "holds no map of keys"],
    ["Zq8: {Zq8: Zq8}", "keys:1 needs a key"],
    ["Zq8: ${Zq8}", "names a variable"],
    ["Zq8a: Zq8\nZq8b: Zq8", "have the same key"],
  ])("%j is refused, and not quoted", async (text, cause) => {
    const { message } = await withFile(text).catch((error) => error);
    expect(message).toContain(cause);
    expect(message).not.toContain("Zq8");
  });
});

test.each([
  ["jwt", jwt({ audiences: "b" })],
  ["cors", { name: "cors", props: { allow_origin: "https://a.example" } }],
])("an unknown prop of %s is a warning, and an error on a public listener", async (_, entry) => {
  expect((await withPlugins([entry])).warnings).toContainEqual(expect.stringContaining("is unknown, and is ignored"));
  await expect(withPlugins([entry], { listener: { profile: "public" } })).rejects.toThrow("is unknown; did you mean");
});

test("a limiter with no rate is an error on a public listener", () =>
  expect(withPlugins([{ name: "polaris_limiter" }], { listener: { profile: "public" } })).rejects.toThrow(
    "checks nothing",
  ));

test("ip_restriction refuses a caller whose address is unknown", async () => {
  const { handler } = await withPlugins([{ name: "ip_restriction", props: { deny: "192.0.2.1" } }]);
  await expect(handler(rpcCall("/n.Notes/Get", { peer: { address: "" } }))).rejects.toMatchObject({ httpStatus: 403 });
});

test("the cache of verdicts forgets the oldest when it is full, and all in time", () => {
  const [cache, brief] = [new VerdictCache(60_000), new VerdictCache(0)];
  for (let key = 0; key <= 10_000; key++) cache.set(String(key), key);
  brief.set("a", 1);
  expect([cache.get("0"), cache.get("1"), cache.get("10000"), brief.get("a")]).toEqual([
    undefined,
    1,
    10_000,
    undefined,
  ]);
});
