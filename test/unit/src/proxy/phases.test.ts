import { describe, expect, test } from "vitest";
import { unaryReply } from "../../../../codecs/core/call.ts";
import { BridgeError, callerLeft } from "../../../../codecs/core/error.ts";
import { NO_METADATA } from "../../../../codecs/core/metadata.ts";
import { PLAIN_HTTP } from "../../../../codecs/protocols/http/capabilities.ts";
import { NOTES, phasesOf, proxyWith, rpcCall } from "../../../support/proxy.ts";

const GET = "/n.Notes/Get";
const TO_NOTES = { target_service: [{ service: "notes" }] };
const broken = () => new BridgeError(141, "the backend broke", { fault: "backend" });
const untilAborted = { unary: (lifetime) => lifetime.until(() => undefined) };

/** Does what a front does. */
async function outcomeOf(handler, call) {
  const outcome = await handler(call).catch((error) => error);
  call.lifetime.finish();
  return outcome;
}

describe("a route is compiled into the phases that it needs", () => {
  const LAST = ["adaptLimit", "filterReply", "mapErrors", "transcode", "callUpstream"];
  const EVERYTHING = { measures: true, hooks: { a: {} }, client: { ...NOTES, max_calls: 9 } };

  test.each([
    ["no schema", { client: {}, router: [{ method: "/", ...TO_NOTES }] }, ["admit", "route", "resolveMethod", ...LAST]],
    ["a schema", {}, ["admit", "route", "resolveMethod", ...LAST]],
    [
      "counters, a limit and a plugin",
      EVERYTHING,
      "measure admit route resolveMethod countRoute limitClient runPlugins filterReply mapErrors transcode timeUpstream callUpstream".split(
        " ",
      ),
    ],
  ])("with %s", async (_, options, names) => {
    const call = rpcCall(GET);
    expect((await outcomeOf((await proxyWith(options)).handler, call)).kind).toBe("unary");
    expect(phasesOf(call)).toEqual(names);
  });
});

describe("admit", () => {
  test.each([
    ["the gateway", { server: { max_calls: 1 } }],
    ["the backend", { client: { ...NOTES, max_calls: 1 } }],
  ])("refuses what %s has no room for, unread, until a call has ended", async (subject, limits) => {
    const { handler, sent } = await proxyWith({ ...limits, script: untilAborted });
    const [first, third] = [rpcCall(GET), rpcCall(GET)];
    const waiting = outcomeOf(handler, first);
    const refusal = await outcomeOf(handler, rpcCall(GET, { message: expect.unreachable }));
    expect(refusal).toMatchObject({ code: 22, message: `${subject} has too many calls in flight` });
    first.lifetime.abort(callerLeft());
    const admitted = outcomeOf(handler, third);
    expect(sent).toHaveLength(2);
    third.lifetime.abort(callerLeft());
    await Promise.all([waiting, admitted]);
  });

  test("charges the bytes that a front holds, before and after it hands the call over", async () => {
    const { handler, snapshot } = await proxyWith({
      server: { max_pending_bytes: 100 },
      script: untilAborted,
      measures: true,
    });
    const call = rpcCall(GET, { heldBytes: 60 });
    const waiting = outcomeOf(handler, call);
    call.lifetime.hold(40);
    // The request is also held as three bytes of protobuf.
    expect(snapshot().processes[0]).toMatchObject({ waitingCalls: 1, pendingBytes: 103 });
    call.lifetime.hold(1);
    expect(await waiting).toMatchObject({ code: 22, message: "the gateway has too many bytes waiting" });
    expect(snapshot().processes[0]).toMatchObject({ waitingCalls: 0, pendingBytes: 0 });
    expect(call.lifetime).toMatchObject({ requestBytes: 101, heldBytes: 101 });
  });

  test("lets a sub-request go in its parent's place", async () => {
    const before = async (call) =>
      call.depth > 0 ? undefined : { body: (await call.send({ path: GET, timeoutMs: 1000 })).body };
    const { http } = await proxyWith({
      server: { max_calls: 1 },
      client: { ...NOTES, max_calls: 1 },
      hooks: { a: { before } },
    });
    expect((await http("/api/get?id=7")).text).toBe('{"id":"7","text":""}');
  });
});

