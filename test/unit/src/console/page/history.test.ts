import { expect, test } from "vitest";
import { quantileMs, recentOf, withReading } from "../../../../../src/console/page/traffic/history.ts";

const reading = (time, ...counts) => ({
  time,
  routes: counts.map((calls) => ({ route: "a", calls, errors: 0, latencyBuckets: [calls, 0] })),
});
const historyOf = (...readings) => readings.reduce(withReading, undefined);

test("the page adds up a route's targets, and takes the difference of readings", () =>
  expect(recentOf(historyOf(reading(0, 100, 10), reading(2000, 130, 20)), "a")).toEqual({
    tally: { calls: 40, errors: 0, latencyBuckets: [40, 0] },
    seconds: 2,
  }));

test("a restart makes no negative rate, and old readings go", () => {
  const { intervals } = historyOf(reading(0, 0), reading(1000, 100), reading(200_000, 3));
  expect(intervals.map(({ all }) => all.calls)).toEqual([3]);
});

test.each([
  [[0, 10, 0], 0.5, 15],
  [[5, 0, 5], 0.99, 20],
  [[0, 0, 0], 0.5, undefined],
])("in the buckets %j up to 10 and 20 ms, the quantile %d is %s", (latencyBuckets, share, ms) =>
  expect(quantileMs({ latencyBuckets }, share, [10, 20])).toBe(ms),
);
