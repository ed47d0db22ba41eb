import { writeFileSync } from "node:fs";
import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import fc from "fast-check";
import { load as loadYaml } from "js-yaml";
import { afterAll, beforeEach, describe, expect, test } from "vitest";
import { jsonOf } from "../../support/arbitrary-json.ts";
import { DEMO_PROTOS, folderWith } from "../../support/files.ts";
import {
  client,
  configText,
  demoBackend,
  exposed,
  PROBE,
  route,
  STREAMS,
  send,
  serveConfig,
} from "../../support/gateway.ts";
import { AWKWARD, ECHO, generated, SHOP } from "../../support/generate.ts";
import { scriptedBackend, unusedPort } from "../../support/peers.ts";
import { load } from "../../support/schema.ts";

const JSON_TYPE = "application/json";
const NDJSON = "application/x-ndjson";
const DIALECTS = ["trpc", "rest", "standard", { names: "camel", defaults: "omit" }, undefined];

const echo = { port: await unusedPort() };
beforeEach(() => scriptedBackend(undefined, echo.port).then(() => undefined));
const demo = await demoBackend("trpc", afterAll);
const gateway = await serveConfig(
  {
    listeners: DIALECTS.map((json) => ({ json, openapi: "/openapi.json" })),
    client: [
      client("demo", "trpc", demo.port, exposed),
      client("echo", "trpc", echo.port, { proto: ECHO, expose: true }),
      client("shop", "trpc", echo.port, { proto: { paths: [SHOP, AWKWARD] }, expose: true, validate: true }),
    ],
  },
  { whenDone: afterAll },
);

/** A listener's document, and checks of values against the schemas in it. */
async function described(port) {
  const { json: document } = await send(port, "/openapi.json");
  // Closed, so that a member that is sent but not described is caught too.
  const closed = structuredClone(document);
  for (const schema of Object.values(closed.components.schemas))
    if (schema.properties) schema.additionalProperties = false;
  const ajv = addFormats(new Ajv({ strict: false, ownProperties: true, formats: { uint64: true } }));
  ajv.addSchema(closed, "api");
  const errorsAt = (keys, value) => {
    const pointer = keys.map((key) => encodeURIComponent(String(key).replaceAll("/", "~1"))).join("/");
    const validate = ajv.getSchema(`api#/${pointer}/schema`);
    return validate(value) ? [] : validate.errors.map(({ instancePath, message }) => `${instancePath} ${message}`);
  };
  return {
    document,
    request: (path, verb, value, type = JSON_TYPE) =>
      errorsAt(["paths", path, verb, "requestBody", "content", type], value),
    reply: (path, verb, value, type = JSON_TYPE) =>
      errorsAt(["paths", path, verb, "responses", 200, "content", type], value),
    error: (value) => errorsAt(["components", "responses", "Error", "content", JSON_TYPE], value),
  };
}

async function expectValid(document) {
  const validator = new Validator();
  expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
  expect(validator.version).toBe("3.1");
  // What the specification demands, and its JSON Schema cannot.
  const operations = Object.entries(document.paths).flatMap(([path, item]) =>
    Object.values(item).map((each) => [path, each]),
  );
  expect(new Set(operations.map(([, { operationId }]) => operationId)).size).toBe(operations.length);
  for (const [path, { parameters = [] }] of operations) {
    const inPath = parameters.filter((parameter) => parameter.in === "path").map(({ name }) => `{${name}}`);
    expect(inPath).toEqual(path.match(/\{[^}]*\}/g) ?? []);
  }
}

