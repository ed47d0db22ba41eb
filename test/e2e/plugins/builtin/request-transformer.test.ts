import { afterAll, describe, expect, test } from "vitest";
import { client, demoBackend, exposed, PROBE, STREAMS, serveConfig } from "../../../support/gateway.ts";
import { httpBackend, mirror } from "../../../support/http-backend.ts";
import { via } from "../rig.ts";

const FORM = { "content-type": "application/x-www-form-urlencoded" };
const JSON_TYPE = { "content-type": "application/json" };
const web = await httpBackend(mirror("web"), afterAll);
const backend = await demoBackend("trpc", afterAll);

/** Each is the props, what the caller sends, and what the backend gets. */
const HEADERS = [
  [{ remove_headers: ["X-A"] }, { "x-a": "1", "x-b": "2" }, ["x-b", "2"]],
  [
    { reserve_headers: ["X-A", "x-absent"], remove_headers: ["x-a"] },
    { "x-a": ["1", "2"], "x-b": "3" },
    ["x-a", "1", "x-a", "2"],
  ],
  [{ reserve_headers: [-1] }, { "x-a": "1" }, []],
  [
    { rename_headers: ["x-a:X-NeW", "x-absent:x-b"] },
    { "x-a": ["1", "2"], "x-b": "3" },
    ["x-b", "3", "X-NeW", "1", "X-NeW", "2"],
  ],
  [{ add_headers: ["x-a:http://b:80", "", ":c"] }, { "x-a": "1" }, ["x-a", "http://b:80"]],
  [
    { add_headers: ["x-b:3"], rename_headers: ["x-a:x-b", "x-c:x-d"], remove_headers: ["x-c"] },
    { "x-a": "1", "x-c": "2" },
    ["x-b", "3"],
  ],
];
const PAIRS = [
  [{ remove: ["a"] }, "a=1&b=%20&a=2", "b=%20"],
  [{ remove: ["a"] }, "a=1", ""],
  [{ reserve: ["a", "absent"], remove: ["a"] }, "a=1&b=2&a=3", "a=1&a=3"],
  [{ reserve: [-1], add: ["c:1"] }, "a=1", "c=1"],
  [{ rename: ["a:c", "absent:b"] }, "a=1&b=2&a=3&c=4", "c=1&b=2&c=3"],
  [{ add: ["a:http://x y", "名:值"] }, "a=1&a=2", "a=http%3A%2F%2Fx%20y&%E5%90%8D=%E5%80%BC"],
];
const JSONS = [
  [
    { remove_body: ["a.b", "list.#.c"] },
    '{"a":{"b":1,"c":2},"list":[{"c":1},{"c":2,"d":3}]}',
    '{"a":{"c":2},"list":[{},{"d":3}]}',
  ],
  [{ remove_body: ["a"] }, '{"a":1,"b":2,"\\u0061":3}', '{"b":2}'],
  [{ reserve_body: ["a.b", "absent"], remove_body: ["a"] }, '{"a":{"b":1,"c":2},"d":3}', '{"a":{"b":1}}'],
  [{ reserve_body: [-1] }, '{"a":1}', ""],
  [
    { rename_body: ["uid:user.id", "absent:n"] },
    '{"uid":9007199254740993,"n":1.10e400}',
    '{"n":1.10e400,"user":{"id":9007199254740993}}',
  ],
  [{ reserve_body: ["id"] }, '{"id":-18446744073709551615,"a":1}', '{"id":-18446744073709551615}'],
  [{ add_body: ["a.b:1", "url:http://x", 'q:"'] }, "", '{"a":{"b":"1"},"url":"http://x","q":"\\""}'],
  [
    { add_body: ["n:1:number", "a\\.b:t:bool", "list.-1:x"] },
    '{ "list": [1] }',
    '{ "list": [1,"x"],"n":1,"a.b":true }',
  ],
];
const suffixed = (props, suffix) =>
  Object.fromEntries(Object.entries(props).map(([key, value]) => [`${key}_${suffix}`, value]));
const routesOf = (name, cases, propsOf = (props) => props) =>
  cases.map(([props], index) => via(`/${name}/${index}`, "web", "request_transformer", propsOf(props)));
const numbered = (cases) => cases.map((each, index) => [...each, index]);
const toRpc = (path, service, method, props) => via(path, service, "request_transformer", props, { rewrite: method });
const mixed = { reserve_body: ["none"], rename_body: ["a:b"], add_body: ["c:3"] };
const gateway = await serveConfig(
  {
    client: [
      client("web", "fasthttp", web.port),
      client("rpc", "trpc", backend.port, exposed),
      client("untyped", "trpc", backend.port),
    ],
    router: [
      ...routesOf("headers", HEADERS),
      ...routesOf("query", PAIRS, (props) => suffixed(props, "query_str")),
      ...routesOf("form", PAIRS, (props) => suffixed(props, "body")),
      ...routesOf("json", JSONS),
      via("/mixed", "web", "request_transformer", mixed),
      via("/host", "web", "request_transformer", { rewrite_host: "inner.example" }, { preserve_host: false }),
      via("/type", "web", "request_transformer", { add_body: "a:1", add_headers: "content-type:text/json" }),
      toRpc("/echo", "rpc", `${PROBE}/Echo`, {
        add_query_str: "text:set",
        rename_body: "note:text",
        remove_body: "count",
      }),
      toRpc("/order", "rpc", `${PROBE}/EchoOrder`, { remove_body: "ship_to.postal_code", add_body: "labels.a:b" }),
      toRpc("/sum", "rpc", `${STREAMS}/Sum`, { remove_body: "count" }),
      toRpc("/untyped", "untyped", `${PROBE}/Echo`, { remove_body: "count" }),
      toRpc("/inspect", "rpc", `${PROBE}/Inspect`, { reserve_headers: "x-a", add_headers: "From:edge" }),
    ],
  },
  { whenDone: afterAll },
);

