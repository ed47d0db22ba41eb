import { once } from "node:events";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { unaryReply } from "../../../codecs/core/call.ts";
import { callerLeft } from "../../../codecs/core/error.ts";
import { Lifetime } from "../../../codecs/core/lifetime.ts";
import { UNIX_SOCKET } from "../../../codecs/core/protocol.ts";
import { folderWith, NOTE } from "../../support/files.ts";
import { context, LOOPBACK, rawClient, registry, transportTo, unaryClient, unusedPort } from "../../support/peers.ts";

const LIMITS = {
  maxRequestBytes: 1000,
  maxHeaderBytes: 16_384,
  idleMs: 60_000,
  forwardHeaders: ["x-*"],
  trustedProxies: [],
};
const echo = async (call) =>
  unaryReply(await call.message(), new Map([["x-seen", Buffer.from(`${call.envelope.metadata.get("x-sent")}!`)]]));

async function listenerOf(front, handler, options = {}) {
  const listener = await registry.fronts
    .get(front)
    .listen({ address: LOOPBACK, ...LIMITS, ...options }, handler, context);
  onTestFinished(() => listener.close(0));
  return listener;
}

// Raw backs take no calls; test/e2e/network has their tests.
describe.each([...registry.backs.values()].flatMap(({ name, raw }) => (raw ? [] : name)))("the back %s", (back) => {
  async function connected(handler, options) {
    const listener = await listenerOf(back === "trpc" ? "trpc" : "http", handler, options);
    const transport = transportTo(back, 0, { address: listener.address, maxReplyBytes: 500 });
    const call = unaryClient(transport);
    return { listener, transport, call: (bytes, more) => call("/a.B/C", bytes, { serialization: 2, ...more }) };
  }

  test("carries a message and metadata both ways, over a Unix socket too", async () => {
    for (const address of [LOOPBACK, { host: join(folderWith(), "s"), port: UNIX_SOCKET }]) {
      const { call } = await connected(echo, { address });
      const { payload, metadata } = await call(NOTE, { metadata: new Map([["x-sent", Buffer.from("hi")]]) });
      expect([payload.bytes, payload.serializer.name, String(metadata.get("x-seen"))]).toEqual([NOTE, "json", "hi!"]);
    }
  });

  test("says that a backend which is down can safely be tried again", async () => {
    await expect(unaryClient(transportTo(back, await unusedPort()))("/a.B/C", NOTE)).rejects.toMatchObject({
      code: 111,
      retryable: true,
    });
  });

  test("holds requests and replies to their limits", async () => {
    const { call } = await connected(echo);
    await expect(call(Buffer.alloc(2000))).rejects.toMatchObject({ code: 1 });
    await expect(call(Buffer.alloc(800))).rejects.toMatchObject({ code: 122 });
  });

  test("ends a call at its deadline, and never sends one that is already aborted", async () => {
    const handler = vi.fn(({ lifetime }) => lifetime.until(() => undefined));
    const { call } = await connected(handler, { ignoreCallerTimeout: true });
    const lifetime = new Lifetime();
    lifetime.abort(callerLeft());
    await expect(call(NOTE, { lifetime })).rejects.toMatchObject({ code: 161 });
    await expect(call(NOTE, { timeoutMs: 1000 })).rejects.toMatchObject({ code: 101 });
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test("still serves a call that comes after it was closed", async () => {
    const { call, transport } = await connected(echo);
    transport.close();
    expect((await call(NOTE)).payload.bytes).toEqual(NOTE);
  });

  test("gets its answer from a listener that closes meanwhile", async () => {
    let closing;
    const { call, listener } = await connected((incoming) => {
      closing = listener.close(20_000);
      return echo(incoming);
    });
    expect((await call(NOTE)).payload.bytes).toEqual(NOTE);
    await closing;
  });
});

describe.each([...registry.fronts.values()].flatMap(({ name, raw }) => (raw === "udp" ? [] : name)))(
  "the front %s",
  (front) => {
    // A raw connection is a call from the start, and ends with it.
    const waiting = ({ lifetime }) => lifetime.until(() => undefined);

    test.each(["maxConnections", "maxConnectionsPerAddress"])("closes connections beyond %s", async (limit) => {
      const { address } = await listenerOf(front, waiting, { [limit]: 1 });
      const [first, second] = [await rawClient(address.port), await rawClient(address.port)];
      if (!second.socket.closed) await once(second.socket, "close");
      expect(first.socket.closed).toBe(false);
    });

    test("closes a connection that stays silent", async () => {
      const { socket } = await rawClient((await listenerOf(front, waiting, { idleMs: 50 })).address.port);
      await expect.poll(() => socket.closed).toBe(true);
    });
  },
);