describe("route and resolveMethod", () => {
  test("name the method before any plugin runs, at every door", async () => {
    const seen = [];
    const router = [{ method: "/old", rewrite: GET, ...TO_NOTES }];
    const { http } = await proxyWith({ router, hooks: { a: { before: ({ method }) => void seen.push(method) } } });
    for (const door of [GET, "/api/get", "/v1/notes/7", "/old"]) expect((await http(door)).status).toBe(200);
    expect(seen).toEqual([GET, GET, GET, GET]);
  });

  test("follow a plugin that changes the path", async () => {
    const seen = [];
    const before = (call) => {
      call.path = "/n.Notes/Put";
      seen.push(call.method, call.originalPath);
    };
    const client = { proto: NOTES.proto };
    const { http, sent } = await proxyWith({
      client,
      router: [{ method: "/", ...TO_NOTES }],
      hooks: { a: { before } },
    });
    await http(GET);
    expect([...seen, sent[0].path]).toEqual(["/n.Notes/Put", GET, "/n.Notes/Put"]);
  });

  test("wait for a method that is named in the body", async () => {
    const { handler, sent } = await proxyWith();
    const call = rpcCall("/rpc", {
      async readMethod() {
        this.path = await "/api/get";
      },
    });
    await outcomeOf(handler, call);
    expect(sent).toMatchObject([{ path: GET }]);
  });

  test("leave a routed call no hold on its generation", async () => {
    const call = rpcCall(GET);
    await outcomeOf((await proxyWith()).handler, call);
    expect(call.lifetime.meter).toMatchObject({ table: undefined, choice: undefined, upstreamRequest: undefined });
  });
});

describe("runPlugins", () => {
  const tracing = (trail, name, answer) => ({
    before: () => trail.push(`${name} before`) && answer,
    after: async (_, { status }) => trail.push(`${name} after ${status}`),
  });

  test("runs `after` in reverse, for the plugins that let the call pass", async () => {
    const trail = [];
    const hooks = {
      a: tracing(trail, "a"),
      b: tracing(trail, "b"),
      c: tracing(trail, "c", { status: 418 }),
      d: tracing(trail, "d"),
    };
    const { http, sent } = await proxyWith({ hooks });
    expect((await http(GET)).status).toBe(418);
    expect(trail).toEqual(["a before", "b before", "c before", "b after 418", "a after 418"]);
    expect(sent).toEqual([]);
  });

  test("hands the front the neutral reply, and renders nothing unless a plugin looks", async () => {
    const { handler } = await proxyWith({ hooks: { a: { after: (_, { error }) => error } } });
    const call = rpcCall(GET, { capabilities: PLAIN_HTTP, render: expect.unreachable });
    expect((await outcomeOf(handler, call)).kind).toBe("unary");
  });

  test("shows a plugin a failure with the status that mapErrors gave it", async () => {
    const trail = [];
    const script = { unary: () => Promise.reject(new BridgeError(7, "no", { fault: "backend", business: true })) };
    const { http } = await proxyWith({
      script,
      client: { ...NOTES, error_status: { 7: 409 } },
      hooks: { a: tracing(trail, "a") },
    });
    expect((await http(GET)).status).toBe(409);
    expect(trail).toEqual(["a before", "a after 409"]);
  });
});

describe("transcode", () => {
  test("converts each way, between the caller's format and the backend's", async () => {
    const unary = async (_, __, { bytes, serializer }) =>
      unaryReply({ bytes: Buffer.concat([bytes, Buffer.of(0x12, 1, 0x61)]), serializer });
    const { http } = await proxyWith({ script: { unary } });
    expect((await http("/v1/notes/7")).text).toBe('{"id":"7","text":"a"}');
  });

  test("sends nothing for a request that cannot be read, or a stream that the caller cannot take", async () => {
    const { http, handler, sent } = await proxyWith();
    expect((await http(GET, { body: { id: [] } })).status).toBe(400);
    expect((await outcomeOf(handler, rpcCall("/api/watch", { mode: "unary" }))).message).toMatch(
      /is a streaming method/,
    );
    expect(sent).toEqual([]);
  });
});