describe.each(DIALECTS.map((dialect, index) => [dialect, gateway.ports[index]]))(
  "with the JSON options %j",
  (_, port) => {
    const describing = () => described(port);

    test("the served document is valid", async () => expectValid((await describing()).document));

    test("replies of every type fit their schemas, and fit as requests", async () => {
      const api = await describing();
      const { registry } = load(ECHO.paths, ECHO.include);
      const sinks = fc.sample(jsonOf(registry.getMessage("kitchen.Sink"), registry), { seed: 20261221, numRuns: 25 });
      const calls = [
        ...[{}, ...sinks].map((sink) => ["Sink", sink]),
        ["Legacy", { id: 1 }],
        ["Legacy", { id: 1, detail: {}, "[kitchen.nickname]": "n" }],
        ["Modern", { child: { n: 0 } }],
        ["Empty", {}],
        ["Time", "2024-03-01T12:00:00Z"],
        ["Struct", { a: [null] }],
        ["Double", "NaN"],
      ];
      for (const [name, request] of calls) {
        const path = `/echo.Echo/${name}`;
        const { status, text } = await send(port, path, { body: JSON.stringify(request) });
        expect(status, text).toBe(200);
        expect([api.reply(path, "post", JSON.parse(text)), api.request(path, "post", JSON.parse(text))], text).toEqual([
          [],
          [],
        ]);
      }
    });

    test("so do errors, streams and the replies of REST rules", async () => {
      const api = await describing();
      for (const [path, body] of [
        [`${PROBE}/Fail`, { code: 7 }],
        ["/shop.Shop/Register", {}],
        ["/nowhere", {}],
      ])
        expect(api.error((await send(port, path, { body })).json)).toEqual([]);

      const path = `${STREAMS}/Count`;
      const lines = (await send(port, `${path}?text=fail&count=2`)).text.trim().split("\n");
      expect(lines.map((line) => api.reply(path, "get", JSON.parse(line), NDJSON))).toEqual([[], [], []]);
      const { text } = await send(port, `${path}?count=1`, { headers: { accept: "text/event-stream" } });
      expect(api.reply(path, "get", JSON.parse(/^data: (.*)/.exec(text)[1]), "text/event-stream")).toEqual([]);
      expect(api.request(`${STREAMS}/Sum`, "post", { count: 1 }, NDJSON)).toEqual([]);

      const calls = [
        ["get", "/v1/shops/{shops}/items", "/v1/shops/7/items?size=1&stock[a]=1"],
        ["get", "/v1/tags/{filter.owner_name}", "/v1/tags/me"],
        ["get", "/v1/filters/{parent}", "/v1/filters/a/b"],
        ["get", "/v1/filters/{parent}", "/v1/filters/a?filter.owner_name=me"],
        ["patch", "/v1/items/{item.sku}", "/v1/items/a1", {}],
        ["post", "/v1/items/{item.sku}:change", "/v1/items/a1:change", { note: "n" }],
        ["delete", "/v1/items/{item.sku}", "/v1/items/n"],
      ];
      for (const [verb, template, url, body] of calls) {
        const { status, text } = await send(port, url, { method: verb.toUpperCase(), body });
        expect([status, api.reply(template, verb, JSON.parse(text))], `${url} ${text}`).toEqual([200, []]);
        if (body) expect(api.request(template, verb, body)).toEqual([]);
      }
    });
  },
);

const usual = await described(gateway.ports.at(-1));

test("a reply under other options does not fit", async () => {
  const path = `${PROBE}/EchoOrder`;
  for (const port of gateway.ports.slice(1, 4))
    expect(usual.reply(path, "post", (await send(port, path, { body: { state: 1 } })).json)).not.toEqual([]);
});

const ACCOUNT = { name: "a.b", item: { sku: "s" }, phone: "1" };

