import { afterAll, describe, expect, test } from "vitest";
import { client, demoBackend, exposed, PROBE, send, serveConfig } from "../../../support/gateway.ts";
import { httpBackend, mirror } from "../../../support/http-backend.ts";
import { trpcClient, unusedPort } from "../../../support/peers.ts";
import { asking, scripted, via } from "../rig.ts";

const web = await httpBackend(scripted(mirror("web")), afterAll);
const backend = await demoBackend("trpc", afterAll);

/** Each is the keys of some props, what the backend answers, and what the caller gets. */
const HEADERS = [
  [{ remove_headers: ["X-A"] }, { "x-a": "1", "x-b": "2" }, ["x-b", "2"]],
  [{ rename_headers: ["x-a:X-NeW", "x-empty:x-b"] }, { "x-a": "1", "x-empty": "" }, ["x-empty", "", "X-NeW", "1"]],
  [{ replace_headers: ["x-a:2", "x-absent:3"] }, { "x-a": "1" }, ["x-a", "2"]],
  [
    { add_headers: ["x-a:2:number", "x-b:https://a:8443/", "", ":c"] },
    { "x-a": "1" },
    ["x-a", "2", "x-b", "https://a:8443/"],
  ],
  [{ append_headers: ["x-a:2", "x-b:3"] }, { "x-a": "1" }, ["x-a", "1", "x-a", "2", "x-b", "3"]],
  [
    { append_headers: ["x-b:3"], replace_headers: ["x-b:2"], rename_headers: ["x-a:x-b"] },
    { "x-a": "1" },
    ["x-b", "2", "x-b", "3"],
  ],
];
const BODIES = [
  [{ remove_json: ["a.b", "absent.c"] }, '{"a":{"b":1},"n":9007199254740993}', '{"a":{},"n":9007199254740993}'],
  [{ rename_json: ["a:b.c", "absent:d"] }, '{"a":9007199254740993}', '{"b":{"c":9007199254740993}}'],
  [{ replace_json: ["a:T:bool", "absent:1"] }, '{"a":null}', '{"a":true}'],
  [
    { add_json: ["a:-7:number", "b:0:bool", "c:1:", "d:1:string", "e:http://x"] },
    '{"a":1}',
    '{"a":-7,"b":false,"c":"1","d":"1","e":"http://x"}',
  ],
  [{ add_json: ["a.b:1"] }, "", '{"a":{"b":"1"}}'],
  [
    { append_json: ["a:2:number", "b:x", "c:y"] },
    '{"a":9007199254740993,"b":[1]}',
    '{"a":[9007199254740993,2],"b":[[1],"x"],"c":"y"}',
  ],
  [{ replace_body: ["first", "你好"] }, "{}", "你好"],
  [
    { allow_json: ["a.b", "n", "absent"] },
    '{"a":{"b":1,"c":2},"n":9007199254740993,"d":3}',
    '{"a":{"b":1},"n":9007199254740993}',
  ],
  [{ allow_json: ["a"], replace_body: ['{"a":1,"b":2}'], add_json: ["a:3"] }, "{}", '{"a":1}'],
  [{ add_json: ["a:1", "list.name:2", "b:3"] }, '{"list":[]}', '{"list":[],"a":"1"}'],
  [{ add_json: ["a:1"] }, "broken", "broken"],
  [{ allow_json: ["a"] }, "broken", "{}"],
];
const always = (props) => Object.fromEntries(Object.entries(props).map(([name, keys]) => [name, [{ keys }]]));
const routesOf = (name, cases) =>
  cases.map(([props], index) => via(`/${name}/${index}`, "web", "response_transformer", always(props)));
const numbered = (cases) => cases.map((each, index) => [...each, index]);
const conditions = {
  append_headers: [
    { keys: ["x-rule:always"] },
    { keys: ["x-rule:status"], status_codes: [404, 503] },
    { keys: ["x-rule:code"], trpc_codes: [10_001, 111] },
    { keys: ["x-rule:either"], status_codes: [404], trpc_codes: [0] },
  ],
};
const fail = { rewrite: `${PROBE}/Fail` };
const own = { code_path: "error.code", code_val_type: "string", msg_path: "error.text" };
const config = {
  listeners: [{}, { protocol: "fasthttp" }, { protocol: "trpc" }],
  client: [
    client("web", "fasthttp", web.port),
    client("down", "trpc", await unusedPort()),
    client("rpc", "trpc", backend.port, exposed),
  ],
  router: [
    ...routesOf("headers", HEADERS),
    ...routesOf("body", BODIES),
    via("/when/web", "web", "response_transformer", conditions),
    via("/when/down", "down", "response_transformer", conditions),
    via("/when/rpc", "rpc", "response_transformer", conditions, fail),
    via("/echo", "rpc", "response_transformer", always({ replace_json: ["text:b"], add_headers: ["x-a:1"] }), {
      rewrite: `${PROBE}/Echo`,
    }),
    via("/err/web", "web", "trpcerr2body"),
    via("/err/own", "web", "trpcerr2body", own),
    via("/err/down", "down", "trpcerr2body"),
    via("/err/rpc", "rpc", "trpcerr2body", {}, fail),
  ],
};
const gateway = await serveConfig(config, { whenDone: afterAll });
const [, compatiblePort, trpcPort] = gateway.ports;

