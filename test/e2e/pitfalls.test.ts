// Faults that users of other gateways have met. Those of connections and of plain HTTP backends are tested with
// their subjects: in fleet/grpc-backend (GOAWAY, error details, -bin metadata), fleet/streams (resets, gRPC-Web's
// trailer) and http/passthrough (Set-Cookie, hop headers, callers that leave, a GET that is sent again).
import { once } from "node:events";
import { get } from "node:http";
import { fromBinary } from "@bufbuild/protobuf";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { folderWith } from "../support/files.ts";
import { client, route, serveConfig } from "../support/gateway.ts";
import { httpBackend } from "../support/http-backend.ts";
import { scriptedBackend } from "../support/peers.ts";
import { load } from "../support/schema.ts";
import { bridged, RPC_PROTOCOLS } from "../support/schema-backend.ts";
import { SHOP, Watch } from "../support/shop.ts";

describe.each(RPC_PROTOCOLS)("to %s", async (protocol) => {
  const { send, received, calls, port } = await bridged(protocol, SHOP, { implementations: { Watch } });
  const open = async (path, headers) => (await once(get({ host: "127.0.0.1", port, path, headers }), "response"))[0];

  test.each([
    ["an escaped slash is no separator", "/v1/tags/a%2Fb", { name: "a/b" }],
    ["an escaped slash stays so under **", "/v1/files/a%2Fb", { name: "a%2Fb" }],
    ["a colon is no verb unless a route has it", "/v1/tags/team:7", { name: "team:7" }],
    ["a plus is a space, unless escaped", "/?name=a+b%2Bc", { name: "a b+c" }],
    [
      "a message in a oneof is one member",
      "/?origin.city=a&origin.zipCode=b",
      { origin: { city: "a", zip_code: "b" } },
    ],
    ["a map takes keys in brackets", "/?labels[env]=prod&labels[tier]=web", { labels: { env: "prod", tier: "web" } }],
  ])("%s", async (_, path, request) => expect(await received(path)).toEqual(request));

  test("a uint64 is exact on the way in, and a string on the way out", async () => {
    expect((await send("/?id=9007199254740993")).text).toContain('"id":"9007199254740993"');
    expect(calls.at(-1).requests).toEqual([{ id: "9007199254740993" }]);
  });

  test("an empty list is [] or left out, never {}", async () => {
    expect((await send("/")).json.tags).toEqual([]);
    expect((await send("/shop.v1.Cart/Get", { body: {}, headers: { "connect-protocol-version": "1" } })).text).toBe(
      "{}",
    );
  });

  test("no bytes, on a rule for the whole body, are the default message with the path's fields", async () => {
    expect(await received("/v1/tags/a", { body: "", headers: { "content-type": "application/json" } })).toEqual({
      name: "a",
    });
  });

  test("a method with a REST rule is still at its own path", async () => {
    await received("/shop.v1.Cart/List", { body: {} });
    expect(calls.at(-1).method).toBe("List");
  });

  test("a stream that is refused at once is 401, not an empty 200", async () => {
    expect(await send("/v1/watch/UNAUTHENTICATED")).toMatchObject({
      status: 401,
      json: { status: "UNAUTHENTICATED", message: "no more", details: [] },
    });
  });

  test("a stream that fails after two messages has two lines and an error line", async () => {
    expect((await send("/v1/watch/INTERNAL/id?id=2")).text.split("\n")).toEqual([
      '{"result":"1"}',
      '{"result":"2"}',
      '{"error":{"code":31,"status":"INTERNAL","message":"no more","details":[]}}',
      "",
    ]);
  });

  test("an event is sent as it arrives", async () => {
    const response = await open("/v1/watch/hang/id?id=1", { accept: "text/event-stream" });
    const [event] = await once(response, "data");
    expect([response.headers["content-type"], String(event)]).toEqual(["text/event-stream", 'data: "1"\n\n']);
    response.destroy();
  });

  test("callers that leave an endless stream, 100 times over, leave no call open", async () => {
    const before = calls.length;
    for (let count = 0; count < 100; count++) (await open("/v1/watch/hang?id=1")).destroy();
    await vi.waitFor(() => expect(calls.slice(before).filter(({ cancelled }) => cancelled)).toHaveLength(100), 10_000);
  });
});

test("a Timestamp and a FieldMask in a query reach the backend as they would from a body", async () => {
  const { port, requests } = await scriptedBackend();
  const { send } = await serveConfig({
    client: [client("a", "trpc", port, { proto: { paths: [SHOP] }, expose: true })],
  });
  const fields = { since: "2024-03-01T12:00:00Z", updateMask: "displayName,homeAddress.zipCode" };
  await send(`/?since=${fields.since}&updateMask=${fields.updateMask}`);
  await send("/shop.v1.Cart/Get", { body: fields });
  const type = load(SHOP).registry.getMessage("shop.v1.Request");
  const expected = {
    since: { seconds: 1709294400n },
    updateMask: { paths: ["display_name", "home_address.zip_code"] },
  };
  expect(requests.map(({ body }) => fromBinary(type, body))).toMatchObject([expected, expected]);
});

test("a GET that follows a backend's closing of its idle sockets goes over a new one", async () => {
  const { port, server } = await httpBackend();
  const { send } = await serveConfig({ client: [client("web", "fasthttp", port)], router: [route("/", "web")] });
  for (let count = 0; count < 20; count++) {
    expect((await send("/")).status).toBe(200);
    server.closeIdleConnections();
  }
});

test("one import is built in, and another is found under an import root", () => {
  const root = folderWith({ "common/money.proto": 'syntax = "proto3"; message Money {}' });
  const own = folderWith({
    "pay.proto": `syntax = "proto3"; import "google/api/annotations.proto"; import "common/money.proto";
      service Pay { rpc Get(Money) returns (Money) { option (google.api.http).get = "/pay"; } }`,
  });
  expect(load(own, [root]).methods).toMatchObject([{ path: "/Pay/Get", rest: [{ path: "/pay" }] }]);
});

test("in edition 2023 a zero is kept, even where defaults are left out", async () => {
  const protos = folderWith({
    "a.proto": 'edition = "2023"; message M { int32 n = 1; } service S { rpc Echo(M) returns (M); }',
  });
  const { send } = await bridged("grpc", protos, { keys: { json: "standard" }, whenDone: onTestFinished });
  expect([(await send("/S/Echo", { body: { n: 0 } })).text, (await send("/S/Echo", { body: {} })).text]).toEqual([
    '{"n":0}',
    "{}",
  ]);
});
