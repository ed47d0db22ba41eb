import { expect, test } from "vitest";
import { Pace } from "../../../../src/files/pace.ts";

test.each([
  ["sliced", true],
  ["whole", false],
])("%s work lets the event loop turn: %s", async (mode, turns) => {
  let hasTurned = false;
  setImmediate(() => {
    hasTurned = true;
  });
  function* work() {
    for (const end = performance.now() + 20; performance.now() < end; ) yield;
    yield;
    return hasTurned;
  }
  expect(await new Pace(mode).run(work())).toBe(turns);
});
