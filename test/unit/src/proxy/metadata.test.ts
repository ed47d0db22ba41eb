// What crosses a listener as metadata, in each direction and under each profile.
import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import { NO_ENVELOPE, unaryReply } from "../../../../codecs/core/call.ts";
import { BridgeError } from "../../../../codecs/core/error.ts";
import { recordOf } from "../../../../codecs/core/header-lines.ts";
import { NOTES, proxyWith, rpcCall } from "../../../support/proxy.ts";

const [PUT, WATCH] = ["/n.Notes/Put", "/n.Notes/Watch"];
const PUBLIC = { profile: "public" };
const TRUSTING = { trusted_proxies: ["127.0.0.1"] };
const WEB = {
  back: { relaysTo: "web" },
  client: {},
  router: [{ method: "/", target_service: [{ service: "notes" }] }],
};

const metadataOf = (object = {}) => new Map(Object.entries(object).map(([key, value]) => [key, Buffer.from(value)]));
const textsOf = (metadata) => Object.fromEntries([...metadata].map(([key, value]) => [key, String(value)]));
const transInfo = (object) =>
  JSON.stringify(Object.fromEntries(Object.entries(object).map(([key, value]) => [key, btoa(value)])));

/** A backend that answers with this metadata. Its streams have `count` messages, and then throw `failure`. */
const answering = (head, tail, { count = 1, failure } = {}) => ({
  unary: async (_, __, request) => {
    if (failure) throw failure;
    return unaryReply(request, metadataOf(head), metadataOf(tail));
  },
  async stream(_, __, { messages }) {
    async function* replies() {
      for await (const each of messages) for (let sent = 0; sent < count; sent++) yield each;
      if (failure) throw failure;
    }
    return { kind: "stream", metadata: metadataOf(head), messages: replies(), trailers: () => metadataOf(tail) };
  },
});

async function respond(options, path = PUT, headers = []) {
  const proxy = await proxyWith(options);
  const response = await proxy.http(path, { body: { id: "7" }, headers });
  return { ...response, headers: recordOf(response.headers), sent: proxy.sent[0] };
}

/** What the backend is sent for a call of a module's front, whose headers are its metadata. */
async function sentFor(listener, metadata, envelope) {
  const { handler, sent } = await proxyWith({ listener });
  const headers = Object.fromEntries(Object.entries(metadata).map(([key, value]) => [key.toLowerCase(), value]));
  await handler(rpcCall(PUT, { headers, envelope: { ...NO_ENVELOPE, ...envelope, metadata: metadataOf(metadata) } }));
  return { ...sent[0].envelope, metadata: textsOf(sent[0].envelope.metadata) };
}

describe("the caller's address", () => {
  const FORGED = { "X-Forwarded-For": "192.0.2.1", x_forwarded_for: "192.0.2.2", forwarded: "for=192.0.2.3" };
  const forgedHeaders = [...Object.entries(FORGED).flat(), "trpc-trans-info", transInfo({ ...FORGED, a: "1" })];

  test("replaces every spelling that a caller sends, in any protocol", async () => {
    const { sent } = await respond({ listener: { forward_headers: ["*"] } }, PUT, forgedHeaders);
    expect(textsOf(sent.envelope.metadata)).toEqual({ a: "1", "x-forwarded-for": "127.0.0.1" });
    expect((await sentFor({}, { ...FORGED, a: "1" })).metadata).toEqual({ a: "1", "x-forwarded-for": "127.0.0.1" });
    const passed = recordOf((await respond(WEB, "/page", forgedHeaders)).sent.headers);
    expect(passed).toMatchObject({ "x-forwarded-for": "127.0.0.1", "trpc-trans-info": transInfo({ a: "1" }) });
    expect(JSON.stringify(passed)).not.toContain("192.0.2");
  });

  test("behind a trusted proxy is the one that the proxy saw, and not what was written before it", async () => {
    const chain = { "x-forwarded-for": "192.0.2.1, 198.51.100.7" };
    const headers = [...Object.entries(chain).flat(), "trpc-trans-info", transInfo({ "X-Forwarded-For": "192.0.2.1" })];
    const { sent } = await respond({ listener: TRUSTING }, PUT, headers);
    expect(textsOf(sent.envelope.metadata)).toEqual({ "x-forwarded-for": "198.51.100.7" });
    expect((await sentFor(TRUSTING, chain)).metadata).toEqual({ "x-forwarded-for": "198.51.100.7" });
  });

  test("is not sent back by a backend that echoes it", async () => {
    const { headers } = await respond({ script: answering({ "x-forwarded-for": "127.0.0.1", "x-a": "1" }) });
    expect(headers["x-forwarded-for"]).toBeUndefined();
    expect(headers["trpc-trans-info"]).toBe(transInfo({ "x-a": "1" }));
  });
});

