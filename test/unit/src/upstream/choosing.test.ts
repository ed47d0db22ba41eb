import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { BALANCERS, hashOf } from "../../../../src/upstream/cluster/balancers.ts";
import { Breaker } from "../../../../src/upstream/cluster/breaker.ts";
import { passing } from "../../../../src/upstream/cluster/filter.ts";

const SEEDED = { seed: 7, numRuns: 50 };
const candidatesOf = (weights) =>
  weights.map((weight, index) => ({
    index,
    weight,
    seed: hashOf(`10.0.0.${index}:80`),
    score: 0,
    host: { inFlight: 0 },
  }));

function shares(name, candidates, calls, keyOf = () => "") {
  const balance = BALANCERS[name]();
  const counts = candidates.map(() => 0);
  for (let call = 0; call < calls; call++) counts[balance(candidates, keyOf(call)).index]++;
  return counts;
}

describe("balancers", () => {
  test.each([
    ["random", [1 / 3, 1 / 3, 1 / 3]],
    ["round_robin", [1 / 3, 1 / 3, 1 / 3]],
    ["weighted_random", [0.1, 0.3, 0.6]],
    ["weight_round_robin", [0.1, 0.3, 0.6]],
    ["consistent_hash", [0.1, 0.3, 0.6]],
    ["least_requests", [0.1, 0.3, 0.6]],
  ])("%s shares calls among weights of 1, 3 and 6, and has no choice among none", (name, expected) => {
    // The margin is seven standard deviations.
    const counts = shares(name, candidatesOf([1, 3, 6]), 30_000, (call) => `user${call}`);
    for (const [index, count] of counts.entries())
      expect(Math.abs(count / 30_000 - expected[index])).toBeLessThan(0.02);
    expect(BALANCERS[name]()([], "key")).toBeUndefined();
  });

  test("every round of the smooth one is exact, and spreads the heaviest", () => {
    const exact = (weights) =>
      expect(
        shares(
          "weight_round_robin",
          candidatesOf(weights),
          weights.reduce((sum, each) => sum + each),
        ),
      ).toEqual(weights);
    fc.assert(
      fc.property(fc.array(fc.integer({ min: 1, max: 50 }), { minLength: 1 }), (weights) => void exact(weights)),
      SEEDED,
    );
    const [balance, candidates] = [BALANCERS.weight_round_robin(), candidatesOf([5, 1, 1])];
    expect(Array.from({ length: 7 }, () => balance(candidates).index).join("")).toBe("0010200");
  });

  test("hashing moves only the keys of an instance that leaves, whatever the order of the list", () => {
    const [balance, all] = [BALANCERS.consistent_hash(), candidatesOf([1, 2, 1, 3, 1])];
    const stays = (key, leaving) => {
      const before = balance(all, key);
      const rest = all.filter((each) => each === before || each.index !== leaving).reverse();
      expect(balance(rest, key)).toBe(before);
    };
    fc.assert(fc.property(fc.string({ minLength: 1 }), fc.nat(4), stays), SEEDED);
  });

  test("hashing never changes, since gateways of different versions serve side by side", () => {
    const [balance, all] = [BALANCERS.consistent_hash(), candidatesOf([1, 1, 1, 1, 1])];
    expect([..."abcdefghijkl"].map((key) => balance(all, key).index).join("")).toBe("041102211413");
  });

  test("least requests goes by calls in flight for the weight", () => {
    const candidates = candidatesOf([1, 4, 1]);
    for (const [index, inFlight] of [2, 7, 3].entries()) candidates[index].host.inFlight = inFlight;
    expect(shares("least_requests", candidates, 10)).toEqual([0, 10, 0]);
  });
});

describe("a breaker", () => {
  afterEach(() => vi.useRealTimers());

  function breakerAfter(outcomes, policy = {}) {
    vi.useFakeTimers();
    const breaker = new Breaker({ failures: 3, failureRate: 50, openMs: 1000, probes: 2, ...policy }, () => undefined);
    for (const outcome of outcomes) outcome === "x" ? breaker.failed(true) : breaker.succeeded();
    return breaker;
  }

  function msUntilItAdmits(breaker) {
    const start = Date.now();
    while (!breaker.admits) vi.advanceTimersToNextTimer();
    return Date.now() - start;
  }

  test.each([
    ["xx.xx", "closed"],
    [".xxx", "open"],
    ["x.".repeat(9), "closed"],
    ["x.".repeat(10), "open"],
    ["x..".repeat(50), "closed"],
  ])("after %s is %s", (outcomes, state) => expect(breakerAfter(outcomes).state).toBe(state));

  test("lets one trial through at a time, and closes when enough have succeeded", () => {
    const breaker = breakerAfter("xxx.");
    expect(msUntilItAdmits(breaker)).toBe(1000);
    for (const state of ["half-open", "closed"]) {
      breaker.started();
      expect(breaker.admits).toBe(false);
      breaker.succeeded();
      expect([breaker.state, breaker.admits]).toEqual([state, true]);
    }
  });

  test("waits longer after each trial that was lost, but not after one that found no connection", () => {
    const breaker = breakerAfter("xxx");
    const pauses = [true, true, true, true, true, true, false, false].map((wasSent) => {
      const ms = msUntilItAdmits(breaker);
      breaker.started();
      breaker.failed(wasSent);
      return ms / 1000;
    });
    expect(pauses).toEqual([1, 2, 4, 8, 16, 30, 30, 1]);
  });

  test("is not stuck by a trial that is cancelled, or never ends", () => {
    const breaker = breakerAfter("xxx");
    msUntilItAdmits(breaker);
    breaker.started();
    breaker.abandoned();
    expect(breaker.admits).toBe(true);
    breaker.started();
    expect(msUntilItAdmits(breaker)).toBe(1000);
  });
});

test.each([
  [{ setName: "a.b.c" }, ["a.b.c", "a.b.*", "none"], ["a.b.c"]],
  [{ setName: "a.b.d" }, ["a.b.c", "a.b.*"], []],
  [{ ownSet: "a.b.c" }, ["a.b.c", "a.b.*", "a.x.c", "none"], ["a.b.c"]],
  [{ ownSet: "a.b.d" }, ["a.b.c", "a.b.*", "none"], ["a.b.*"]],
  [{ ownSet: "a.b.*" }, ["a.b.c", "a.b.*", "a.x.c"], ["a.b.c", "a.b.*"]],
  [{ ownSet: "a.b.c" }, ["a.x.c", "none"], []],
  [{ ownSet: "a.b.c" }, ["z.b.c", "none"], ["z.b.c", "none"]],
])("%j among the sets %j leaves %j", (filter, sets, expected) => {
  const instances = sets.map((set) => ({
    set,
    metadata: set === "none" ? {} : { "internal-enable-set": "Y", "internal-set-name": set },
  }));
  const kept = passing(instances, { pairs: [], setName: "", ownSet: "", ...filter });
  expect(kept.map(({ set }) => set)).toEqual(expected);
});
