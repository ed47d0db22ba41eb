import { afterAll, describe, expect, test } from "vitest";
import { isSampled } from "../../../../src/plugins/builtin/trpc-gateway/parameters.ts";
import { client, exposed, PROBE, serveConfig } from "../../../support/gateway.ts";
import { httpBackend, mirror } from "../../../support/http-backend.ts";
import { trpcClient, unusedPort } from "../../../support/peers.ts";
import { via } from "../rig.ts";

const web = await httpBackend(mirror("web"), afterAll);
const mock = (path, props) =>
  via(`/mock/${path}`, "web", "mocking", { response_example: '{"n":9007199254740993}', ...props });
/** Each is the props, a request's path, and where it is sent. */
const REDIRECTS = [
  [{ uri: "https://b.example/新?x=1" }, "/a?y=2", "https://b.example/%E6%96%B0?x=1"],
  [{ uri: "/b?x=1", append_query_string: true }, "/a?y=%20", "/b?x=1&y=%20"],
  [{ uri: "/b", append_query_string: true }, "/a?y=2", "/b?y=2"],
  [{ uri: "/b", append_query_string: true }, "/a", "/b"],
  [{ http_to_https: true }, "/a%20b?y=2", "https://shop.example/a%20b"],
  [{ regex_uri: ["^/old/(.*)", "/new/$1"], ret_code: 301 }, "/old/a%20b%0D%0A%3F", "/new/a%20b%0D%0A%3F"],
  [{ regex_uri: ["v(?P<n>\\d)", "w$n"] }, "/v1/a/v2", "/w1/a/w2"],
  [{ regex_uri: ["^/(a)", "/$1x$$"] }, "/a", "/$"],
  [{ regex_uri: ["old", "/whole"] }, "/an/old/path", "/whole"],
  [{ regex_uri: ["^/old(.*)", "/$1"] }, "/old/other.example", "/other.example"],
  [{ regex_uri: ["^/old/(.*)", "/new/$1"] }, "/a", undefined],
  [{ regex_uri: ["^/a(.*)", "$1"] }, "/a", undefined],
  [{}, "/a", undefined],
];
const gateway = await serveConfig(
  {
    listeners: [{ trusted_proxies: ["127.0.0.1"] }, { protocol: "trpc" }],
    client: [client("web", "fasthttp", web.port), client("rpc", "trpc", await unusedPort(), { proto: exposed.proto })],
    router: [
      mock("plain", { scale: 0 }),
      mock("all", {
        response_example: "<p>好",
        response_status: 418,
        content_type: "text/html",
        with_mock_header: true,
        delay: 200,
      }),
      mock("hashed", { scale: 21, hash_key: "uid" }),
      mock("edge", { scale: 20, hash_key: "uid" }),
      mock("random", { scale: 50 }),
      via("/mock/rpc", "rpc", "mocking", { response_example: '{"text":"a"}' }, { rewrite: `${PROBE}/Echo` }),
      ...REDIRECTS.map(([props], index) => via(`/${index}/`, "web", "redirect", props, { strip_path: true })),
      via("/check", "web", "routercheck"),
    ],
  },
  { whenDone: afterAll, env: { ...process.env, SERVICE: "shop" } },
);

describe("mocking", () => {
  test("answers JSON with 200", async () => {
    const { status, headers, text } = await gateway.send("/mock/plain");
    expect([status, headers["content-type"], headers["x-mock-by"], text]).toEqual([
      200,
      "application/json",
      undefined,
      '{"n":9007199254740993}',
    ]);
  });

  test("waits, and answers as its props say", async () => {
    const startedAt = performance.now();
    expect(await gateway.send("/mock/all")).toMatchObject({
      status: 418,
      text: "<p>好",
      headers: { "content-type": "text/html", "x-mock-by": "tRPC-Gateway" },
    });
    expect(performance.now() - startedAt).toBeGreaterThan(190);
  });

  // FNV-1a puts a in the bucket 20.
  test.each([
    ["hashed?uid=a", undefined],
    ["edge?uid=a", "web"],
    ["hashed", "web"],
  ])("leaves %s to %s", async (path, service) =>
    expect((await gateway.send(`/mock/${path}`)).json.service).toBe(service),
  );

  test("picks at random without a key", async () => {
    const all = await Promise.all(Array.from({ length: 50 }, () => gateway.send("/mock/random")));
    expect(new Set(all.map(({ json }) => json.service))).toEqual(new Set(["web", undefined]));
  });

  test("does not round a fraction of a percent up", () => {
    const keys = Array.from({ length: 200_000 }, (_, index) => `user${index}`);
    const picked = keys.filter((key) => isSampled({ parameter: () => key }, 0.1, "uid"));
    expect(Math.abs(picked.length - 200)).toBeLessThan(60);
  });

  test("gives an RPC caller its method's message", async () => {
    expect(String((await trpcClient(gateway.ports[1])("/mock/rpc", "")).payload.bytes)).toBe("\x0a\x01a");
  });
});

describe("redirect", () => {
  test.each(REDIRECTS.map((each, index) => [...each, index]))(
    "%j sends %s to %s",
    async (props, path, location, index) => {
      const { status, headers, text } = await gateway.send(`/${index}${path}`, { headers: { host: "shop.example" } });
      expect([status, headers.location, text === ""]).toEqual([
        location ? (props.ret_code ?? 302) : 200,
        location,
        Boolean(location),
      ]);
    },
  );

  test("lets a request that came by HTTPS go on", async () => {
    const index = REDIRECTS.findIndex(([props]) => props.http_to_https);
    expect((await gateway.send(`/${index}/a`, { headers: { "x-forwarded-proto": "https" } })).status).toBe(200);
  });
});

describe("routercheck", () => {
  const fileWith = (keys) => `client: [{name: shop, protocol: fasthttp, target: "ip://127.0.0.1:1"}]
router:
  - {method: /new, target_service: [{service: shop}]}
  - {${keys}}
`;
  const shop = "target_service: [{service: shop}]";
  const check = (body) =>
    gateway.send("/check", { body, headers: { "content-type": "application/x-www-form-urlencoded" } });

  test("passes a good file, and installs nothing", async () => {
    expect(await check(fileWith(`method: /a, ${shop}, plugins: [{name: cors}]`))).toMatchObject({
      status: 200,
      text: '{"code":0,"msg":"success"}',
    });
    expect((await gateway.send("/new")).status).toBe(404);
  });

  test.each([
    [`method: "(", is_regexp: true, ${shop}`, "missing closing"],
    [`method: /a, ${shop}, plugins: [{name: unheard_of}]`, '"unheard_of" is unknown'],
    [`method: /a, ${shop}, plugins: [{name: mocking}]`, "response_example"],
    [`method: /a, target_service: [{service: "\${SERVICE}"}]`, "{SERVICE}"],
    [
      `method: /a, ${shop}, plugins: [{name: jwt, props: {issuer: a, audience: a, algorithms: RS256, jwks_file: gateway.yaml}}]`,
      "may name no files",
    ],
    ["method: [", ""],
  ])("names the line of %s", async (keys, cause) => {
    const { status, json } = await check(fileWith(keys));
    expect([status, json]).toEqual([200, { code: 1000, msg: expect.stringMatching(/^router\.yaml:4:/) }]);
    expect(json.msg).toContain(cause);
  });
});
