import { describe, expect, test } from "vitest";
import { newLimiter, Simulation, simulatedBackend, simulatedGateway } from "../../../../support/overload.ts";

const SEEDS = Array.from({ length: Number(process.env.SIMULATION_SEEDS ?? 1) }, (_, index) => index + 1);
const SHORT = { deadlineMs: 500 };
const total = (counts, end) => Object.values(counts).reduce((sum, each) => sum + each[end], 0);

/** Runs `scene` once for each seed, with a backend of this many slots. */
function simulate(slots, scene) {
  for (const seed of SEEDS) {
    const simulation = new Simulation(seed);
    const [gateway, backend] = [simulatedGateway(simulation), simulatedBackend(simulation, slots)];
    const call = (workMs, options) => gateway.call(backend, workMs, options);
    /** How the calls end in the next seconds. */
    const during = (seconds) => {
      gateway.take();
      simulation.run(seconds);
      return gateway.take();
    };
    scene({ simulation, gateway, backend, call, during });
  }
}

function expectUseful(counts, capacity, share = 0.9) {
  expect(total(counts, "answered")).toBeGreaterThan(share * capacity);
  expect(total(counts, "givenUp")).toBeLessThan((1 - share) * capacity);
}

describe("an overloaded backend is kept useful", () => {
  test.each([
    // Slots, mean work in ms, times the capacity, the callers, and the seconds that it may take to settle.
    [50, 50, 3, SHORT, 4],
    [50, 50, 1.2, SHORT, 4],
    [20, 50, 10, SHORT, 8],
    [50, 50, 3, { ...SHORT, hangsUp: true }, 7],
    [50, 50, 3, {}, 11],
    [4, 5, 3, { deadlineMs: 100 }, 6],
    [2, 50, 3, SHORT, 10],
    [100, 1000, 3, { deadlineMs: 10_000 }, 30],
  ])("%i slots of %i ms, at %f times their capacity, for callers with %j", (slots, meanMs, times, callers, settle) => {
    const capacity = (slots * 1000) / meanMs;
    for (const isSteady of [true, false])
      for (const warmSeconds of [0, 3])
        simulate(slots, ({ simulation, call, during }) => {
          const send = () => call(isSteady ? meanMs : meanMs / 2 + simulation.exponential(meanMs / 2), callers);
          simulation.offer(capacity / 2, send, warmSeconds);
          simulation.run(warmSeconds);
          simulation.offer(times * capacity, send);
          simulation.run(settle);
          expectUseful(during(10), 10 * capacity);
        });
  });

  test("with twenty methods of different speeds and deadlines", () =>
    simulate(50, ({ simulation, call, during }) => {
      simulation.offer(3000, () => {
        const index = Math.floor(20 * simulation.random());
        call(12 + 4 * index, { method: `m${index}`, deadlineMs: index % 2 === 0 ? 500 : 1000 });
      });
      simulation.run(8);
      expectUseful(during(10), 10_000);
    }));

  test("by eight gateways that do not know of each other, and share it evenly", () =>
    simulate(50, ({ simulation, backend }) => {
      const gateways = Array.from({ length: 8 }, () => simulatedGateway(simulation));
      for (const gateway of gateways)
        simulation.offer(375, () => gateway.call(backend, 25 + simulation.exponential(25), SHORT));
      simulation.run(8);
      for (const gateway of gateways) gateway.take();
      simulation.run(20);
      const counts = gateways.map((gateway) => gateway.take().m);
      expectUseful(counts, 20_000);
      expect(Math.min(...counts.map(({ answered }) => answered))).toBeGreaterThan(20_000 / 8 / 2);
    }));

  test("over three instances, each with a queue of its own", () =>
    simulate(0, ({ simulation, gateway, during }) => {
      const instances = [1, 2, 3].map(() => simulatedBackend(simulation, 16));
      simulation.offer(2880, () => gateway.call(instances[Math.floor(3 * simulation.random())], 50, SHORT));
      simulation.run(5);
      expectUseful(during(20), 20 * 960, 0.8);
    }));

  test("when it has stalled, and wakes to a backlog", () =>
    simulate(50, ({ simulation, backend, call, during }) => {
      simulation.offer(950, () => call(50, SHORT));
      simulation.run(2);
      for (let slot = 0; slot < 50; slot++) backend(3000, () => undefined);
      simulation.run(7);
      expectUseful(during(10), 9500);
    }));

  test.each([
    [50, 300],
    [100, 20],
  ])("when its work changes from %i to %i ms meanwhile", (beforeMs, afterMs) =>
    simulate(50, ({ simulation, call, during }) => {
      let workMs = beforeMs;
      simulation.offer(
        () => 150_000 / workMs,
        () => call(workMs, SHORT),
      );
      simulation.run(6);
      workMs = afterMs;
      simulation.run(20);
      expectUseful(during(5), 250_000 / afterMs, 0.8);
    }),
  );

  test("while its long polls, and a method that it answers at once, are never refused", () =>
    simulate(50, ({ simulation, gateway, call, during }) => {
      const apart = simulatedBackend(simulation);
      simulation.offer(3000, () => call(50, SHORT));
      simulation.offer(200, () => gateway.call(apart, 1, { method: "ping" }));
      simulation.offer(200, () => gateway.call(apart, 20_000 * simulation.random(), { method: "poll" }));
      simulation.run(4);
      const { m, ping, poll } = during(10);
      expectUseful({ m }, 10_000);
      expect([ping.refused, poll.refused]).toEqual([0, 0]);
    }));

  test("and the limit goes when the overload does, so that the next burst is served", () =>
    simulate(50, ({ simulation, gateway, call, during }) => {
      simulation.offer(3000, () => call(50, SHORT), 5);
      simulation.run(5);
      expect(gateway.limiter.figures(simulation.now).limit).toBeGreaterThan(100);
      expect(gateway.limiter.figures(simulation.now).limit).toBeLessThan(300);
      simulation.run(2.1);
      expect(gateway.limiter.figures(simulation.now).limit).toBe(0);
      simulation.after(1, () => Array.from({ length: 5000 }, () => call(50)));
      expect(during(6).m).toEqual({ answered: 5000, refused: 0, givenUp: 0 });
      expect([gateway.limiter.calls, gateway.limiter.limitedCalls]).toEqual([0, 0]);
    }));
});

