import { describe, expect, test } from "vitest";
import { DEFAULT_CAPABILITIES } from "../../../../codecs/core/capabilities.ts";
import { chooseMode } from "../../../../src/proxy/mode.ts";
import { NOTES, proxyWith, rpcCall } from "../../../support/proxy.ts";

const caller = (capabilities, more) => ({
  capabilities: { ...DEFAULT_CAPABILITIES, ...capabilities },
  http: {},
  mode: "either",
  ...more,
});
const PLAIN = caller({ plainHttp: true, relayable: true });
const FRAMED = caller({ streamsEveryCall: true });
const [WEB, UNARY, STREAMING] = [{ relaysTo: "web" }, { kind: "unary" }, { kind: "server_streaming" }];

test.each([
  ["plain HTTP to a web service", PLAIN, WEB, {}, undefined, "passthrough"],
  ["the same with a schema", PLAIN, WEB, {}, UNARY, "passthrough"],
  ["the same under a REST rule", PLAIN, WEB, { isRest: true }, UNARY, "unary"],
  ["the same with validation", PLAIN, WEB, { validates: true }, UNARY, "passthrough"],
  ["a stream with validation", PLAIN, WEB, { validates: true }, STREAMING, "stream"],
  ["a WebSocket with validation", { ...PLAIN, http: { upgrade: true } }, WEB, { validates: true }, UNARY, "unary"],
  ["a known method of tRPC over HTTP", PLAIN, { relaysTo: "trpc" }, {}, UNARY, "unary"],
  ["an unknown one", PLAIN, { relaysTo: "trpc" }, {}, undefined, "passthrough"],
  ["an RPC over HTTP with no schema", caller({ relayable: true }), WEB, {}, undefined, "passthrough"],
  ["the same with one", caller({ relayable: true }), WEB, {}, UNARY, "unary"],
  ["a protocol that cannot be relayed", FRAMED, WEB, {}, undefined, "unary"],
  ["a caller that is not on HTTP", { ...PLAIN, http: undefined }, WEB, {}, undefined, "unary"],
  ["two sides that stream every call", FRAMED, { streamsEveryCall: true }, {}, undefined, "stream"],
  ["the same with a unary method", FRAMED, { streamsEveryCall: true }, {}, UNARY, "unary"],
  ["only the back does", PLAIN, { streamsEveryCall: true }, {}, undefined, "unary"],
  ["a caller that asks for a stream", { mode: "stream" }, {}, {}, undefined, "stream"],
  ["a streaming method", PLAIN, {}, {}, STREAMING, "stream"],
])("the mode of %s", (_, front, back, route, method, mode) => {
  expect(chooseMode(front, back, route, method)).toBe(mode);
});

describe.each([true, false])("what a module's back declares takes effect (declared: %s)", (isDeclared) => {
  const declaring = (declared) => (isDeclared ? declared : {});
  const schemaless = { client: {}, router: [{ method: "/", target_service: [{ service: "notes" }] }] };

  test("relaysTo", async () => {
    const { http, sent } = await proxyWith({ back: declaring({ relaysTo: "web" }), ...schemaless });
    expect((await http("/page", { body: {} })).text).toBe(isDeclared ? "relayed" : "{}");
    expect(sent).toMatchObject([{ mode: isDeclared ? "relay" : "unary", path: "/page" }]);
  });

  test("streamsEveryCall", async () => {
    const { handler } = await proxyWith({ back: declaring({ streamsEveryCall: true }), ...schemaless });
    const call = rpcCall("/any.Service/Method", { capabilities: FRAMED.capabilities });
    expect((await handler(call)).kind).toBe(isDeclared ? "stream" : "unary");
    call.lifetime.finish();
  });

  test("streamsByAlias", async () => {
    const { http, sent } = await proxyWith({ back: declaring({ streamsByAlias: true }) });
    await http("/n.Notes/Watch");
    await http("/api/get");
    expect(sent.map(({ path }) => path)).toEqual([isDeclared ? "/api/watch" : "/n.Notes/Watch", "/n.Notes/Get"]);
  });

  test("takesHttpMetadata", async () => {
    const back = declaring({ takesHttpMetadata: true });
    const { http, sent } = await proxyWith({ back, listener: { protocol: "fasthttp" } });
    await http("/n.Notes/Get?id=7");
    expect(sent[0].envelope.metadata.get("TRPC_GATEWAY_HTTP_QUERY")?.toString()).toBe(isDeclared ? "id=7" : undefined);
  });
});

test("a back that replaces a built-in one keeps that one's declarations", async () => {
  const { http, sent } = await proxyWith({ back: { name: "trpc" }, client: NOTES });
  await http("/n.Notes/Watch");
  expect(sent).toMatchObject([{ mode: "stream", path: "/api/watch" }]);
});
