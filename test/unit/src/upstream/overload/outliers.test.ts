import { describe, expect, test } from "vitest";
import { OutlierDetector, OutlierRecord } from "../../../../../src/upstream/overload/outliers.ts";
import { Simulation, simulatedBackend } from "../../../../support/overload.ts";

const FROZEN = Number.POSITIVE_INFINITY;

/** `behave` gives, for an instance's index, how long it takes over a call; or that it fails. */
function cluster(size, { seed = 1, isHashed = false, slots } = {}) {
  const simulation = new Simulation(seed);
  const records = Array.from({ length: size }, () => new OutlierRecord(() => undefined));
  const backends = records.map(() => simulatedBackend(simulation, slots));
  const detector = new OutlierDetector(isHashed, () => undefined);
  detector.watch(records);
  const calls = records.map(() => 0);
  function call(behave, { deadlineMs = 30_000, onEnd } = {}) {
    const sentAt = detector.tick(simulation.now);
    const usable = records.filter(({ admits }) => admits);
    const record = usable[Math.floor(usable.length * simulation.random())];
    const index = records.indexOf(record);
    let isOpen = true;
    const end = (verdict) => () => {
      if (!isOpen) return;
      isOpen = false;
      detector.ended(record, verdict, sentAt, simulation.now);
      onEnd?.();
    };
    calls[index]++;
    detector.started(record, sentAt);
    const ms = behave(index);
    if (ms === "fails") simulation.after(1, end("failed"));
    else if (ms !== FROZEN) backends[index](ms, end("answered"));
    simulation.after(deadlineMs, end("given up"));
  }
  /** Each instance's share of the calls of the next seconds. */
  function shares(seconds) {
    calls.fill(0);
    simulation.run(seconds);
    const all = calls.reduce((sum, each) => sum + each);
    return calls.map((each) => each / all);
  }
  return { simulation, records, call, shares, ejections: () => records.map(({ ejections }) => ejections) };
}

describe("an instance is left out, and taken back when it has recovered", () => {
  test.each([
    ["is frozen, under a deadline of 100 ms", 200, { deadlineMs: 100 }, () => FROZEN, 3],
    ["is frozen, and its calls just wait", 200, {}, () => FROZEN, 3],
    ["is frozen, at five calls a second", 5, { deadlineMs: 300 }, () => FROZEN, 25],
    ["takes 200 ms longer", 200, {}, () => 205, 3],
    ["fails every call", 200, {}, () => "fails", 3],
  ])("that %s", (_, rate, callers, sick, seconds) => {
    const { simulation, call, shares, ejections, records } = cluster(3);
    let isSick = false;
    simulation.offer(rate, () =>
      call((index) => (isSick && index === 0 ? sick() : simulation.exponential(5)), callers),
    );
    simulation.run(10);
    isSick = true;
    simulation.run(seconds);
    expect(records[0].isEjected).toBe(true);
    expect(shares(120)[0]).toBeLessThan(0.02);
    isSick = false;
    simulation.run(35);
    expect(shares(100)[0]).toBeGreaterThan(0.25);
    expect(ejections().slice(1)).toEqual([0, 0]);
  });

  test.each([
    ["fails a third of its calls", (index, random) => (index === 0 && random < 0.33 ? "fails" : 5)],
    ["is slow among methods of 2 ms and 2 s", (index, random) => (index === 0 ? 300 : 0) + (random < 0.7 ? 2 : 2000)],
    ["is frozen, where a call takes 2 s", (index) => (index === 0 ? FROZEN : 2000)],
  ])("that %s", (_, behave) => {
    const { simulation, call, shares } = cluster(3);
    simulation.offer(300, () => call((index) => behave(index, simulation.random()), { deadlineMs: 5000 }));
    simulation.run(30);
    expect(shares(90)[0]).toBeLessThan(0.05);
  });

  test("even under hashing, if it answers nothing", () => {
    const { simulation, call, shares } = cluster(3, { isHashed: true });
    simulation.offer(100, () => call((index) => (index === 0 ? FROZEN : 5), { deadlineMs: 300 }));
    simulation.run(3);
    expect(shares(30)[0]).toBeLessThan(0.01);
  });

  test("but no more than half of the instances, unless it answers nothing", () => {
    const { simulation, call, records } = cluster(6);
    let sick = 0;
    simulation.offer(600, () => call((index) => (index >= sick ? 1 : index < 4 ? 100 : FROZEN)));
    for (; sick < 5; simulation.run(4)) sick++;
    expect(records.map(({ isEjected }) => isEjected)).toEqual([true, true, true, false, true, false]);
  });
});

describe("no instance is left out for", () => {
  test.each([
    ["a mix of quick calls and long polls", (_, random) => (random < 0.5 ? 1 : 40_000 * (random - 0.5)), {}],
    ["a few quick calls among slow ones", (_, random) => (random < 0.05 ? 1 : 300), {}],
    ["failures that all have", (_, random) => (random < 0.3 ? "fails" : 5), {}],
    ["being twice as slow", (index) => (index === 0 ? 130 : 63), {}],
    ["being ten times as slow, and still quick", (index) => (index === 0 ? 30 : 3), {}],
    ["tiny deadlines", () => 50, { deadlineMs: 5 }],
    ["deadlines that only the quicker ones meet", (index) => (index === 0 ? 110 : 90), { deadlineMs: 100 }],
  ])("%s", (_, behave, callers) => {
    for (const rate of [5, 200]) {
      const { simulation, call, ejections } = cluster(3);
      simulation.offer(rate, () => call((index) => behave(index, simulation.random()), callers));
      simulation.run(30_000 / rate);
      expect(ejections()).toEqual([0, 0, 0]);
    }
  });

  test("the slow keys that hashing gives it", () => {
    const { simulation, call, ejections } = cluster(3, { isHashed: true });
    simulation.offer(100, () => call((index) => (index === 0 ? 400 : 5)));
    simulation.run(60);
    expect(ejections()).toEqual([0, 0, 0]);
  });
});

test("when all instances are full, leaving out the one with the longest queue costs little of their capacity", () => {
  const { simulation, call } = cluster(3, { slots: 2 });
  let answers = 0;
  const again = () => call(() => simulation.exponential(6), { onEnd: () => ++answers && again() });
  for (let caller = 0; caller < 150; caller++) again();
  simulation.run(120);
  expect(answers).toBeGreaterThan(0.9 * 120_000);
});
