import { appendFileSync } from "node:fs";
import { expect, test } from "vitest";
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
