import { expect, test } from "vitest";
import { proxyWith } from "../../../support/proxy.ts";

test("a warning of the load is not logged again because another client reflects", async () => {
  const to = (method, more) => ({ method, target_service: [{ service: "notes" }], ...more });
  const limit = { name: "rate_limit", props: { limit: 1, per: "1s" } };
  const { warnings, logged } = await proxyWith({
    router: [to("/old", { rewrite: "/n.Notes/Put", plugins: [limit] })],
    others: [{ name: "late", protocol: "grpc", target: "ip://127.0.0.1:2", proto: { reflection: true }, expose: true }],
  });
  expect(warnings).toContainEqual(expect.stringContaining("is guarded by rate_limit"));
  expect(logged).toEqual([]);
});