describe("log runs once for", () => {
  async function* failing() {
    yield await Promise.reject(broken());
  }
  const stream = async () => ({ kind: "stream", metadata: NO_METADATA, messages: failing() });
  const throwing = () => {
    throw new Error("a defect");
  };
  const looking = { a: { after: (_, { headers }) => headers.set("x-a", "1") } };

  test.each([
    ["a success", {}, GET, "none 0"],
    ["a success that a plugin has rendered", { hooks: looking }, GET, "none 0"],
    ["a stream", {}, "/api/watch", "none 0"],
    ["a call with no route", {}, "/nowhere", "caller 1002"],
    ["the same with a module's onError", { extension: { onError() {} } }, "/nowhere", "caller 1002"],
    ["a call that its front refuses", {}, GET, "caller 1", ["trpc-timeout", "soon"]],
    ["a health check", {}, "/grpc.health.v1.Health/Check", "none 0"],
    ["a plugin's answer", { hooks: { a: { before: () => ({ status: 204 }) } } }, GET, "none http_204"],
    ["a plugin that throws", { hooks: { a: { before: throwing } } }, GET, "gateway 31"],
    ["a backend's failure", { script: { unary: () => Promise.reject(broken()) } }, GET, "backend 141"],
    ["the same, rendered", { script: { unary: () => Promise.reject(broken()) }, hooks: looking }, GET, "backend 141"],
    ["a stream that fails", { script: { stream } }, "/api/watch", "backend 141"],
    ["a timeout", { script: untilAborted, client: { ...NOTES, timeout: 1 } }, GET, "backend 101"],
  ])("%s", async (_, options, path, outcome, headers = []) => {
    const { http, snapshot, logged } = await proxyWith({ ...options, measures: true });
    await http(path, { headers });
    await new Promise(setImmediate);
    const { routes, processes } = snapshot();
    expect(routes.flatMap(({ outcomes }) => [...outcomes])).toEqual([[outcome, 1]]);
    expect([...routes.map(({ inFlight }) => inFlight), processes[0].waitingCalls].filter(Boolean)).toEqual([]);
    expect(logged).toHaveLength(outcome.startsWith("none") ? 0 : 1);
  });

  test("a call, and once for each of its sub-requests", async () => {
    const before = async (call) => void (call.depth === 0 && (await call.send({ path: GET, timeoutMs: 1000 })));
    const { http, snapshot } = await proxyWith({ hooks: { a: { before } }, measures: true });
    await http("/api/get");
    const counts = Object.fromEntries(snapshot().routes.map(({ route, calls }) => [route, calls]));
    expect(counts).toEqual({ "": 0, "/api/get": 1, [GET]: 1 });
  });

  test("a sub-request of a call that has already ended", async () => {
    const after = (call) => call.depth > 0 || call.send({ path: "/n.Notes/Put", timeoutMs: 1000 });
    const options = { script: untilAborted, client: { ...NOTES, timeout: 1 }, hooks: { a: { after } }, measures: true };
    const { http, snapshot } = await proxyWith(options);
    await http(GET);
    expect(snapshot().routes.map(({ calls, inFlight }) => [calls, inFlight])).toEqual([
      [1, 0],
      [1, 0],
    ]);
  });

  test("a call, yet a plugin's failure does not hide the backend's", async () => {
    const script = { unary: () => Promise.reject(broken()) };
    const { http, logged } = await proxyWith({ script, hooks: { a: { after: throwing } } });
    await http(GET);
    expect(logged.map(({ msg }) => msg)).toEqual(["the backend broke", "the plugin a failed (a defect)"]);
  });
});
