import { fromBinary, fromJson, fromJsonString, toBinary } from "@bufbuild/protobuf";
import { describe, expect, test } from "vitest";
import { unaryReply } from "../../../../../codecs/core/call.ts";
import { BridgeError, backendFailure } from "../../../../../codecs/core/error.ts";
import { recordOf } from "../../../../../codecs/core/header-lines.ts";
import { message } from "../../../../../codecs/core/payload.ts";
import { protobufSerializer } from "../../../../../codecs/formats/protobuf/serializer.ts";
import { grpcError } from "../../../../../codecs/protocols/grpc/status.ts";
import { dataPath, readData } from "../../../../support/files.ts";
import { NOTES, proxyWith } from "../../../../support/proxy.ts";
import { load } from "../../../../support/schema.ts";
import { comparable, FORMS_SCHEMA, GO_REQUESTS, RECORDED } from "../../../../support/trpc-go-http.ts";

const SHEET = load(dataPath("protos/forms")).registry.getMessage("forms.Sheet");
const [FORM, ECHO] = ["application/x-www-form-urlencoded", "/forms.Forms/Echo"];
const listener = { profile: "trpc-go" };

/** The methods of test/interop/go/service. */
async function unary(_, { path, envelope }, { bytes }) {
  const relayed = (code, text, options) => new BridgeError(code, text, { fault: "backend", relayed: true, ...options });
  const replying = (sheet, metadata) =>
    unaryReply(message(Buffer.from(toBinary(SHEET, sheet)), protobufSerializer), metadata);
  const request = await (async () => fromBinary(SHEET, bytes))().catch(() => Promise.reject(relayed(1, "damaged")));
  if (path.endsWith("Fail"))
    throw relayed(request.count, request.text, {
      business: !request.flag,
      metadata: new Map([["why", Buffer.from("asked")]]),
    });
  if (!path.endsWith("Inspect")) return replying(path.endsWith("Make") ? fromJsonString(SHEET, request.text) : request);
  const own = [...envelope.metadata]
    .filter(([key]) => key.startsWith("app"))
    .map(([key, value]) => [key, String(value)]);
  const seen = fromJson(SHEET, { text: envelope.caller, labels: Object.fromEntries(own) });
  return replying(seen, new Map([["seen", Buffer.from("yes")]]));
}

async function gateway(more = {}) {
  const { http, sent } = await proxyWith({ listener, client: FORMS_SCHEMA, script: { unary }, ...more });
  const send = async (url, type, body, headers = []) => {
    const options =
      type === undefined ? { headers } : { headers: ["content-type", type, ...headers], body: Buffer.from(body) };
    const reply = await http(url, options);
    return { ...reply, headers: recordOf(reply.headers) };
  };
  return { http, send, sent };
}

test("every request is answered as tRPC-Go's own HTTP service has answered it", async () => {
  const { http } = await gateway();
  const answers = {};
  for (const [title, request] of Object.entries(GO_REQUESTS)) {
    const { verb, url, headers, body } = request;
    const reply = await http(url, { verb, headers: Object.entries(headers).flat(), body });
    const bytes = verb === "HEAD" ? Buffer.alloc(0) : reply.body;
    answers[title] = comparable({ status: reply.status, headers: recordOf(reply.headers), bytes }, request);
  }
  expect(answers).toEqual(JSON.parse(readData(RECORDED)));
});

test.each([
  ["a backend that is down", backendFailure(111, "127.0.0.1:1", "refused", false), 503, "111"],
  ["a gRPC backend's status", grpcError("UNAVAILABLE", "later").with({ relayed: true }), 503, "141"],
  ["a timeout", new BridgeError(101, "late", { fault: "backend" }), 504, "101"],
])("%s is never a 200", async (_, error, status, code) => {
  const { send } = await gateway({ script: { unary: () => Promise.reject(error) } });
  expect(await send(ECHO)).toMatchObject({ status, text: "", headers: { "trpc-ret": code } });
});

test("the listener's own keys still count", async () => {
  const failing = "/forms.Forms/Fail?count=7&text=no";
  const mapped = await gateway({ listener: { ...listener, error_status: { 7: 409 }, reply_headers: ["why"] } });
  expect(await mapped.send(failing)).toMatchObject({ status: 409, text: "", headers: { why: "asked" } });
  const bodied = await gateway({ listener: { ...listener, error_format: "trpc" } });
  expect(await bodied.send(failing)).toMatchObject({ status: 500, text: expect.stringContaining('"code":7') });
});

test("what a plugin has added is not echoed, and its refusal keeps its status", async () => {
  const before = (call) => (call.query === "no" ? { status: 403, error: {} } : call.headers.set("x-key", "secret"));
  const { send } = await gateway({ hooks: { guard: { before } } });
  const { headers } = await send(ECHO, undefined, undefined, ["trpc-trans-info", '{"x-key":"bWluZQ=="}']);
  expect(headers["trpc-trans-info"]).toBe('{"x-key":"bWluZQ=="}');
  expect(await send(`${ECHO}?no`)).toMatchObject({ status: 403, headers: { "trpc-ret": "41" } });
});

