// Errors, request ids and the access log.
import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { backendFailure } from "../../../../codecs/core/error.ts";
import { recordOf } from "../../../../codecs/core/header-lines.ts";
import { rpcFailureIn } from "../../../../src/generate/client/runtime/failures.ts";
import { joinRecords, memberName, RecordBatch } from "../../../../src/log/record-batch.ts";
import { newRequestId } from "../../../../src/proxy/request-id.ts";
import { NOTES, proxyWith, rpcCall } from "../../../support/proxy.ts";

const [PUT, WATCH] = ["/n.Notes/Put", "/n.Notes/Watch"];
const UUID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;
const body = { id: "7" };
const lost = () => backendFailure(141, "10.0.0.7:80", "reset", false);
const BROKEN = {
  unary: () => Promise.reject(lost()),
  async stream(_, __, { messages }) {
    async function* replies() {
      yield* messages;
      throw lost();
    }
    return { kind: "stream", metadata: new Map(), messages: replies(), trailers: () => new Map() };
  },
};
const idOf = ({ headers }) => recordOf(headers)["x-request-id"];

describe("error_format: grpc", () => {
  const listener = { error_format: "grpc", profile: "public" };
  const error = { code: 14, message: "the connection to the backend was lost", details: [] };

  test("shapes a body, an NDJSON line and an event, which the generated client reads", async () => {
    const { http } = await proxyWith({ listener, script: BROKEN });
    const { status, text } = await http(PUT, { body });
    expect([status, JSON.parse(text)]).toEqual([503, error]);
    const line = (await http(WATCH, { body })).text.trim().split("\n").at(-1);
    expect(JSON.parse(line)).toEqual({ error });
    const events = await http(WATCH, { body, headers: ["accept", "text/event-stream"] });
    expect(events.text).toContain(`event: error\ndata: ${JSON.stringify(error)}`);
    for (const failure of [rpcFailureIn(text), rpcFailureIn(line, "error")])
      expect(failure).toEqual({ ...error, status: "UNAVAILABLE" });
  });

  test("overrides a fasthttp listener's errors in headers", async () => {
    const { http } = await proxyWith({ listener: { ...listener, protocol: "fasthttp" }, script: BROKEN });
    expect(JSON.parse((await http(PUT, { body })).text)).toEqual(error);
  });

  test("is what the OpenAPI document describes", async () => {
    const { http } = await proxyWith({ listener: { ...listener, openapi: "/openapi.json" } });
    const { properties, required } = JSON.parse((await http("/openapi.json")).text).components.schemas.Error;
    expect([Object.keys(properties), required]).toEqual([Object.keys(error), Object.keys(error)]);
  });
});

test.each([
  [{}, true],
  [{ global: { namespace: "Production" } }, false],
  [{ global: { namespace: "production" } }, false],
  [{ global: { namespace: "Development" }, listener: { profile: "public" } }, false],
])("with %j, whether an error names an address is %s", async (options, shows) => {
  const response = await (await proxyWith({ ...options, script: BROKEN })).http(PUT, { body });
  expect(JSON.stringify([response.text, response.headers]).includes("10.0.0.7")).toBe(shows);
});

describe("request_id", () => {
  const listener = { request_id: true };
  const headers = ["x-request-id", "given", "trpc-trans-info", '{"X-Request-Id":"Z2l2ZW4="}'];

  test("is made anew for a stranger, and reaches the backend and the reply", async () => {
    const { http, sent } = await proxyWith({ listener });
    const id = idOf(await http(PUT, { body, headers }));
    expect(id).toMatch(UUID);
    expect([...sent[0].envelope.metadata].filter(([key]) => /request/i.test(key)).join()).toBe(`x-request-id,${id}`);
    for (const path of [WATCH, "/nowhere"]) expect(idOf(await http(path, { body }))).toMatch(UUID);
  });

  test("is never the same twice", () => {
    const ids = Array.from({ length: 1000 }, newRequestId);
    expect(new Set(ids.filter((id) => UUID.test(id))).size).toBe(1000);
  });

  test("is taken from a trusted proxy, if it is short and plain", async () => {
    const { http } = await proxyWith({ listener: { ...listener, trusted_proxies: ["127.0.0.0/8"] } });
    expect(idOf(await http(PUT, { body, headers }))).toBe("given");
    for (const id of ["a b", 'a"b', "x".repeat(129)])
      expect(idOf(await http(PUT, { body, headers: ["x-request-id", id] }))).toMatch(UUID);
  });

  test("is in the metadata of a module's front, for failures too", async () => {
    const { handler } = await proxyWith({ listener });
    for (const path of [PUT, WATCH, "/nowhere"]) {
      const { metadata } = await handler(rpcCall(path)).catch((error) => error);
      expect(String(metadata.get("x-request-id"))).toMatch(UUID);
    }
  });

  test("is in every log line of its own call, with calls side by side", async () => {
    const create = (_, { log }) => ({
      async before(call) {
        log.info({ of: call.requestId }, "at once");
        await nextTurn();
        if (call.depth === 0) await call.send({ path: "/api/get", timeoutMs: 1000 });
        log.info({ of: call.requestId }, "after a wait");
      },
    });
    const { http, logged } = await proxyWith({
      listener,
      script: BROKEN,
      extension: { plugins: [{ name: "talker", create }] },
      plugins: [{ name: "talker" }, { name: "accesslog" }],
    });
    const ids = (await Promise.all([http(PUT, { body }), http(PUT, { body })])).map(idOf);
    // Two lines of the plugin's, one of accesslog's and the failure, for the call and for its sub-request.
    expect(ids.map((id) => logged.filter((line) => line.request_id === id).length)).toEqual([8, 8]);
    expect(logged.filter((line) => (line.of ?? line.request_id) !== line.request_id || !line.request_id)).toEqual([]);
  });
});

