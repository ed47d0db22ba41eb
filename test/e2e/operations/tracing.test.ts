import { randomBytes } from "node:crypto";
import { json } from "node:stream/consumers";
import { afterAll, describe, expect, test } from "vitest";
import { BACKENDS, PATHS, seen } from "../../support/fleet-backends.ts";
import { CALLERS } from "../../support/fleet-callers.ts";
import { client, exposed, route } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { eventually, logged } from "../../support/upstream.ts";
import { operate } from "./rig.ts";

const SERVER_SPAN = 2;
const ERROR = 2;
const newContext = (flags = "01") => {
  const [traceId, spanId] = [16, 8].map((bytes) => randomBytes(bytes).toString("hex"));
  return { traceId, spanId, traceparent: `00-${traceId}-${spanId}-${flags}`, tracestate: `shop=${spanId}` };
};
const plain = (attributes) => Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** A receiver of OTLP over HTTP, in its JSON encoding. */
async function otlpReceiver(whenDone = undefined) {
  const receiver = { spans: [], status: 200 };
  const { port } = await httpBackend(async (request, response) => {
    const { url, headers } = request;
    const { resourceSpans } = await json(request);
    for (const { resource, scopeSpans } of receiver.status === 200 ? resourceSpans : [])
      for (const span of scopeSpans.flatMap(({ spans }) => spans))
        receiver.spans.push({
          ...span,
          attributes: plain(span.attributes),
          resource: plain(resource.attributes),
          url,
          headers,
        });
    response.writeHead(receiver.status, { "content-type": "application/json" }).end("{}");
  }, whenDone);
  const spanOf = (traceId) =>
    eventually(() => {
      const found = receiver.spans.filter((span) => span.traceId === traceId);
      expect(found).toHaveLength(1);
      return found[0];
    });
  return Object.assign(receiver, { endpoint: `http://127.0.0.1:${port}`, spanOf });
}

describe.each(Object.keys(BACKENDS))("trace context reaches %s", async (back) => {
  const [backend, receiver] = [await BACKENDS[back](afterAll), await otlpReceiver(afterAll)];
  const config = { listeners: [{}, { protocol: "trpc" }], client: [client("backend", back, backend.port, exposed)] };
  const start = (server) => operate({ ...config, server }, { whenDone: afterAll });
  const [traced, untraced] = [
    await start({ tracing: { endpoint: receiver.endpoint } }),
    await start({ admin: undefined }),
  ];
  const cells = Object.entries(CALLERS)
    // These pass through to a plain HTTP backend, as a query or an upgrade that it does not take.
    .filter(([front]) => back !== "fasthttp" || !/^(SSE|WebSocket)/.test(front))
    .flatMap(([front, [caller, kinds]]) => kinds.map((kind) => ({ front, caller, kind })))
    .filter(({ kind }) => kind === "unary" || !back.endsWith("http"));

  async function through({ ports: [port, trpcPort] }, { caller, kind }) {
    const sent = newContext();
    const { traceId: id, traceparent, tracestate } = sent;
    const call = { port, trpcPort, id, path: PATHS[kind], notes: [{ text: "ok", count: 1 }] };
    const { status } = await caller({
      ...call,
      headers: { traceparent, tracestate },
      signal: new AbortController().signal,
    });
    expect(status).toBe("OK");
    return { sent, got: seen.get(id).trace };
  }

  test("from every caller, by way of the gateway's span", async () => {
    const calls = [];
    for (const cell of cells) calls.push({ ...cell, ...(await through(traced, cell)) });
    for (const { front, kind, sent, got } of calls) {
      const span = await receiver.spanOf(sent.traceId);
      expect({ front, kind, span, got }).toMatchObject({
        front,
        kind,
        span: { name: PATHS[kind], parentSpanId: sent.spanId, attributes: { "trpc_bridge.fault": "none" } },
        got: { traceparent: `00-${sent.traceId}-${span.spanId}-01`, tracestate: sent.tracestate },
      });
    }
    const { sum } = await traced.metrics();
    expect([sum("calls_total", { fault: "none" }), sum("calls_in_flight")]).toEqual([cells.length, 0]);
  });

  test("from every caller, unchanged, when tracing is off", async () => {
    for (const cell of cells) {
      const { sent, got } = await through(untraced, cell);
      expect([cell.front, got]).toEqual([cell.front, { traceparent: sent.traceparent, tracestate: sent.tracestate }]);
    }
  });
});

async function tracing(keys = {}, server = {}, variables = {}) {
  const [backend, receiver] = [await httpBackend(), await otlpReceiver()];
  const gateway = await operate(
    {
      server: { admin: undefined, tracing: { endpoint: receiver.endpoint, ...keys }, ...server },
      client: [client("web", "fasthttp", backend.port)],
      router: [route("/", "web", { id: "all" })],
    },
    { env: { ...process.env, OTEL_EXPORTER_OTLP_ENDPOINT: `${receiver.endpoint}/base`, ...variables } },
  );
  const passedOn = async (headers = {}) => (await gateway.send("/cart?key=secret", { headers })).json.headers;
  return { gateway, backend, receiver, passedOn };
}