test.each(numbered(HEADERS))("%j turns the headers %j into %j", async (_, headers, expected, index) => {
  const { json } = await gateway.send(`/headers/${index}`, { method: "PUT", body: { a: 1 }, headers });
  const own = json.rawHeaders.filter((_, at) => /^x-(?!forwarded)/i.test(json.rawHeaders[at - (at % 2)]));
  expect([json.method, json.body, own]).toEqual(["PUT", '{"a":1}', expected]);
});

test.each(numbered(PAIRS))("%j turns the query or form %s into %s", async (_, sent, expected, index) => {
  expect((await gateway.send(`/query/${index}?${sent}`)).json.url).toBe(`/query/${index}${expected && "?"}${expected}`);
  expect((await gateway.send(`/form/${index}`, { body: sent, headers: FORM })).json.body).toBe(expected);
});

test.each(numbered(JSONS))("%j turns %s into %s", async (_, body, expected, index) => {
  const { json } = await gateway.send(`/json/${index}`, { body, headers: JSON_TYPE });
  expect([json.body, json.headers["content-length"]]).toEqual([expected, `${expected.length}`]);
});

test("a multipart form has its values edited, but not its files, and nothing is reserved", async () => {
  const form = new FormData();
  form.append("a", "1");
  form.append("a", new Blob(["file\r\n"]), "a.txt");
  const seen = await (await fetch(`http://127.0.0.1:${gateway.port}/mixed`, { method: "POST", body: form })).json();
  const got = await new Response(seen.body, { headers: { "content-type": seen.headers["content-type"] } }).formData();
  expect([[...got.keys()], got.get("b"), got.get("c"), await got.get("a").text()]).toEqual([
    ["b", "a", "c"],
    "1",
    "3",
    "file\r\n",
  ]);
});

test("other bodies are untouched, and JSON that is broken is refused", async () => {
  const headers = { "content-type": "text/xml" };
  expect((await gateway.send("/mixed", { body: "<a/>", headers })).json.body).toBe("<a/>");
  expect(await gateway.send("/json/0", { body: '{"a":', headers: JSON_TYPE })).toMatchObject({
    status: 400,
    json: { message: expect.stringContaining("request_transformer cannot edit the request") },
  });
});

test("the host and the type that it sets reach the backend", async () => {
  expect((await gateway.send("/host")).json.headers.host).toBe("inner.example");
  expect((await gateway.send("/type", { body: {} })).json).toMatchObject({
    body: '{"a":"1"}',
    headers: { "content-type": "text/json" },
  });
});

describe("an RPC backend", () => {
  const protobuf = { "content-type": "application/x-protobuf", accept: "application/json" };

  test("gets the edited query, body and metadata", async () => {
    expect((await gateway.send("/echo?count=2")).json).toEqual({ text: "set", count: 0 });
    expect((await gateway.send("/echo", { body: { note: "a", count: 2 } })).json).toEqual({ text: "a", count: 0 });
    expect((await gateway.send("/echo", { body: "\x0a\x01a\x10\x02", headers: protobuf })).json).toEqual({
      text: "a",
      count: 0,
    });
    const headers = { "x-a": "1", "x-b": "2", "trpc-trans-info": '{"c":"Mw=="}' };
    expect((await gateway.send("/inspect", { headers })).json.trans_info).toEqual({
      "x-a": btoa("1"),
      from: btoa("edge"),
    });
  });

  test("has a field removed under either of its names, and a large integer left exact", async () => {
    const body = '{"orderId":9007199254740993,"shipTo":{"postalCode":"1"}}';
    expect((await gateway.send("/order", { body, headers: JSON_TYPE })).json).toMatchObject({
      order_id: "9007199254740993",
      ship_to: { postal_code: "" },
      labels: { a: "b" },
    });
  });

  test.each([
    ["/sum", JSON_TYPE, "nothing can be removed from a stream"],
    ["/untyped", protobuf, "cannot be read without a schema"],
  ])("is not sent what could not be looked into (%s)", async (path, headers, cause) => {
    expect(await gateway.send(path, { body: "{}", headers })).toMatchObject({
      status: 400,
      json: { message: expect.stringContaining(cause) },
    });
  });
});