test.each([
  ...[
    {},
    { email: "" },
    { email: "a@b.c" },
    { age: 149 },
    { outside: 0.1 },
    { outside: 6 },
    { level: "7" },
    { size: 1 },
    { tags: ["a", "b"] },
    { scores: { a: 9 } },
    { key: "AAAA" },
  ].map((change) => [change, true]),
  ...[
    { name: undefined },
    { name: "ab" },
    { name: "a.B" },
    { name: "a.bcde" },
    { email: "a" },
    { age: 150 },
    { age: -1 },
    { outside: 5 },
    { level: 6 },
    { size: 2 },
    { size: 9 },
    { tags: ["a", "a"] },
    { tags: [""] },
    { scores: { ab: 1 } },
    { scores: { a: 10 } },
    { item: null },
    { item: {} },
    { key: "AAAAAA==" },
    { phone: undefined },
    { fax: "2" },
    { other: 1 },
  ].map((change) => [change, false]),
])("the schema and the gateway agree on an account with %j", async (change, isValid) => {
  const body = JSON.parse(JSON.stringify({ ...ACCOUNT, ...change }));
  const { status } = await send(gateway.ports.at(-1), "/shop.Shop/Register", { body });
  expect([usual.request("/shop.Shop/Register", "post", body).length === 0, status]).toEqual([
    isValid,
    isValid ? 200 : 400,
  ]);
});

const PAYMENT = { payer: "a", cents: "1", rate: 1, agreed: true, size: 1, skus: ["a"], notes: { a: "" }, tip: 0 };

test.each([
  [{}, true],
  ...[
    { payer: "" },
    { cents: "0" },
    { cents: 0 },
    { rate: 0 },
    { agreed: false },
    { size: 0 },
    { skus: [] },
    { notes: {} },
    { tip: undefined },
  ].map((change) => [change, false]),
])("they agree that a required field with no presence is not zero: %j", async (change, isValid) => {
  const body = JSON.parse(JSON.stringify({ ...PAYMENT, ...change }));
  const { status } = await send(gateway.ports.at(-1), "/shop.Shop/Pay", { body });
  expect([usual.request("/shop.Shop/Pay", "post", body).length === 0, status]).toEqual([isValid, isValid ? 200 : 400]);
});

test("each query parameter is taken when it is written as the document says", async () => {
  const values = {
    pageSize: 2,
    tags: ["a,b", "c"],
    stock: { a: 1 },
    since: "2024-03-01T12:00:00Z",
    size: "SIZE_SMALL",
    anyOf: [{ ownerName: "you" }],
    "filter.ownerName": "me",
    "filter.unless": { ownerName: "them" },
  };
  const pairs = usual.document.paths["/v1/shops/{shops}/items"].get.parameters
    .filter((parameter) => parameter.in === "query")
    .flatMap(({ name, style, schema, content }) => {
      const value = values[name];
      if (content) return [[name, JSON.stringify(value)]];
      if (style === "deepObject") return Object.entries(value).map(([key, each]) => [`${name}[${key}]`, each]);
      if (schema.type !== "array") return [[name, value]];
      return value.map((each) => [name, schema.items.contentMediaType ? JSON.stringify(each) : each]);
    });
  const { "filter.ownerName": ownerName, "filter.unless": unless, ...topLevel } = values;
  const { json } = await send(gateway.ports.at(-1), `/v1/shops/7/items?${new URLSearchParams(pairs)}`);
  expect(json).toMatchObject({ ...topLevel, parent: "shops/7", filter: { ownerName, unless } });
});

test("comments, options, parameters and raw bodies are described", () => {
  const { paths, components, tags } = usual.document;
  expect(tags).toContainEqual({ name: "shop.Shop", description: expect.stringContaining("Sells things.") });
  expect(Object.keys(paths["/find"])).toEqual(["post", "get"]);
  expect(paths["/find"].post.requestBody.content[JSON_TYPE].schema).toMatchObject({
    required: ["parent"],
    properties: { page_size: { default: 20 } },
  });
  const { get: find } = paths["/v1/shops/{shops}/items"];
  expect(find).toMatchObject({
    summary: "Search",
    description: "Looks through one shop.\n\nFinds items. The newest come first.",
  });
  expect(find.parameters).toMatchObject([
    { name: "shops", in: "path", description: "The field `parent` is set to `shops/{shops}`." },
    { name: "pageSize", description: "How many to return.", schema: { default: 20 } },
    { name: "tags", schema: { type: "array" } },
    { name: "stock", style: "deepObject" },
    { name: "since", schema: { format: "date-time" } },
    { name: "size" },
    { name: "anyOf", schema: { items: { contentMediaType: JSON_TYPE } } },
    { name: "filter.ownerName" },
    { name: "filter.unless", content: { [JSON_TYPE]: {} } },
  ]);
  expect(Object.keys(paths["/v1/picture"].put.requestBody.content)).toEqual(["*/*"]);
  expect(paths["/shop.Shop/Pay"].post.summary).toBe("结账。");
  expect(paths["/awkward.class/get"].post.deprecated).toBe(true);
  expect(components.schemas["shop.Change-Input"].required).toEqual(["item"]);
  expect(components.schemas["shop.Size"].description).toContain("`SIZE_SMALL` = 1: Fits a pocket.");
  expect(components.schemas["shop.Account-Input"].properties.code).toEqual({
    type: "string",
    description: "Must match the RE2 pattern `(?i)^[[:alpha:]]*\\z`.\n\nRule: `size(this) < 9` (too long)",
  });
});

