// Large messages are converted and validated on a second thread, which only the built gateway has.

import { afterAll, expect, test } from "vitest";
import { folderWith } from "../../support/files.ts";
import { client, serveConfig } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";

const protos = folderWith({
  "big.proto": `syntax = "proto2";
import "google/api/annotations.proto";
import "google/protobuf/any.proto";
import "buf/validate/validate.proto";
message Item { optional string name = 1; optional int64 size = 2; }
message Pile { required string id = 1; repeated Item items = 2; optional google.protobuf.Any any = 3; optional string text = 4; }
message Names { repeated string names = 1 [(buf.validate.field).repeated.items.string.min_len = 2]; }
service Big {
  rpc Put(Pile) returns (Pile) {
    option (google.api.http) = {
      post: "/piles/{id}" body: "*"
      additional_bindings { put: "/piles/{id}/items" body: "items" response_body: "items" }
    };
  }
  rpc Check(Names) returns (Names);
}`,
});
const echo = await httpBackend((request, response) => {
  request.pipe(response.writeHead(200, { "content-type": request.headers["content-type"] }));
}, afterAll);
const keys = { proto: { paths: [protos] }, expose: true, validate: true, serialization: "protobuf", json: "standard" };
const { send } = await serveConfig(
  {
    listener: { max_request_body_size: "20M" },
    client: [client("big", "http", echo.port, { ...keys, max_response_body_size: "20M" })],
  },
  { whenDone: afterAll },
);
const itemsOf = (count) => Array.from({ length: count }, (_, index) => ({ name: `é${index}`, size: `${index}` }));
const items = itemsOf(20_000);
const json = { "content-type": "application/json" };

test("several at once each get their own reply", async () => {
  const any = { "@type": "type.googleapis.com/Item", name: "inner" };
  const bodies = ["a", "b", "c", "d"].map((id) => ({ id, items, any }));
  const replies = await Promise.all(bodies.map((body) => send("/Big/Put", { body })));
  expect(replies.map((reply) => reply.json)).toEqual(bodies);
});

test("so do a REST rule's body, one field of it, and a form", async () => {
  expect((await send("/piles/p", { body: { items } })).json).toEqual({ id: "p", items });
  const body = JSON.stringify(items);
  expect((await send("/piles/p/items", { method: "PUT", body, headers: json })).json).toEqual(items);
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const form = await send("/piles/p", { body: `text=${"a+".repeat(100_000)}`, headers });
  expect(form.json).toEqual({ id: "p", text: "a ".repeat(100_000) });
});

test("a mistake is named as in a small message", async () => {
  const wrong = await send("/Big/Put", { body: { id: "a", items: [...items, { size: "many" }] } });
  expect([wrong.status, wrong.json.message]).toEqual([400, expect.stringMatching(/^items\[20000\]\.size: expected/)]);
  const names = [...Array(5000).fill("fine"), "x"];
  const invalid = await send("/Big/Check", { body: { names } });
  expect([invalid.headers["trpc-ret"], invalid.json.message]).toEqual([
    "51",
    expect.stringMatching(/^names\[5000\]: /),
  ]);
  expect((await send("/Big/Check", { body: { names: names.slice(0, -1) } })).status).toBe(200);
});
