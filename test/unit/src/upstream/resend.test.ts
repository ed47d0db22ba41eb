import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { backendFailure, callerLeft } from "../../../../codecs/core/error.ts";
import { Lifetime } from "../../../../codecs/core/lifetime.ts";
import { unaryWithResends } from "../../../../codecs/core/resend.ts";
import { Code } from "../../../../codecs/core/status.ts";
import { Host } from "../../../../src/upstream/cluster/host.ts";

const lost = (isUnseen) => backendFailure(Code.NetworkFailed, "backend:1", "it closed", isUnseen);
const UNSEEN = lost(true).with({ resendable: true });
const MAYBE_SEEN = lost(false).with({ resendable: true });
const REPLY = { body: Buffer.alloc(0) };

/** A transport that fails with each of `failures`, and then answers. */
function failing(...failures) {
  const send = vi.fn(() => (failures.length > 0 ? Promise.reject(failures.shift()) : Promise.resolve(REPLY)));
  return { unary: send, relay: send, stream: send };
}

const hostOf = (transport) =>
  new Host(
    "client",
    "backend:1",
    transport,
    { breaker: { failures: 0, openMs: 0 } },
    { warn() {}, info() {} },
    () => undefined,
  );

describe.each([
  ["a host's unary call", (transport, lifetime) => hostOf(transport).unary(lifetime)],
  ["a host's relayed request", (transport, lifetime) => hostOf(transport).relay({ lifetime })],
  ["a call of the gateway's own", unaryWithResends],
])("%s", (_, send) => {
  test.each([
    ["refused unseen is resent twice", UNSEEN, 2],
    ["that meets connections which have served their quota is resent often", UNSEEN.with({ wornOut: true }), 32],
    ["that may have been seen is resent once", MAYBE_SEEN, 1],
    ["is not resent unless its back says so", lost(true), 0],
  ])("%s", async (_, failure, resends) => {
    expect(await send(failing(...Array(resends).fill(failure)), new Lifetime())).toBe(REPLY);
    const transport = failing(...Array(resends + 1).fill(failure));
    await expect(send(transport, new Lifetime())).rejects.toBe(failure);
    expect(transport.unary).toHaveBeenCalledTimes(resends + 1);
  });

  test("is not resent once its caller has left", async () => {
    const [transport, lifetime, reason] = [failing(UNSEEN), new Lifetime(), callerLeft()];
    const sending = send(transport, lifetime);
    lifetime.abort(reason);
    await expect(sending).rejects.toBe(reason);
    expect(transport.unary).toHaveBeenCalledOnce();
  });
});

test("a host counts a call and its resends as one", async () => {
  const host = hostOf(failing(UNSEEN, UNSEEN, UNSEEN, UNSEEN));
  const failed = vi.spyOn(host.breaker, "failed");
  await expect(host.unary(new Lifetime())).rejects.toBe(UNSEEN);
  await host.unary(new Lifetime());
  expect(host).toMatchObject({ calls: 2, failures: 1, retries: 0, inFlight: 0 });
  expect(failed).toHaveBeenCalledOnce();
});

describe("a stream that is refused unseen", () => {
  const messagesOf = (...sizes) => sizes.map((size, index) => ({ bytes: Buffer.alloc(size, index) }));

  /** Each attempt but the last reads so many requests, leaves one more read open, and is refused. */
  function refusingAfter(...counts) {
    async function stream(_, __, { messages }) {
      if (counts.length === 0) return { messages };
      const reader = messages[Symbol.asyncIterator]();
      for (let left = counts.shift(); left > 0; left--) await reader.next();
      void reader.next().then(() => reader.return());
      throw UNSEEN;
    }
    return hostOf({ stream });
  }

  function requestsOf(messages) {
    const requests = { isClosed: false };
    async function* slowly() {
      try {
        for (const each of messages) yield await nextTurn(each);
      } finally {
        requests.isClosed = true;
      }
    }
    return Object.assign(requests, { messages: slowly() });
  }

  test.each([
    ["several small requests", messagesOf(1, 2, 3, 4, 5), [3, 1]],
    ["all of its requests", messagesOf(1, 2), [3]],
    ["one request of any size", messagesOf(5_000_000), [1]],
    ["none", messagesOf(1, 2), [0, 0]],
  ])("after %s is sent again from its start", async (_, messages, counts) => {
    const reply = await refusingAfter(...counts).stream(new Lifetime(), {}, requestsOf(messages));
    const received = [];
    for await (const each of reply.messages) received.push(messages.indexOf(each));
    expect(received).toEqual([...messages.keys()]);
  });

  test.each([
    ["bytes", messagesOf(40_000, 40_000, 1), 2],
    ["requests", messagesOf(...Array(300).fill(0)), 257],
  ])("after too many %s fails", (_, messages, count) =>
    expect(refusingAfter(count).stream(new Lifetime(), {}, requestsOf(messages))).rejects.toBe(UNSEEN),
  );

  test("lets go of its caller's requests when the backend stops reading them", async () => {
    const requests = requestsOf(messagesOf(1, 2, 3));
    for await (const _ of (await refusingAfter(1).stream(new Lifetime(), {}, requests)).messages) break;
    await vi.waitFor(() => expect(requests.isClosed).toBe(true));
  });
});
