import { afterAll, describe, expect, test } from "vitest";
import { client, demoBackend, exposed, PROBE, STREAMS, serveConfig, serveFlags } from "../../../support/gateway.ts";
import { httpBackend, mirror } from "../../../support/http-backend.ts";
import { unusedPort } from "../../../support/peers.ts";
import { asking, overWebSocket, scripted, via } from "../rig.ts";

const SHOP = "https://shop.example";
const TRPC_HEADERS = [
  "version",
  "call-type",
  "request-id",
  "ret",
  "func-ret",
  "message-type",
  "error-msg",
  "trans-info",
].map((name) => `trpc-${name}`);
const web = await httpBackend(scripted(mirror("web")), afterAll);
const backend = await demoBackend("trpc", afterAll);
const listed = {
  allow_origins: ["shop.example", "dev.example:3000", "https://exact.example"],
  allow_methods: ["GET", "POST"],
  allow_headers: ["x-token"],
  allow_credentials: true,
  expose_headers: ["X-Total", "trpc-ret"],
  max_age: 600,
};
const gateway = await serveConfig(
  {
    client: [
      client("web", "fasthttp", web.port),
      client("down", "fasthttp", await unusedPort()),
      client("rpc", "trpc", backend.port, { ...exposed, plugins: [{ name: "cors", props: listed }] }),
    ],
    router: [
      via("/open", "web", "cors"),
      via("/listed", "web", "cors", listed),
      via("/down", "down", "cors", listed),
      via("/star", "web", "cors", { allow_origins: ["*"] }),
      via("/closed", "rpc", "demo", {}, { rewrite: `${STREAMS}/Chat`, skip_plugins: ["cors"] }),
    ],
  },
  { whenDone: afterAll },
);
const from = (origin, path, { headers, ...options } = {}) =>
  gateway.send(path, { ...options, headers: { origin, ...headers } });
const preflight = (path, names) =>
  from(SHOP, path, {
    method: "OPTIONS",
    headers: { "access-control-request-method": "POST", "access-control-request-headers": names },
  });
const corsIn = ({ headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => /^(access-control|timing)-/.test(name)));

test("a request with no origin passes, and gets none of the headers", async () => {
  const response = await gateway.send("/listed", { method: "OPTIONS" });
  expect([response.json.method, corsIn(response)]).toEqual(["OPTIONS", {}]);
});

test.each([
  SHOP,
  "http://shop.example",
  "https://a.b.shop.example",
  "http://dev.example:3000",
  "https://exact.example",
])("%s is allowed", async (origin) => {
  expect(corsIn(await from(origin, "/listed"))).toEqual({
    "access-control-allow-origin": origin,
    "timing-allow-origin": origin,
    "access-control-allow-credentials": "true",
    "access-control-expose-headers": [...TRPC_HEADERS, "x-total"].join(", "),
  });
});

test.each([
  "https://myshop.example",
  "https://shop.example.other.example",
  "https://shop.example:8443",
  "https://SHOP.example",
  "http://dev.example",
  "http://exact.example",
  "https://a.exact.example",
  "null",
  "%%%",
])("%s is refused with 10000", async (origin) => {
  const response = await from(origin, "/listed");
  expect([response.status, response.json.code, corsIn(response)]).toEqual([403, 10_000, {}]);
});

test("the gateway's own origin need not be listed", async () => {
  expect((await from(`http://127.0.0.1:${gateway.port}`, "/listed", { body: {} })).status).toBe(200);
});

test("without a list all are allowed, and a star in a list is no wildcard", async () => {
  expect((await from(SHOP, "/open")).headers).toMatchObject({
    "access-control-allow-origin": "*",
    "timing-allow-origin": "*",
  });
  expect((await from(SHOP, "/star")).status).toBe(403);
  expect(gateway.logs().map(({ msg }) => msg)).toContainEqual(expect.stringContaining('"*" matches no origin'));
});

test("a failure has the headers too", async () => {
  expect(await from(SHOP, "/down")).toMatchObject({ status: 503, headers: { "access-control-allow-origin": SHOP } });
});

test.each([
  [undefined, "Origin"],
  ["Accept-Language", "Accept-Language, Origin"],
  ["origin", "origin"],
])("the backend's Vary of %s becomes %s", async (vary, expected) => {
  expect((await from(SHOP, "/listed", { headers: asking({ headers: { vary } }) })).headers.vary).toBe(expected);
});

describe("a preflight", () => {
  test("ends at the gateway, with the defaults", async () => {
    const response = await preflight("/open", "x-a, x-b");
    expect([response.status, response.text, response.headers.vary]).toEqual([
      200,
      "",
      "Origin, Access-Control-Request-Method, Access-Control-Request-Headers",
    ]);
    expect(corsIn(response)).toEqual({
      "access-control-allow-origin": "*",
      "timing-allow-origin": "*",
      "access-control-allow-methods": "GET, HEAD, PUT, POST, DELETE, PATCH",
      "access-control-allow-headers": "x-a, x-b",
    });
  });

  test.each(["/listed", `${PROBE}/Echo`, "/v1/shelves/1/books"])("to %s gets what the props say", async (path) => {
    expect(corsIn(await preflight(path, "x-a"))).toEqual({
      "access-control-allow-origin": SHOP,
      "timing-allow-origin": SHOP,
      "access-control-allow-credentials": "true",
      "access-control-allow-methods": "GET, POST",
      "access-control-allow-headers": "x-token",
      "access-control-max-age": "600",
    });
  });

  test.each([
    "content-type, grpc-timeout, x-grpc-web, x-user-agent",
    "connect-protocol-version, connect-timeout-ms, content-type",
  ])("may also have %s", async (names) => {
    const { headers } = await preflight(`${PROBE}/Echo`, `${names}, x-other`);
    expect(headers["access-control-allow-headers"]).toBe(`x-token, ${names}`);
  });
});

test.each([
  [`${STREAMS}/Chat`, SHOP, '{"text":"","count":1}'],
  [`${STREAMS}/Chat`, "https://other.example", 403],
  [`${PROBE}/Echo`, "https://other.example", 403],
  ["/closed", SHOP, 403],
])("a WebSocket to %s from %s gets %s", async (path, origin, expected) => {
  expect(await overWebSocket(gateway.port, path, { origin, frame: '{"count":1}' })).toBe(expected);
});

test.each([
  [[], [200, undefined, 403]],
  [
    ["--cors", "http://localhost:3000", "--cors", `${SHOP}/`],
    [200, SHOP, '{"text":"","count":0}'],
  ],
  [
    ["--cors", "http://localhost:3000"],
    [403, undefined, 403],
  ],
  [
    ["--cors", "*"],
    [200, "*", '{"text":"","count":0}'],
  ],
])("with no configuration and the flags %j", async (flags, expected) => {
  const { send, port } = await serveFlags(`trpc://127.0.0.1:${backend.port}`, flags);
  const { status, headers } = await send(`${PROBE}/Echo`, { body: {}, headers: { origin: SHOP } });
  const frame = await overWebSocket(port, `${STREAMS}/Chat`, { origin: SHOP, frame: "{}" });
  expect([status, headers["access-control-allow-origin"], frame]).toEqual(expected);
});
