import { describe, expect, test } from "vitest";
import { endpointsOf } from "../../../../src/generate/endpoints.ts";
import { NOTES, phasesOf, proxyWith, rpcCall } from "../../../support/proxy.ts";

const to = (method, more) => ({ method, target_service: [{ service: "notes" }], ...more });
const publicProxy = (more) => proxyWith({ listener: { profile: "public" }, ...more });
const WEB = { back: { name: "web", relaysTo: "web" }, client: {}, router: [to("/")] };
const cors = { name: "cors", props: { allow_origins: ["https://app.example"] } };
const site = (value) => ["sec-fetch-site", value];
const origin = (value) => ["origin", value];

describe("verbs on a public listener", () => {
  const router = [
    to("/short", { rewrite: "/n.Notes/Put" }),
    to("/any/{id}", { rpc: "n.Notes.Put", rest: {} }),
    to("/get/{id}", { rpc: "n.Notes.Put", rest: {}, http_method: ["GET"] }),
  ];

  test.each([
    ["GET", "/n.Notes/Get", 200],
    ["GET", "/api/get", 200],
    ["GET", "/api/watch", 200],
    ["GET", "/get/7", 200],
    ["POST", "/n.Notes/Put", 200],
    ["GET", "/n.Notes/Put", 405],
    ["HEAD", "/n.Notes/Put", 405],
    ["GET", "/api/delete", 405],
    ["GET", "/short", 405],
    ["GET", "/any/7", 405],
    ["OPTIONS", "/any/7", 405],
    ["GET", "/n.Notes/Wipe", 404],
  ])("%s %s is %i", async (verb, url, status) => {
    const { http, sent } = await publicProxy({ router });
    const { headers, ...response } = await http(url, { verb });
    expect([response.status, sent.length]).toEqual([status, Number(status === 200)]);
    if (status === 405) expect(headers[headers.indexOf("allow") + 1]).toBe("POST, PUT, PATCH, DELETE");
  });

  test("the key `safe` decides, and a GET rule still serves its own site", async () => {
    const methods = { "Notes/Put": { safe: true }, "Notes/Get": { safe: false } };
    const { http } = await publicProxy({ client: { ...NOTES, methods } });
    const statusOf = async (url, headers) => (await http(url, { headers })).status;
    expect([await statusOf("/n.Notes/Put"), await statusOf("/api/get"), await statusOf("/v1/notes/7")]).toEqual([
      200, 405, 200,
    ]);
    expect(await statusOf("/v1/notes/7", site("cross-site"))).toBe(403);
  });

  test("with no schema nothing is safe, but a web service judges for itself", async () => {
    expect((await (await publicProxy({ client: {}, router: [to("/")] })).http("/a.B/C")).status).toBe(405);
    expect((await (await publicProxy(WEB)).http("/a.B/C")).status).toBe(200);
  });

  test("a plugin cannot lead a GET to a method that is not safe", async () => {
    const before = (call) => void Object.assign(call, { path: "/n.Notes/Put" });
    const { http } = await publicProxy({
      client: { proto: NOTES.proto },
      router: [to("/")],
      hooks: { detour: { before } },
    });
    expect((await http("/n.Notes/Get")).status).toBe(405);
  });

  test("what describes the API offers no GET that is refused", async () => {
    const { plan } = await publicProxy({ router });
    const withGet = endpointsOf(plan, plan.listeners[0]).filter(({ verbs }) => verbs.includes("GET"));
    expect(withGet.map(({ path }) => path).sort()).toEqual([
      "/api/get",
      "/api/watch",
      "/get/{id}",
      "/n.Notes/Get",
      "/n.Notes/Watch",
      "/v1/notes/{id}",
    ]);
  });
});

describe("another site's page on a public listener", () => {
  test.each([
    ["POST", "/n.Notes/Put", [...site("cross-site"), ...origin("https://evil.example")], 403],
    ["POST", "/n.Notes/Put", site("same-site"), 403],
    ["POST", "/n.Notes/Put", origin("http://gw.evil.example"), 403],
    ["POST", "/n.Notes/Put", origin("null"), 403],
    ["POST", "/n.Notes/Get", site("cross-site"), 403],
    ["DELETE", "/v1/notes/7", site("cross-site"), 403],
    ["GET", "/n.Notes/Put", site("cross-site"), 403],
    ["GET", "/api/watch", site("cross-site"), 403],
    ["GET", "/v1/notes/7", site("cross-site"), 200],
    ["POST", "/n.Notes/Put", origin("https://gw"), 200],
    ["POST", "/n.Notes/Put", [...site("same-origin"), ...origin("https://outer.example")], 200],
    ["POST", "/n.Notes/Put", site("none"), 200],
  ])("%s %s with %j is %i, with cors or without", async (verb, url, headers, status) => {
    for (const plugins of [[], [cors]]) {
      const { http, sent } = await publicProxy({ plugins });
      expect([(await http(url, { verb, headers })).status, sent.length]).toEqual([status, Number(status === 200)]);
    }
  });

  const friend = [...site("cross-site"), ...origin("https://app.example")];

  test("is served if cors allows it, though not by GET", async () => {
    const { http } = await publicProxy({ plugins: [cors] });
    const statusOf = async (verb) => (await http("/n.Notes/Put", { verb, headers: friend })).status;
    expect([await statusOf("OPTIONS"), await statusOf("POST"), await statusOf("GET")]).toEqual([200, 200, 405]);
  });

  test("is left to a web service", async () =>
    expect((await (await publicProxy(WEB)).http("/form", { verb: "POST", headers: friend })).status).toBe(200));

  test.each([
    [[cors], 200],
    [[], 403],
  ])("makes sub-requests that fare as it would (%#)", async (plugins, status) => {
    const before = async (call) => {
      call.headers.delete("origin");
      call.headers.delete("sec-fetch-site");
      return { status: (await call.send({ path: "/n.Notes/Put", timeoutMs: 1000 })).status };
    };
    const { http } = await publicProxy({
      extension: { plugins: [{ name: "fan", create: () => ({ before }) }] },
      others: [{ name: "web", protocol: "fasthttp", target: "ip://127.0.0.1:1" }],
      router: [{ method: "/fan", target_service: [{ service: "web" }], plugins: [...plugins, { name: "fan" }] }],
    });
    expect((await http("/fan", { verb: "POST", headers: friend })).status).toBe(status);
  });
});

test("an internal listener has neither check", async () => {
  const { http, handler } = await proxyWith();
  expect((await http("/n.Notes/Put", { headers: site("cross-site") })).status).toBe(200);
  const call = rpcCall("/n.Notes/Put");
  await handler(call);
  expect(phasesOf(call).filter((name) => name.startsWith("check"))).toEqual([]);
});