test("a span says where its call went and how it ended", async () => {
  const { gateway, backend, receiver, passedOn } = await tracing({ service_name: "edge", headers: { "x-team": "a" } });
  const span = await receiver.spanOf((await passedOn()).traceparent.split("-")[1]);
  expect(span).toMatchObject({ name: "all", kind: SERVER_SPAN, resource: { "service.name": "edge" } });
  expect(span).toMatchObject({ url: "/v1/traces", headers: { "x-team": "a" } });
  expect(span.attributes).toEqual({
    "client.address": "127.0.0.1",
    "http.request.method": "GET",
    "url.path": "/cart",
    "trpc_bridge.protocol": "http",
    "trpc_bridge.route": "all",
    "trpc_bridge.upstream": "web",
    "trpc_bridge.upstream.address": `127.0.0.1:${backend.port}`,
    "trpc_bridge.code": "http_200",
    "trpc_bridge.fault": "none",
  });
  await backend.stop();
  const { traceId, traceparent } = newContext();
  const { headers } = await gateway.send("/", { headers: { traceparent } });
  expect(await receiver.spanOf(traceId)).toMatchObject({
    status: { code: ERROR },
    attributes: { "error.type": headers["trpc-ret"] },
  });
});

test("a malformed traceparent starts a new trace, and one inside trpc-trans-info is followed", async () => {
  const { receiver, passedOn } = await tracing();
  const { traceId, spanId, traceparent, tracestate } = newContext();
  const zeros = traceparent.replace(spanId, "0".repeat(16));
  for (const bad of ["nonsense", zeros, `ff${traceparent.slice(2)}`, `${traceparent}-more`]) {
    const got = await passedOn({ traceparent: bad, tracestate });
    expect([got.traceparent.length, got.traceparent.includes(traceId), got.tracestate]).toEqual([55, false, undefined]);
  }
  await passedOn({ "trpc-trans-info": JSON.stringify({ traceparent: btoa(traceparent) }) });
  expect((await receiver.spanOf(traceId)).parentSpanId).toBe(spanId);
});

test.each([undefined, 2])(
  "the caller's sampling counts first, and spans are sent at SIGTERM (workers: %s)",
  async (workers) => {
    const { gateway, receiver, passedOn } = await tracing({ sample_ratio: 0 }, { workers });
    const [sampled, unsampled] = [newContext(), newContext("00")];
    expect((await passedOn()).traceparent).toBeUndefined();
    expect((await passedOn({ traceparent: unsampled.traceparent })).traceparent).toBe(unsampled.traceparent);
    await passedOn({ traceparent: sampled.traceparent });
    expect(await gateway.stop("SIGTERM")).toBe(0);
    expect(receiver.spans.map(({ traceId }) => traceId)).toEqual([sampled.traceId]);
  },
);

test("a collector that fails costs no call, and is logged once", async () => {
  const { gateway, receiver } = await tracing();
  const callUntil = (words) =>
    eventually(async () => {
      statuses.add((await gateway.send("/")).status);
      expect(logged(gateway, words)).toHaveLength(1);
    });
  const statuses = new Set();
  receiver.status = 400;
  await callUntil("cannot export spans");
  receiver.status = 200;
  await callUntil("spans are exported again");
  expect([[...statuses], logged(gateway, "cannot export spans").length]).toEqual([[200], 1]);
});

test("OpenTelemetry's variables reach the spans of a worker", async () => {
  const variables = {
    OTEL_RESOURCE_ATTRIBUTES: "service.name=edge,k8s.pod.name=gw%2C1",
    OTEL_EXPORTER_OTLP_HEADERS: "x-team=a%20b",
    OTEL_TRACES_SAMPLER: "traceidratio",
    OTEL_TRACES_SAMPLER_ARG: "0.5",
    OTEL_BSP_SCHEDULE_DELAY: "10",
  };
  const { receiver, passedOn } = await tracing({ endpoint: undefined }, { workers: 1 }, variables);
  // This sampler goes by the trace's id, whatever the caller has decided.
  const [low, high] = ["00000001".padStart(32, "0"), "ffffffff".padStart(32, "0")];
  const unsampled = `00-${high}-${"1".repeat(16)}-01`;
  expect((await passedOn({ traceparent: unsampled })).traceparent).toBe(unsampled);
  await passedOn({ traceparent: `00-${low}-${"1".repeat(16)}-00` });
  expect(await receiver.spanOf(low)).toMatchObject({
    url: "/base/v1/traces",
    headers: { "x-team": "a b" },
    resource: { "service.name": "edge", "k8s.pod.name": "gw,1" },
  });
  expect(receiver.spans).toHaveLength(1);
});
