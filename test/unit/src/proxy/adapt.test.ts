// The real phases and clusters under overload, on a fake clock. The control laws have simulations of their own.
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { unaryReply } from "../../../../codecs/core/call.ts";
import { callerLeft } from "../../../../codecs/core/error.ts";
import { NO_METADATA } from "../../../../codecs/core/metadata.ts";
import { shedder } from "../../../../codecs/core/shedding.ts";
import { PLAIN_HTTP } from "../../../../codecs/protocols/http/capabilities.ts";
import { Simulation, simulatedBackend } from "../../../support/overload.ts";
import { NOTES, proxyWith, rpcCall } from "../../../support/proxy.ts";

const [GET, PUT, WATCH] = ["/n.Notes/Get", "/n.Notes/Put", "/n.Notes/Watch"];
const ROUTED = { client: {}, router: [{ method: "/", target_service: [{ service: "notes" }] }] };
let simulation;

beforeEach(() => {
  simulation = new Simulation();
});
afterEach(() => vi.restoreAllMocks());

/** The backend works on ten calls at once, for 50 ms each, but answers `Put` at once. */
async function overloadable(options) {
  const backend = simulatedBackend(simulation, 10);
  const after = (lifetime, path, reply) =>
    path === PUT ? Promise.resolve(reply) : lifetime.until((resolve) => backend(50, () => resolve(reply)));
  const script = {
    unary: (lifetime, { path }, request) => after(lifetime, path, unaryReply(request)),
    stream: (lifetime, { path }, { messages }) =>
      after(lifetime, path, { kind: "stream", metadata: NO_METADATA, messages }),
    relay: ({ lifetime, path }) => after(lifetime, path, { kind: "http", status: 200, headers: [], body: Buffer.of() }),
  };
  return onFakeClock(await proxyWith({ script, measures: true, ...options }));
}

function onFakeClock(proxy) {
  vi.spyOn(performance, "now").mockImplementation(() => simulation.now);
  const ends = {};
  /** The caller hangs up after 500 ms. */
  async function call(path, more) {
    const made = rpcCall(path, more);
    simulation.after(500, () => made.lifetime.abort(callerLeft()));
    const end = await proxy.handler(made).then(
      () => "ok",
      ({ code }) => code,
    );
    made.lifetime.finish();
    ends[end] = (ends[end] ?? 0) + 1;
    return end;
  }
  /** Gives how many calls have ended in each way in these seconds. */
  async function run(seconds) {
    for (const key in ends) delete ends[key];
    for (let step = 0; step < seconds * 200; step++) {
      simulation.run(0.005);
      await new Promise(setImmediate);
    }
    return ends;
  }
  return { ...proxy, call, run };
}

describe("a backend at three times its capacity", () => {
  const PLAIN = { capabilities: PLAIN_HTTP, http: { url: "/page", upgrade: false, endToEndHeaders: () => [] } };

  test.each([
    ["a method", {}, GET],
    ["a method with no schema", ROUTED, GET],
    ["a stream", {}, WATCH],
    ["a route that passes HTTP through", { ...ROUTED, back: { relaysTo: "web" } }, "/page", PLAIN],
  ])("stays useful to %s", async (_, options, path, more) => {
    const { call, run, snapshot, logged, sent } = await overloadable(options);
    simulation.offer(600, () => call(path, more));
    await run(7);
    const ends = await run(1);
    expect(Object.keys(ends)).toEqual(["22", "ok"]);
    expect(ends.ok).toBeGreaterThan(180);
    expect(sent[0].mode).toBe(more ? "relay" : path === WATCH ? "stream" : "unary");
    const [{ limit, refusedCalls }] = snapshot().processes[0].limits;
    expect([limit > 10, limit < 100, refusedCalls > 1000]).toEqual([true, true, true]);
    expect(logged.filter(({ level }) => level === "warn")).toMatchObject([{ client: "notes" }]);
    if (!more) expect(await Promise.all(Array.from({ length: 100 }, () => call(PUT)))).toEqual(Array(100).fill("ok"));
  });

  test.each([
    ["adaptive: false on its client", { client: { ...NOTES, adaptive: false } }],
    ["adaptive: false on the server", { server: { adaptive: false } }],
    ["a written max_calls", { client: { ...NOTES, max_calls: 1000 } }],
  ])("is not limited under %s", async (_, options) => {
    const { call, run } = await overloadable(options);
    simulation.offer(600, () => call(GET));
    expect((await run(3))[22]).toBeUndefined();
  });
});