describe("what a caller says of itself", () => {
  const ROUTING = { "trpc-env": "staging", "trpc-dyeing-key": "k", "trpc-canary": "1", "x-real-ip": "192.0.2.1" };
  const NAMES = { "trpc-caller": "admin", "trpc-callee": "vault", "trpc-message-type": "4" };
  const headers = Object.entries({ ...ROUTING, ...NAMES, "x-a": "1" }).flat();
  headers.push("trpc-trans-info", transInfo({ uid: "1", "x-b": "2", "trpc-env": "inner" }));
  const envelopeFor = async (listener) => {
    const { envelope } = (await respond({ listener: { request_id: false, ...listener } }, PUT, headers)).sent;
    return { ...envelope, metadata: textsOf(envelope.metadata) };
  };

  test.each([
    ["by default", {}],
    ["from a trusted proxy", { ...PUBLIC, ...TRUSTING }],
  ])("is believed %s", async (_, listener) => {
    const believed = { caller: "admin", callee: "vault", flags: 5, metadata: { uid: "1", "trpc-env": "inner" } };
    expect(await envelopeFor(listener)).toMatchObject(believed);
  });

  test("is dropped under the public profile, in any protocol", async () => {
    const left = { caller: "trpc.bridge.gateway.Gateway", callee: "n.Notes", flags: 0 };
    const metadata = { "x-a": "1", "x-forwarded-for": "127.0.0.1" };
    const claims = { caller: "admin", callee: "vault", flags: 5 };
    for (const envelope of [
      await envelopeFor(PUBLIC),
      await sentFor({ ...PUBLIC, request_id: false }, { ...ROUTING, "TRPC-Env": "x", uid: "1", "x-a": "1" }, claims),
    ]) {
      expect(envelope).toMatchObject(left);
      expect(envelope.metadata).toEqual(metadata);
    }
    const passed = recordOf((await respond({ ...WEB, listener: PUBLIC }, "/page", headers)).sent.headers);
    expect(Object.keys(passed).filter((name) => /trpc|real/.test(name))).toEqual([]);
  });

  test("counts as far as forward_headers names it", async () => {
    const envelope = await envelopeFor({
      ...PUBLIC,
      forward_headers: ["trpc-caller", "trpc-trans-info", "trpc-canary"],
    });
    expect(envelope).toMatchObject({ caller: "admin", callee: "n.Notes", flags: 0 });
    expect(envelope.metadata).toEqual({ uid: "1", "x-b": "2", "trpc-canary": "1", "x-forwarded-for": "127.0.0.1" });
  });
});

