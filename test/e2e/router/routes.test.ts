import { expect, test } from "vitest";
import { client, route, serveConfig } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";

test("end to end: 405, https_only, a JSON rule that leaves the body whole, and report_method", async () => {
  const backend = await httpBackend();
  const { send, logs } = await serveConfig({
    router: [
      route("/verbs", "a", { http_method: ["GET", "put"] }),
      route("/secure", "a", { https_only: true, https_redirect_status: 308 }),
      route("/json", "a", { rule: { conditions: [{ key: "a.b", val: 1, oper: "==", in: "json" }], expression: "0" } }),
      route("/users/", "lost", { report_method: true }),
    ],
    client: [client("a", "fasthttp", backend.port), { name: "lost", target: "nowhere://x" }],
  });
  expect(await send("/verbs", { body: {} })).toMatchObject({ status: 405, headers: { allow: "GET, PUT" } });
  const headers = { host: "a.example:8080", "x-forwarded-proto": "https" };
  expect(await send("/secure?q=1", { headers })).toMatchObject({
    status: 308,
    headers: { location: "https://a.example/secure?q=1" },
  });
  expect((await send("/json", { body: { a: { b: 1 } } })).json.body).toBe('{"a":{"b":1}}');
  expect((await send("/json", { body: { a: { b: 2 } } })).status).toBe(404);
  await send("/users/42");
  await expect.poll(() => logs().at(-1)).toMatchObject({ path: "/users/", code: 131 });
});
