import { writeFileSync } from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { client, configText, demoBackend, exposed, route, serveConfig } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { bridged, RPC_PROTOCOLS } from "../../support/schema-backend.ts";
import { SHOP } from "../../support/shop.ts";

const ECHO = "trpc.demo.probe.Probe.Echo";

describe.each(RPC_PROTOCOLS)("to %s", (protocol) => {
  test("http_rules give a method rules that its file lacks", async () => {
    const { port } = await demoBackend(protocol);
    const http_rules = [
      { selector: ECHO, get: "/notes/{text}", additional_bindings: [{ put: "/notes/{count}", body: "text" }] },
      { selector: "/api/hello", custom: { kind: "report", path: "/hello/{name}" }, response_body: "greeting" },
    ];
    const proto = protocol === "grpc" ? { reflection: true } : exposed.proto;
    const { send } = await serveConfig({ client: [client("a", protocol, port, { proto, expose: true, http_rules })] });
    await vi.waitFor(
      async () => expect((await send("/notes/a?count=2")).json).toEqual({ text: "a", count: 2 }),
      10_000,
    );
    expect((await send("/notes/3", { method: "PUT", body: '"b"' })).json).toEqual({ text: "b", count: 3 });
    expect((await send("/hello/you", { method: "REPORT" })).text).toBe('"Hello, you!"');
    expect((await send("/v1/shelves/1/books/2")).json.name).toBe("shelves/1/books/2");
  });
});

test("a written route is a rule too, and the parameters that choose it are not bound", async () => {
  const rest = (method, more) => route(method, "api", { rpc: "shop.v1.Cart.Get", rest: true, ...more });
  const rule = { conditions: [{ key: "canary", val: "1", oper: "==" }], expression: "0" };
  const router = [
    rest("/own/{id}", { http_method: ["POST"], rest: { body: "item" } }),
    rest("/new/{id}", { rule, hash_key: "name" }),
    rest("/lax/{id}", { json: { unknown_fields: "ignore" } }),
    route("/v1/files/", "api", { rewrite: "/shop.v1.Cart/List" }),
  ];
  const { received, calls } = await bridged("trpc", SHOP, { router, whenDone: onTestFinished });
  expect(await received("/own/1", { body: { sku: "s" } })).toEqual({ id: "1", item: { sku: "s" } });
  expect(await received("/new/1?canary=1&name=a")).toEqual({ id: "1", name: "a" });
  expect(await received("/lax/1?_=123")).toEqual({ id: "1" });
  await received("/v1/files/a");
  expect(calls.at(-1).method).toBe("List");
});

test("a plugin may take its key from the query", async () => {
  const plugins = [{ name: "key_auth", props: { keys: { app: "0123456789abcdef" }, query: "key" } }];
  const { received } = await bridged("trpc", SHOP, { keys: { plugins }, whenDone: onTestFinished });
  expect(await received("/v1/items/s?key=0123456789abcdef&id=1", { body: { unitPrice: 2 } })).toEqual({
    id: "1",
    item: { sku: "s", unit_price: 2 },
  });
});

test("a tRPC service over HTTP gets the bound request at its method's path", async () => {
  const seen = [];
  const { port } = await httpBackend((request, response) => {
    request.on("data", (body) => seen.push([request.url, String(body)]));
    response.setHeader("content-type", "application/json").end('{"books":[{"title":"a"}]}');
  });
  const { send } = await serveConfig({ client: [client("a", "http", port, { ...exposed, serialization: 2 })] });
  expect((await send("/v1/shelves/1/books?pageSize=2")).json).toMatchObject([{ title: "a", pageCount: 0 }]);
  expect(seen).toEqual([["/trpc.demo.library.Library/ListBooks", '{"parent":"shelves/1","page_size":2}']]);
});

test("a reload brings new rules, and one with a broken rule keeps the old", async () => {
  const { port } = await demoBackend("trpc");
  const config = (get) => ({
    client: [client("a", "trpc", port, { ...exposed, http_rules: [{ selector: ECHO, get }] })],
  });
  const { send, file, lines } = await serveConfig(config("/a/{text}"));
  writeFileSync(file, configText(config("/b/{text}")));
  await vi.waitFor(async () => expect((await send("/b/x")).status).toBe(200), 10_000);
  writeFileSync(file, configText(config("/c/{txet}")));
  await vi.waitFor(() => expect(lines.join()).toContain("txet"), 10_000);
  expect([(await send("/a/x")).status, (await send("/b/x")).status]).toEqual([404, 200]);
});
