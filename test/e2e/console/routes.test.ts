import { writeFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { consoleOf, manyRoutes, routesTo, webClient } from "../../support/console.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { eventually } from "../../support/upstream.ts";

const web = await httpBackend(undefined, afterAll);
const env = { PRIVATE_PATH: "back-door-9f", BOB_KEY: "key-from-the-environment" };
const gateway = await consoleOf(
  `router:
  - method: /shop/ # the shop
    id: shop
    rewrite: /v2/
    strip_path: true
    target_service: [{service: web, weight: 3}, {service: canary, weight: 1}]
    plugins: [{name: traceid}]
  - method: /shop/
    host: [vip.example.com]
    target_service: [{service: canary}]
  - method: /\${PRIVATE_PATH}/
    target_service: [{service: web}]
    plugins:
      - name: key_auth
        props: {keys: {alice: key-written-in-the-file, bob: "\${BOB_KEY}"}}
client:
${webClient(web.port)}${webClient(web.port, "canary")}`,
  { env, whenDone: afterAll },
);

test("a row has the match, targets, plugins, place and text", async () => {
  const [row] = await gateway.rows();
  expect(row).toMatchObject({
    id: "shop",
    kind: "prefix",
    match: "/shop/",
    targets: [
      { service: "web", protocol: "fasthttp", weight: 3, plugins: ["traceid"] },
      { service: "canary", weight: 1 },
    ],
    file: "router.yaml",
    line: 2,
    origin: { source: "router.yaml", index: 0 },
  });
  expect(row.yaml).toMatch(/^- method: \/shop\/ # the shop\n {2}id: shop\n/);
});

test.each([
  ["CANARY", [2, 8]],
  ["canary vip", [8]],
  ["key_auth", [11]],
  ["router.yaml:8", [8]],
  ["(", []],
  ["back-door", []],
])("a search for %s", async (search, lines) =>
  expect((await gateway.rows(search)).map(({ line }) => line)).toEqual(lines),
);

test("explain gives the winner, its targets' shares and paths, and why others lost", async () => {
  const explain = async (headers) => (await gateway.ask("explain", { url: "/shop/cart", headers })).json;
  expect(await explain(["host: www.example.com"])).toMatchObject({
    route: { id: "shop" },
    targets: [
      { service: "web", share: 0.75, path: "/v2/cart", plugins: ["traceid"] },
      { service: "canary", share: 0.25 },
    ],
    lost: [{ route: { line: 8 }, reason: expect.stringContaining("vip.example.com") }],
  });
  expect((await explain(["host: vip.example.com"])).route.line).toBe(8);
});

test("no answer has a credential or a variable's value", async () => {
  expect((await gateway.send(`/${env.PRIVATE_PATH}/x`)).status).toBe(401);
  const [routes, traffic] = [await gateway.ask("routes"), await gateway.ask("traffic")];
  expect(routes.json.rows[2]).toMatchObject({
    match: `/\${PRIVATE_PATH}/`,
    yaml: expect.stringContaining(`{alice: <hidden-1>, bob: "\${BOB_KEY}"}`),
  });
  expect(traffic.json.errors).toMatchObject([{ route: `/\${PRIVATE_PATH}/` }]);
  expect(routes.text + traffic.text).not.toMatch(/back-door|key-written|key-from/);
});

test("10,000 routes come a page at a time, and all are searched", async () => {
  const { ask, rows } = await consoleOf(manyRoutes(web.port, 10_000));
  const { found, rows: page } = (await ask("routes?offset=9000&limit=5000")).json;
  expect([found, page.length, page[0].match, page[0].line]).toEqual([10_000, 200, "/thing9000/", 9004]);
  expect(await rows("thing9999")).toMatchObject([{ origin: { index: 9999 } }]);
});

test("a reload starts a new generation", async () => {
  const { ask, rows, file } = await consoleOf(routesTo(web.port, "/old"));
  const { generation } = (await ask("overview")).json;
  writeFileSync(file, routesTo(web.port, "/new"));
  await eventually(async () => expect(await rows()).toMatchObject([{ match: "/new" }]));
  expect((await ask("overview")).json.generation).not.toBe(generation);
});