test("a client that answers nothing leaves a twentieth of the server's places to the others", async () => {
  const script = {
    unary: (_, { path }, request) =>
      path === GET ? new Promise(() => undefined) : Promise.resolve(unaryReply(request)),
  };
  const others = [{ name: "other", protocol: "scripted", target: "ip://127.0.0.1:2" }];
  const router = [{ method: "/other", target_service: [{ service: "other" }] }];
  const { handler, sent } = await proxyWith({ script, others, router });
  const calls = Array.from({ length: 19_000 }, () => rpcCall(GET));
  for (const call of calls) void handler(call);
  await expect(handler(rpcCall(GET))).rejects.toMatchObject({
    code: 22,
    fullMessage: expect.stringContaining("share"),
  });
  expect([sent.length, (await handler(rpcCall("/other"))).kind]).toEqual([19_000, "unary"]);
  for (const { lifetime } of calls) lifetime.finish();
});

test.each([
  [{}, 429],
  [{ adaptive: false }, 200],
])("with %j on the server, a call that has waited too long for the gateway gets %i", async (server, status) => {
  const { http } = await proxyWith({ server });
  vi.spyOn(shedder, "shedsNow").mockReturnValue(true);
  expect((await http(GET)).status).toBe(status);
});

describe("one frozen instance of three, whose callers hang up,", () => {
  async function shareOfFrozen(keys) {
    const client = {
      ...NOTES,
      target: "ip://127.0.0.1:1,127.0.0.1:2,127.0.0.1:3",
      loadbalance: "round_robin",
      ...keys,
    };
    const unary = (lifetime, _, request) =>
      proxy.sent.at(-1).port === 1 ? lifetime.until(() => undefined) : Promise.resolve(unaryReply(request));
    const proxy = onFakeClock(await proxyWith({ client, script: { unary }, measures: true }));
    simulation.offer(60, () => proxy.call(GET));
    await proxy.run(3);
    proxy.sent.length = 0;
    await proxy.run(2);
    const { ejected, ejections } = proxy.snapshot().instances[0];
    return { share: proxy.sent.filter(({ port }) => port === 1).length / proxy.sent.length, ejected, ejections };
  }

  test("is left out", async () =>
    expect(await shareOfFrozen({})).toEqual({ share: expect.closeTo(0, 1), ejected: true, ejections: 1 }));

  test.each([{ adaptive: false }, { circuitbreaker: "none" }])("keeps its third under %j", async (keys) =>
    expect(await shareOfFrozen(keys)).toEqual({ share: expect.closeTo(1 / 3, 1), ejected: false, ejections: 0 }),
  );
});

test("a sound instance whose turns fall on the callers' slow calls is not kept out", async () => {
  const client = { ...NOTES, target: "ip://127.0.0.1:1,127.0.0.1:2", loadbalance: "round_robin" };
  const unary = (lifetime, { path }, request) =>
    lifetime.until((resolve) => simulation.after(path === PUT ? 200 : 1, () => resolve(unaryReply(request))));
  const proxy = onFakeClock(await proxyWith({ client, script: { unary }, measures: true }));
  vi.spyOn(Math, "random").mockImplementation(() => simulation.random());
  let calls = 0;
  simulation.offer(40, () => proxy.call(calls++ % 2 === 0 ? GET : PUT));
  await proxy.run(40);
  const { instances } = proxy.snapshot();
  expect(instances.map(({ ejected }) => ejected)).toEqual([false, false]);
  expect(instances[0].ejections + instances[1].ejections).toBe(1);
});

test("keepalive_time has a floor of 10 s", async () => {
  const { plan, warnings } = await proxyWith({ client: { ...NOTES, keepalive_time: "2s" } });
  expect(plan.clients.get("notes").connection.keepaliveMs).toBe(10_000);
  expect(warnings).toEqual([expect.stringContaining("write 10s or more")]);
});