describe("healthy traffic is never refused", () => {
  const UNLIMITED = Number.POSITIVE_INFINITY;
  const repeat = (count, run) => Array.from({ length: count }, run);
  const SCENES = {
    "quick and slow calls of one method": [
      UNLIMITED,
      ({ simulation, call }) =>
        simulation.offer(500, () => call(simulation.random() < 0.1 ? 2 : simulation.exponential(3000))),
    ],
    "a method whose quick calls give way to slow ones": [
      UNLIMITED,
      ({ simulation, call }) => simulation.offer(500, () => call(simulation.now < 6000 ? 2 : 5000)),
    ],
    "long polls of any length, that begin together": [
      UNLIMITED,
      ({ simulation, call }) => {
        for (const rate of [3, 30, 300])
          simulation.offer(rate, () => call(25_000 * simulation.random(), { method: `m${rate}` }));
      },
    ],
    "long polls that had events at first, some of whose callers leave": [
      UNLIMITED,
      ({ simulation, call }) =>
        simulation.offer(300, () => {
          const leaves = simulation.random() < 0.1 && { deadlineMs: 5000 * simulation.random(), hangsUp: true };
          call(simulation.now < 4000 ? 3 : 25_000, { ...leaves });
        }),
    ],
    "long polls that end at their deadlines": [
      UNLIMITED,
      ({ simulation, call }) => simulation.offer(300, () => call(simulation.exponential(5000), { deadlineMs: 1000 })),
    ],
    "bursts of ten seconds' work": [
      20,
      ({ simulation, call }) => {
        simulation.offer(50, () => call(50));
        for (const at of [0, 20_000]) simulation.after(at, () => repeat(4000, () => call(50)));
      },
    ],
    "two seconds at three times the capacity": [
      20,
      ({ simulation, call }) => {
        simulation.offer(100, () => call(50));
        simulation.after(3000, () => simulation.offer(1100, () => call(50), 2));
      },
    ],
    "a fixed set of callers that keep the backend full": [
      10,
      ({ call }) => {
        const again = () => call(50, { onEnd: again });
        repeat(1000, again);
      },
    ],
    "nine tenths of the capacity": [
      10,
      ({ simulation, call }) => simulation.offer(450, () => call(simulation.exponential(20), SHORT)),
    ],
    "a rate that grows a hundredfold": [
      UNLIMITED,
      ({ simulation, call }) =>
        simulation.offer(
          () => simulation.now / 40,
          () => call(200, SHORT),
        ),
    ],
    "a gateway that is paused for seconds": [
      200,
      ({ simulation, gateway, call }) => {
        simulation.offer(300, () => call(20, SHORT));
        simulation.offer(300, () => call(20, { method: "patient" }));
        for (const at of [3000, 9000, 20_000]) simulation.after(at, () => gateway.pause(at / 4));
      },
    ],
    "a gateway that is scheduled ever more seldom": [
      UNLIMITED,
      ({ simulation, gateway, call }) => {
        simulation.offer(1000, () => call(5, SHORT));
        const pause = (ms) => {
          gateway.pause(ms);
          simulation.after(ms + 2, () => pause(ms > 350 ? 10 : ms * 1.3));
        };
        simulation.after(2000, () => pause(10));
      },
    ],
    "one caller's tiny deadlines, and another's slow calls that time out": [
      UNLIMITED,
      ({ simulation, call }) => {
        simulation.offer(20, () => call(50));
        simulation.after(2000, () => {
          simulation.offer(500, () => call(50, { deadlineMs: 10 }));
          simulation.offer(500, () => call(3000, SHORT));
        });
      },
    ],
  };

  test.each(Object.keys(SCENES))("%s", (name) => {
    const [slots, begin] = SCENES[name];
    simulate(slots, (parts) => {
      begin(parts);
      const counts = parts.during(40);
      expect(total(counts, "answered")).toBeGreaterThan(500);
      expect(total(counts, "refused")).toBe(0);
    });
  });
});

test("a backend that only grows slower looks overloaded, and the limit is lifted once it proves not to help", () =>
  simulate(Number.POSITIVE_INFINITY, ({ simulation, call, during }) => {
    simulation.offer(300, () => call(Math.min(50 + Math.max(0, simulation.now - 3000) / 2, 3000)));
    expect(during(25).m.refused).toBeGreaterThan(0);
    expect(during(20).m.refused).toBe(0);
  }));

test("the records of names that callers choose are bounded, and those in use are kept", () => {
  const limiter = newLimiter();
  const [idle, busy] = [limiter.loadAt("/idle"), limiter.loadAt("/busy")];
  busy.started();
  for (let index = 0; index < 3000; index++) limiter.loadAt(`/${index}`);
  expect(limiter.loadAt("/busy")).toBe(busy);
  expect(limiter.loadAt("/idle")).not.toBe(idle);
  expect(limiter.loadAt("x".repeat(300))).toBeUndefined();
});
