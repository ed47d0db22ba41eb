import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { consoleOf, routesTo, routeTo, serveConsole } from "../../support/console.ts";
import { filesIn } from "../../support/docs.ts";
import { DEMO_PROTOS, folderWith, ROOT } from "../../support/files.ts";
import { demoBackend, send } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";

const web = await httpBackend(undefined, afterAll);
const gateway = await consoleOf(routesTo(web.port, "/a"), { whenDone: afterAll });
const get = (path, options) => send(gateway.adminPort, path, options);

test("the bundle is under 150 kB gzipped", () => {
  const folder = join(ROOT, "dist/console");
  const sizes = readdirSync(folder).map((name) => gzipSync(readFileSync(join(folder, name))).length);
  expect(sizes).toHaveLength(4);
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(150_000);
});

test("the page and all that it names come from the admin port, under a strict policy", async () => {
  const { text, headers } = await get("/console/");
  expect(headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/);
  expect(headers["content-security-policy"]).not.toMatch(/unsafe|\*|data:/);
  const assets = await Promise.all(
    Array.from(text.matchAll(/(?:src|href)="(.*?)"/g), ([, path]) => get(`/console/${path}`)),
  );
  expect(assets.map(({ headers }) => headers["content-type"].split(";")[0])).toEqual([
    "image/svg+xml",
    "text/css",
    "text/javascript",
  ]);
});

test.each(["/", "/console"])("%s leads to it", async (path) =>
  expect(await get(path)).toMatchObject({ status: 302, headers: { location: "./console/" } }),
);

test.each(["/console/assets/../../../package.json", "/console/assets/", "/console/api/apply", "/console/api/nothing"])(
  "GET %s is not found",
  async (path) => expect((await get(path)).status).toBe(404),
);

test("the gateway's own listener does not serve it", async () =>
  expect((await gateway.send("/console/")).status).toBe(404));

test.each([
  { origin: "http://other.example" },
  { origin: "null" },
  { host: "other.example" },
  { "sec-fetch-site": "cross-site", "sec-fetch-dest": "script" },
])("a request with %o is refused", async (headers) => {
  const answers = [get("/console/", { headers }), gateway.ask("overview", undefined, { headers })];
  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([403, 403]);
});

test("with a token, only the empty page is public", async () => {
  const { adminPort, ask } = await consoleOf(routesTo(web.port, "/a"), { server: { admin: { token: "sesame" } } });
  const statusWith = async (token) =>
    (await ask("routes", undefined, { headers: token && { authorization: `Bearer ${token}` } })).status;
  expect((await send(adminPort, "/console/")).status).toBe(200);
  expect([await statusWith(), await statusWith("wrong"), await statusWith("sesame")]).toEqual([401, 401, 200]);
});

test("editing is off unless the configuration allows it", async () => {
  const { mayEdit, sources } = (await gateway.ask("overview")).json;
  const before = gateway.text();
  expect(mayEdit).toBe(false);
  for (const step of ["review", "apply"]) {
    expect(await gateway.ask(step, { ...sources[0], yaml: routeTo("/b") })).toMatchObject({
      status: 403,
      json: { message: expect.stringContaining("server.admin.edit_routes") },
    });
  }
  expect(gateway.text()).toBe(before);
});

test("the page's example turns it on", async () => {
  const cwd = folderWith(filesIn("console.md"));
  const { ask } = await serveConsole(["--conf", "gateway.yaml", "--listen", "127.0.0.1:0"], { cwd });
  expect((await ask("overview")).json).toMatchObject({ mayEdit: true, sources: [{ source: "gateway.yaml" }] });
});

test("--admin turns it on with no configuration", async () => {
  const upstream = `trpc://127.0.0.1:${(await demoBackend("trpc")).port}`;
  const flags = ["--proto", DEMO_PROTOS, "--upstream", upstream, "--listen", "127.0.0.1:0"];
  const { ask, rows, port } = await serveConsole(flags);
  expect((await ask("overview")).json).toMatchObject({ sources: [], listeners: [`http://127.0.0.1:${port}`] });
  expect(await rows("/api/hello")).toMatchObject([{ rpc: "/trpc.demo.greeter.Greeter/SayHello" }]);
});

const JSON_TYPE = { "content-type": "application/json" };

test.each([
  ["another type", "explain", "{}", { "content-type": "text/plain" }, 415, "application/json"],
  ["broken JSON", "explain", "{", JSON_TYPE, 400, "not JSON"],
  ["a wrong shape", "explain", { url: 5, headers: [] }, {}, 400, "url:"],
  ["a URL of another kind", "explain", { url: "ftp://a/b", headers: [] }, {}, 400, "expected a path"],
  ["a body past the limit", "explain", `"${"x".repeat(4 * 2 ** 20)}"`, JSON_TYPE, 413, "at most"],
  ["a route past the limit", "draft", { yaml: "#".repeat(65_537) }, {}, 400, "65536 characters"],
  ["a negative offset", "routes?offset=-1", undefined, {}, 400, "offset"],
  ["an unknown method", "method?client=web&path=/a.B/C", undefined, {}, 404, "no method /a.B/C"],
])("%s is refused with its cause", async (_, name, body, headers, status, cause) =>
  expect(await gateway.ask(name, body, { headers: { connection: "keep-alive", ...headers } })).toMatchObject({
    status,
    json: { message: expect.stringContaining(cause) },
  }),
);
