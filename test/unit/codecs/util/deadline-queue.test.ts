import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { DeadlineQueue } from "../../../../codecs/util/deadline-queue.ts";

test("the deadline queue expires what was not removed, in order and never early", async () => {
  const queue = new DeadlineQueue();
  const expired = [];
  const entries = fc.sample(fc.nat(60), { seed: 1, numRuns: 500 }).map((delay) => ({
    deadline: performance.now() + delay,
    queueIndex: -1,
    expire() {
      expired.push(performance.now() >= this.deadline ? this.deadline : "early");
    },
  }));
  for (const entry of entries) queue.add(entry);
  for (const entry of entries.filter((_, index) => index % 3 === 0)) queue.remove(entry);
  await vi.waitFor(() => expect(queue.size).toBe(0));
  expect(expired).toEqual(
    entries
      .filter((_, index) => index % 3 !== 0)
      .map(({ deadline }) => deadline)
      .sort((a, b) => a - b),
  );
});