describe("response_transformer", () => {
  test.each(numbered(HEADERS))("%j turns the headers %j into %j", async (_, headers, expected, index) => {
    const { rawHeaders } = await gateway.send(`/headers/${index}`, { headers: asking({ headers }) });
    expect(rawHeaders.filter((_, at) => /^x-/i.test(rawHeaders[at - (at % 2)]))).toEqual(expected);
  });

  test.each(numbered(BODIES))("%j turns %s into %s", async (_, body, expected, index) => {
    expect(await gateway.send(`/body/${index}`, { headers: asking({ status: 201, body }) })).toMatchObject({
      status: 201,
      text: expected,
      headers: { "content-type": "application/json", "content-length": `${Buffer.byteLength(expected)}` },
    });
  });

  test("edits no JSON in a body of another type", async () => {
    const headers = asking({ headers: { "content-type": "text/html" }, body: "<p>" });
    expect((await gateway.send("/body/3", { headers })).text).toBe("<p>");
  });

  test.each([
    ["a success", "/when/web", {}, "always, either"],
    ["a backend's status", "/when/web", { headers: asking({ status: 404 }) }, "always, status, either"],
    [
      "a code in a backend's headers",
      "/when/web",
      { headers: asking({ headers: { "trpc-func-ret": "10001" } }) },
      "always, code",
    ],
    ["the status and code of a failure", "/when/down", {}, "always, status, code"],
    ["a business code", "/when/rpc", { body: { code: 10_001 } }, "always, code"],
  ])("chooses rules by %s", async (_, path, request, expected) => {
    expect((await gateway.send(path, request)).headers["x-rule"]).toBe(expected);
  });

  test("edits an RPC caller's message and metadata", async () => {
    const { payload, metadata } = await trpcClient(trpcPort)("/echo", "\x0a\x01a\x10\x02");
    expect([String(payload.bytes), String(metadata.get("x-a"))]).toEqual(["\x0a\x01b\x10\x02", "1"]);
  });
});

describe("trpcerr2body", () => {
  const coded = (headers, body, status) => ({ headers: asking({ status, headers, body }) });

  test.each([
    ["a business error", "/err/rpc", { body: { code: 10_001, message: "缺货" } }, 200, '{"code":10001,"msg":"缺货"}'],
    [
      "a framework error",
      "/err/rpc",
      { body: { code: 41, message: "who?", framework: true } },
      401,
      '{"code":41,"msg":"who?"}',
    ],
    ["a success", "/err/rpc", { body: {} }, 200, '{"text":"","count":0}'],
    [
      "trpc-ret first",
      "/err/web",
      coded({ "trpc-ret": "2", "trpc-func-ret": "3", "trpc-error-msg": "no" }, '{"n":9007199254740993}'),
      200,
      '{"n":9007199254740993,"code":2,"msg":"no"}',
    ],
    [
      "its own paths",
      "/err/own",
      coded({ "trpc-func-ret": "-3", "trpc-error-msg": "no" }),
      200,
      '{"error":{"code":"-3","text":"no"}}',
    ],
    ["a backend's 404", "/err/web", coded({}, "{}", 404), 404, '{"code":1008,"msg":"the backend answered HTTP 404"}'],
    ["a code of 0", "/err/web", coded({ "trpc-ret": "0" }, "{}"), 200, "{}"],
    ["a backend's 201", "/err/web", coded({}, "{}", 201), 201, "{}"],
    ["broken JSON", "/err/web", coded({ "trpc-ret": "2" }, "oops"), 200, "oops"],
  ])("answers %s", async (_, path, request, status, text) => {
    expect(await send(compatiblePort, path, request)).toMatchObject({
      status,
      text,
      headers: { "content-type": "application/json" },
    });
  });

  test("leaves a page alone", async () => {
    expect((await send(compatiblePort, "/err/web", coded({ "content-type": "text/html" }, "<p>", 500))).text).toBe(
      "<p>",
    );
  });

  test("adds to the error of an http listener, and leaves an RPC caller's as it is", async () => {
    const body = { code: 10_001, message: "no" };
    expect(await gateway.send("/err/rpc", { body })).toMatchObject({ status: 500, json: { ...body, msg: "no" } });
    await expect(trpcClient(trpcPort)("/err/rpc", JSON.stringify(body), { serialization: 2 })).rejects.toMatchObject(
      body,
    );
  });

  test("gives a message in production too, with no address in it", async () => {
    const { ports } = await serveConfig({ ...config, global: { namespace: "Production" } });
    const { json, headers } = await send(ports[1], "/err/down");
    expect([json, headers["trpc-ret"]]).toEqual([{ code: 111, msg: expect.stringMatching(/^\D+$/) }, "111"]);
  });
});