test("the accesslog plugin records a header, and not a query argument of its name", async () => {
  const props = { field_list: [{ id: "x-request-id" }, { user: "uid" }, { page: "page" }] };
  const { http, logged } = await proxyWith({ plugins: [{ name: "accesslog", props }] });
  await http(`${PUT}?x-request-id=forged&uid=forged&page=2`, {
    body,
    headers: ["x-request-id", "real", "cookie", "uid=7"],
  });
  expect(logged).toMatchObject([{ id: "real", user: "7", page: "2" }]);
});

describe("access_log", () => {
  const listener = { profile: "public" };
  async function recordsOf({ records }, count) {
    await vi.waitFor(() => expect(records).toHaveLength(count), { interval: 5 });
    return records;
  }

  test("has every field of a call, and nothing of its query", async () => {
    const hooks = { who: { before: (call) => void Object.assign(call, { identity: { consumer: 'a"b\n' } }) } };
    const client = { ...NOTES, methods: { "Notes/Put": { status: 201 } } };
    const proxy = await proxyWith({ listener, hooks, client });
    const response = await proxy.http(`${PUT}?token=secret`, { body });
    expect(await recordsOf(proxy, 1)).toEqual([
      {
        ...{ request_id: idOf(response), protocol: "http", verb: "POST", path: PUT, method: PUT, route: PUT },
        ...{ consumer: 'a"b\n', address: "127.0.0.1", instance: "127.0.0.1:1", status: 201, code: 0 },
        ...{ request_bytes: 10, reply_bytes: response.text.length },
        ...{ total_ms: expect.any(Number), backend_ms: expect.any(Number) },
      },
    ]);
  });

  test("has one record for each call, however it ends", async () => {
    const script = { ...BROKEN, unary: (lifetime) => lifetime.until(() => undefined) };
    const proxy = await proxyWith({ listener, script });
    const responses = [
      await proxy.http("/nowhere"),
      await proxy.http(PUT, { body, headers: ["trpc-timeout", "soon"] }),
      await proxy.http(PUT, { body, headers: ["trpc-timeout", "5"] }),
      await proxy.http(WATCH, { body }),
    ];
    const records = await recordsOf(proxy, 4);
    expect(responses.map((response) => records.find(({ request_id }) => request_id === idOf(response)))).toMatchObject([
      { path: "/nowhere", status: 404, code: 1002 },
      { path: PUT, status: 400, code: 1, address: "127.0.0.1" },
      { status: 504, code: 102, backend_ms: expect.any(Number) },
      { method: WATCH, status: 200, code: 141 },
    ]);
  });

  test("and request_id override the profile", async () => {
    const proxy = await proxyWith({ listener: { ...listener, access_log: false, request_id: false } });
    expect(idOf(await proxy.http(PUT, { body }))).toBeUndefined();
    await new Promise((done) => setTimeout(done, 50));
    expect(proxy.records).toEqual([]);
  });
});

test("a batch keeps any text on its line, cuts what is long, and loses nothing when it fills", () => {
  const records = [];
  const batch = new RecordBatch((bytes) =>
    records.push(...JSON.parse(`[${joinRecords(bytes, "{", "},")}0]`).slice(0, -1)),
  );
  const awkward = '\n,"\\\x1b\x9b缺😀'.repeat(1000);
  const names = [..."abcdefghij"];
  for (let count = 0; count < 20; count++) {
    for (const name of names) batch[name < "f" ? "text" : "label"](memberName(name), count % 2 === 0 ? awkward : "");
    batch.integer(memberName("code"), -count);
    batch.decimal(memberName("ms"), count + 0.26);
    batch.endRecord();
  }
  batch.flush();
  expect(records).toHaveLength(20);
  expect(records[18]).toMatchObject({ a: awkward.slice(0, 2048), j: awkward.slice(0, 2048), code: -18, ms: 18.3 });
});