describe("the lists of headers", () => {
  test("forward user-agent when they name it", async () => {
    const { sent } = await respond({ listener: { forward_headers: ["User-Agent"] } }, PUT, ["user-agent", "curl"]);
    expect(textsOf(sent.envelope.metadata)["user-agent"]).toBe("curl");
  });

  test("draw a warning, with the reason, for each name that cannot cross", async () => {
    const forward_headers = ["user-agent", "date", "trpc-caller", "host", "x-forwarded-host", "a b"];
    const { warnings } = await proxyWith({ listener: { forward_headers, reply_headers: ["etag", "content-length"] } });
    expect(warnings).toEqual([
      expect.stringMatching(/^forward_headers: "host" has no effect, since it belongs to one connection/),
      expect.stringMatching(/"x-forwarded-host" .* only from trusted_proxies/),
      expect.stringMatching(/"a b" .* only letters/),
      expect.stringMatching(/^reply_headers: "content-length" .* a body's format/),
    ]);
  });

  const REPLY = { "Set-Cookie": "sid=abc; HttpOnly", "content-disposition": "inline", "x-a": "1", secret: "s" };
  const inside = transInfo({ "content-disposition": "inline", "x-a": "1", secret: "s" });
  const [cookie, disposition] = [{ "set-cookie": "sid=abc; HttpOnly" }, { "content-disposition": "inline" }];
  const failure = new BridgeError(7, "no", { fault: "backend", business: true, metadata: metadataOf(REPLY) });

  describe.each([
    ["a reply", PUT, answering(REPLY)],
    ["a stream", WATCH, answering(REPLY)],
    ["a failure", PUT, answering({}, {}, { failure })],
    ["a stream's early failure", WATCH, answering({}, {}, { failure, count: 0 })],
  ])("decide the headers of %s", (_, path, script) => {
    test.each([
      [{}, { "x-a": "1", "trpc-trans-info": inside }],
      [{ reply_headers: ["set-cookie"] }, { ...cookie, "trpc-trans-info": inside }],
      [PUBLIC, { ...cookie, ...disposition }],
      [{ ...PUBLIC, reply_headers: ["x-*"] }, { "x-a": "1" }],
    ])("under %j", async (listener, expected) => {
      const { headers } = await respond({ listener, script }, path);
      const names = ["set-cookie", "content-disposition", "x-a", "secret", "trpc-trans-info"];
      expect(Object.fromEntries(names.map((name) => [name, headers[name]]))).toEqual(expected);
    });
  });

  test("apply to a fasthttp listener, which has no reply metadata otherwise", async () => {
    const listener = { protocol: "fasthttp", reply_headers: ["set-cookie"] };
    expect((await respond({ listener, script: answering(REPLY) })).headers).toMatchObject(cookie);
  });

  test("apply to the trpc-trans-info of a response that passes through", async () => {
    const lines = ["trpc-trans-info", transInfo(REPLY), "x-own", "1"];
    const script = { relay: async () => ({ kind: "http", status: 200, headers: lines, body: Buffer.alloc(0) }) };
    expect((await respond({ ...WEB, script })).headers).toEqual({ "trpc-trans-info": inside, "x-own": "1" });
    const { headers } = await respond({ ...WEB, script, listener: PUBLIC });
    expect(headers).toMatchObject({ "trpc-trans-info": transInfo(disposition), "x-own": "1" });
  });
});

describe("a success's status", () => {
  const listener = { status_metadata: "X-Status" };
  const client = { ...NOTES, methods: { "Notes/*": { status: 201 } } };
  const REDIRECT = { "x-status": "303", location: "/home" };

  test.each([
    ["leading metadata", PUT, answering(REDIRECT)],
    ["trailing metadata", PUT, answering({}, REDIRECT)],
    ["a stream's head", WATCH, answering(REDIRECT)],
    ["the end of an empty stream", WATCH, answering({}, REDIRECT, { count: 0 })],
  ])("comes with its location from %s, before the method's", async (_, path, script) => {
    for (const more of [{}, { ...PUBLIC, reply_headers: [] }, { protocol: "fasthttp" }]) {
      const { status, headers } = await respond({ listener: { ...listener, ...more }, client, script }, path);
      expect([status, headers.location, headers["x-status"]]).toEqual([303, "/home", undefined]);
    }
  });

  test.each(["199", "404", "2000", "abc"])("stays the method's if the backend asks for %s", async (asked) => {
    for (const path of [PUT, WATCH])
      expect((await respond({ listener, client, script: answering({ "x-status": asked }) }, path)).status).toBe(201);
  });

  test.each([PUT, WATCH])("of 204 leaves %s with no body", async (path) => {
    const { status, text, headers } = await respond(
      { listener: PUBLIC, script: answering({ "x-http-code": "204" }) },
      path,
    );
    expect([status, text, headers["content-type"]]).toEqual([204, "", undefined]);
  });

  test("is not the backend's to choose unless the listener says so", async () => {
    for (const off of [{}, { ...PUBLIC, status_metadata: false }])
      expect((await respond({ listener: off, script: answering({ "x-http-code": "201" }) })).status).toBe(200);
    await expect(proxyWith({ listener: { status_metadata: true } })).rejects.toThrow(/such as x-http-code/);
  });

  const setting = (status) => ({ hooks: { set: { after: (_, reply) => Object.assign(reply, { status }) } } });

  test("may be set by a plugin", async () => {
    expect(await respond(setting(201))).toMatchObject({ status: 201, text: expect.stringContaining('"id":"7"') });
    expect((await respond(setting(202), WATCH)).status).toBe(202);
    expect(await respond({ ...WEB, ...setting(404) })).toMatchObject({ status: 404, text: "relayed" });
    expect((await respond(setting(42))).status).toBe(500);
    const body = Readable.from([Buffer.from("long")]);
    const script = { relay: async () => ({ kind: "http", status: 200, headers: ["content-length", "4"], body }) };
    expect(await respond({ ...WEB, ...setting(204), script })).toMatchObject({ status: 204, text: "", headers: {} });
    expect(body.destroyed).toBe(true);
  });
});

test.each([PUT, WATCH])("the reply of %s says that it varies by Accept", async (path) => {
  expect((await respond({}, path)).headers.vary).toBe("accept");
});

test("a header that a plugin deleted stays out of a failed stream's trailers", async () => {
  const both = { leadingMetadata: metadataOf({ "x-a": "1" }), metadata: metadataOf({ "x-a": "2", "x-b": "3" }) };
  const failure = new BridgeError(7, "no", { fault: "backend", ...both });
  const hooks = { strip: { after: (_, reply) => reply.headers.delete("x-a") } };
  const { handler } = await proxyWith({ hooks, script: answering({ "x-a": "1" }, {}, { failure }) });
  const { messages } = await handler(rpcCall(WATCH));
  const error = await Readable.from(messages)
    .toArray()
    .catch((thrown) => thrown);
  expect(textsOf(error.allMetadata)).toEqual({ "x-b": "3" });
});
