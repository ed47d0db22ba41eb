import { appendFileSync } from "node:fs";
import { expect, test } from "vitest";
import { quantileMs, recentOf, withReading } from "../../../src/console/page/traffic/history.ts";
import { consoleOf, routesTo, routeTo } from "../../support/console.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { eventually } from "../../support/upstream.ts";

test.each([undefined, 2])("with %s workers, the feed has the calls, errors, instances and reload", async (workers) => {
  const web = await httpBackend(({ url }, response) => response.writeHead(url === "/bad" ? 500 : 200).end());
  const gateway = await consoleOf(routesTo(web.port, "/good", "/bad", "/idle"), { server: { workers } });
  for (const path of ["/good", "/good", "/bad", "/nowhere"]) await gateway.send(path);
  appendFileSync(gateway.file, routeTo("/x", "nobody"));
  await eventually(async () => {
    const { routes, errors, instances, reload } = (await gateway.ask("traffic")).json;
    const counts = Object.fromEntries(routes.map(({ route, calls, errors }) => [route, [calls, errors]]));
    expect(counts).toEqual({ "/good": [2, 0], "/bad": [1, 1], "": [1, 1] });
    expect(Object.fromEntries(errors.map(({ path, code }) => [path, code]))).toEqual({
      "/nowhere": "1002",
      "/bad": "http_500",
    });
    expect(instances).toMatchObject([{ address: `127.0.0.1:${web.port}`, healthy: true, breaker: "closed", calls: 3 }]);
    expect(reload).toMatchObject({ ok: false, message: expect.stringMatching(/router.yaml:7.*"nobody"/) });
  });
});

test.each([
  ["- id: *s3cret", "not valid YAML"],
  ["- id: !s3cret", "not valid YAML"],
  ["- {method: /b, strip_path: s3cret, target_service: [{service: web}]}", "expected true or false"],
])("the failed reload of '%s' is told without the value", async (line, cause) => {
  const gateway = await consoleOf(routesTo((await httpBackend()).port, "/a"));
  appendFileSync(gateway.file, `${line}\n`);
  await eventually(async () => {
    const { message } = (await gateway.ask("traffic")).json.reload;
    expect(message).toContain(cause);
    expect(message).not.toContain("s3cret");
  });
});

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