test("the command writes what is served, as JSON or as YAML", async () => {
  const flags = ["openapi", "--conf", gateway.file, "--title", "A: b", "--api-version", "2.0", "--server", "/api"];
  const [json, yaml] = await Promise.all([generated(flags), generated([...flags, "--format", "yaml"])]);
  const { document } = await described(gateway.port);
  expect(JSON.parse(json)).toEqual({
    ...document,
    info: { title: "A: b", version: "2.0" },
    servers: [{ url: "/api" }],
  });
  expect(loadYaml(yaml)).toEqual(JSON.parse(json));
});

test("it has only what is routed, at the callers' paths, and follows a reload", async () => {
  const config = (router) => ({
    listener: { openapi: "/openapi.json" },
    router,
    client: [
      client("api", "trpc", demo.port, { proto: { paths: [`${DEMO_PROTOS}/greeter.proto`] } }),
      client("site", "fasthttp", 1),
    ],
  });
  const served = await serveConfig(
    config([
      route("/v2/api/hello", "site"),
      route("/v2/", "api", { strip_path: true }),
      route("/hi", "api", { rewrite: "/api/hello", http_method: ["GET"], json: "standard" }),
      route("/", "site"),
    ]),
  );
  const { document, reply } = await described(served.port);
  expect(Object.entries(document.paths).map(([path, item]) => [path, ...Object.keys(item)])).toEqual([
    ["/v2/trpc.demo.greeter.Greeter/SayHello", "post"],
    ["/hi", "get"],
  ]);
  expect(reply("/hi", "get", {})).toEqual([]);
  expect(reply("/v2/trpc.demo.greeter.Greeter/SayHello", "post", {})).not.toEqual([]);
  expect(await served.send("/openapi.json", { method: "HEAD" })).toMatchObject({ status: 200, text: "" });
  expect(await served.send("/openapi.json", { method: "POST" })).toMatchObject({
    status: 405,
    headers: { allow: "GET, HEAD" },
  });

  writeFileSync(served.file, configText(config([route("/api/", "api")])));
  served.child.kill("SIGHUP");
  await expect
    .poll(async () => Object.keys((await served.send("/openapi.json")).json.paths), { timeout: 20_000 })
    .toEqual(["/api/hello"]);
});

test("messages that nest widely or deeply make a document of a bounded size", async () => {
  const fields = (level) =>
    Array.from({ length: 10 }, (_, index) => `M${level + 1} f${index} = ${index + 1};`).join(" ");
  const messages = Array.from({ length: 1000 }, (_, level) => `message M${level} { ${fields(level)} }`);
  const proto = `syntax = "proto3"; service S { rpc Watch(M0) returns (stream M0); } ${messages.join("\n")} message M1000 {}`;
  const { paths } = JSON.parse(await generated(["openapi", "--proto", folderWith({ "a.proto": proto })]));
  expect(paths["/S/Watch"].get.parameters.length).toBeLessThanOrEqual(100);
});