test("an alias is answered as Go answers, and a REST rule and a stream as on any listener", async () => {
  const { send } = await gateway({ client: NOTES, script: {} });
  expect((await send("/api/get", FORM, "id=7&_=1")).text).toBe("id=7");
  expect((await send("/v1/wipe", FORM, "")).headers["content-type"]).toBe("application/json");
  expect(await send("/v1/notes/7?none=1")).toMatchObject({ status: 400, text: expect.stringContaining('"code":1') });
  expect((await send("/api/watch?id=7&_=1")).text).toBe('{"result":{"id":"7","text":""}}\n');
});

test("a stream that fails before its first message is no empty 200", async () => {
  const error = new BridgeError(7, "no", { fault: "backend", relayed: true, business: true });
  const messages = { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(error) }) };
  const stream = async () => ({ kind: "stream", metadata: new Map(), messages, trailers: () => new Map() });
  const { send } = await gateway({ client: NOTES, script: { stream } });
  expect(await send("/api/watch")).toMatchObject({ status: 500, text: expect.stringContaining('"code":7') });
});

test("a reply with too many values for a form fails", async () => {
  const { status, headers } = await (await gateway()).send(ECHO, FORM, `signature=${"a".repeat(100_001)}`);
  expect([status, headers["trpc-error-msg"]]).toEqual([500, expect.stringContaining("more than 100000 values")]);
});

test("hidden fields are neither bound nor printed", async () => {
  const { send, sent } = await gateway({ client: { ...FORMS_SCHEMA, hidden_fields: ["forms.Sheet.count"] } });
  expect((await send(ECHO, FORM, "text=a&count=1&inner.count=2&COUNT=3&size=0x1")).text).toBe("size=1&text=a");
  expect(sent).toHaveLength(1);
  expect((await send("/forms.Forms/Make", FORM, 'text={"count":5,"flag":true}')).text).toBe("flag=true");
});

describe("the request's label gets nothing past a filter", () => {
  const filtering = (name, props) => gateway({ plugins: [{ name, props }] });
  const upload = '--b\r\ncontent-disposition: form-data; name="count"\r\n\r\n1\r\n--b--\r\n';

  test.each([[{ remove_body: ["text"] }], [{ reserve_body: ["count"] }]])("of requests: %j", async (props) => {
    const { send } = await filtering("request_transformer", props);
    for (const [url, type, body] of [
      [ECHO, "text/plain; as=application/json", '{"text":"secret","count":1}'],
      [ECHO, "application/protobuf", "\n\x06secret\x10\x01"],
      [ECHO, `x/y; ${FORM}`, "TEXT=secret&count=0x1"],
      [`${ECHO}?text=secret`, "multipart/form-data; boundary=b", upload],
    ]) {
      const { status, text } = await send(url, type, body);
      expect([type, status, text.includes("secret")]).toEqual([type, 200, false]);
    }
    expect((await send(ECHO, "application/protobuf2", "\n\x06secret")).text).not.toContain("secret");
    expect((await send(ECHO, FORM, '{"size":"&text=secret&"}')).text).not.toContain("secret");
  });

  test("of replies", async () => {
    const secret = toBinary(SHEET, fromJson(SHEET, { text: "secret" }));
    const script = { unary: async () => unaryReply(message(Buffer.from(secret), protobufSerializer)) };
    const plugins = [{ name: "response_transformer", props: { remove_json: [{ keys: ["text"] }] } }];
    const { send } = await gateway({ script, plugins });
    for (const type of [
      "application/json",
      "text/plain",
      "text/event-stream",
      "image/png",
      "application/pb2",
      "image/png; application/pb",
      FORM,
      `image/png; ${FORM}`,
    ])
      expect([type, (await send(ECHO, type, "")).text.includes("secret")]).toEqual([type, false]);
  });
});

test.each([
  [Array.from({ length: 3 }, (_, index) => `items[${index}].tags[9999]=a`).join("&"), "skip more than 10000 items"],
  [`${"inner.".repeat(200)}text=a`, "deep"],
  [Array.from({ length: 2000 }, (_, index) => `${index}${".a".repeat(60)}`).join("&"), "more than 100000 parts"],
  ["text=%FF", "not UTF-8"],
])("a form past a limit is refused (%#)", async (form, reason) => {
  const { status, headers } = await (await gateway()).send(ECHO, FORM, form);
  expect([status, headers["trpc-error-msg"]]).toEqual([400, expect.stringContaining(reason)]);
});

test.each(["trpc", "fasthttp"])("the profile is refused on a %s listener", async (protocol) => {
  await expect(gateway({ listener: { ...listener, protocol } })).rejects.toThrow("set protocol: http");
});
