import { expect, test } from "vitest";
import { valueIn } from "../../../../codecs/core/header-lines.ts";
import { proxyWith } from "../../../support/proxy.ts";

const site = (route = {}) =>
  proxyWith({
    back: { relaysTo: "web" },
    client: {},
    router: [{ method: "/", target_service: [{ service: "notes" }], ...route }],
  });

test.each([
  ["OPTIONS", "3", "2"],
  ["TRACE", "1", "0"],
  ["TRACE", "99999999999999999999", "2147483647"],
  ["OPTIONS", "many", "many"],
  ["GET", "0", "0"],
])("%s with Max-Forwards: %s goes on with %s", async (verb, given, passed) => {
  const { http, sent } = await site();
  expect((await http("/a", { verb, headers: ["Max-Forwards", given] })).text).toBe("relayed");
  expect(valueIn(sent[0].headers, "max-forwards")).toBe(passed);
});

test("with Max-Forwards: 0 the gateway answers, and echoes no secret", async () => {
  const { http, sent } = await site();
  const headers = ["Max-Forwards", "0", "Via", "1.1 a", "Cookie", "a=b", "Authorization", "c", "X-Key", "d"];
  expect(await http("/a", { verb: "OPTIONS", headers })).toMatchObject({ status: 200, text: "" });
  const trace = await http("/a?b", { verb: "TRACE", headers });
  expect(trace.text).toBe("TRACE /a?b HTTP/1.1\r\nMax-Forwards: 0\r\nVia: 1.1 a\r\n\r\n");
  expect([valueIn(trace.headers, "content-type"), sent]).toEqual(["message/http", []]);
});

test("a route's guards come before that answer", async () => {
  const { http } = await site({ plugins: [{ name: "key_auth", props: { keys: { a: "0123456789abcdef" } } }] });
  expect((await http("/a", { verb: "TRACE", headers: ["max-forwards", "0"] })).status).toBe(401);
});

test.each([
  ["OPTIONS", "*", 200],
  ["GET", "*", 400],
  ["OPTIONS", "*/a", 400],
])("%s %s gets %i, and reaches no backend", async (verb, url, status) => {
  const { http, sent } = await site();
  expect([(await http(url, { verb })).status, sent]).toEqual([status, []]);
});
