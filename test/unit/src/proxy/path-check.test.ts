import { expect, test, vi } from "vitest";
import { CaselessRouter } from "../../../../src/router/caseless-router.ts";
import { NOTES, proxyWith } from "../../../support/proxy.ts";

const KEY = "0123456789abcdef-alice";
const guard = { name: "key_auth", props: { keys: { alice: KEY } } };
const open = (method, more) => ({ method, target_service: [{ service: "notes" }], ...more });
const guarded = (method, more) => open(method, { plugins: [guard], ...more });
const web = (router, more) => proxyWith({ back: { name: "web", relaysTo: "web" }, client: {}, router, ...more });
const ROUTES = [
  ...[guarded("/admin/"), guarded("/secret.txt"), guarded("/Reports/"), guarded("/users/{id}/keys")],
  guarded("^/internal-\\d+$", { is_regexp: true }),
  { match: { paths: ["/ops"] }, target_service: [{ service: "notes" }], plugins: [guard] },
  ...[open("/admin/public/"), open("/pub/"), open("/files/", { rewrite: "/static/", strip_path: true }), open("/")],
];

async function statusesOf(router, paths, more) {
  const { http } = await web(router, more);
  const statuses = {};
  for (const path of paths) statuses[path] = (await http(path)).status;
  return statuses;
}
const all = (paths, status) => Object.fromEntries(paths.map((path) => [path, status]));

test("a path that a backend could read as a guarded one is refused", async () => {
  const paths = [
    ...[
      "/pub/..%2Fadmin/x",
      "/pub/%2e%2e%2fadmin/x",
      "/admin%2Fx",
      "/%2Fadmin/x",
      "/pub/..%5Cadmin/x",
      "/pub/..\\admin\\x",
    ],
    ...["/pub/..;/admin/x", "/admin;a=b/x", "/;/admin/x", "/secret.txt;.css", "/pub/..%3B/admin/x"],
    ...[
      "/pub/..%252Fadmin/x",
      "/pub/%252e%252e/admin/x",
      "/%2561dmin/x",
      "/pub/..%u002fadmin/x",
      "/pub/..%c0%afadmin/x",
    ],
    ...["/ADMIN/x", "/adm%C4%B1n/x", "/reports/x", "/Users/7/KEYS", "/Internal-7", "/OPS/x"],
    ...[
      "/admin./x",
      "/admin%20/x",
      "/secret.txt.",
      "/secret.txt::$DATA",
      "/secret.txt%00.css",
      "/secret.txt%3F",
      "/secret.txt/",
    ],
    ...["/users/7%2Fkeys", "/admin/public/..%2Fx", "/files/..%2Fanything"],
    // Each of these is guarded under one reading, and open under a more thorough one.
    ...[
      "/pub/..%2Fadmin/..;/x",
      "/pub/..%2Fadmin/PUBLIC/x",
      "/pub/..%2Fadmin/%252e%252e/x",
      "/pub/..%2Fadmin%2F%2F..%2Fx",
    ],
  ];
  expect(await statusesOf(ROUTES, paths)).toEqual(all(paths, 400));
});

test("harmless spellings pass as they came", async () => {
  const paths = [
    ...[
      "/pub/a%2Fb",
      "/pub/a%2F..%2Fb",
      "/pub/x;jsessionid=1",
      "/pub/100%25",
      "/pub/a%20b.",
      "/pub/README",
      "/pub/a%5Cb",
    ],
    ...[
      "/pub/https%3A%2F%2Fa.example%2Fadmin%2F%3Fa",
      "/admin/public/",
      "/admin/public/A%2Fb",
      "/admin",
      "/Administrator/x",
    ],
    "/pub/..%2Fother",
  ];
  const { http, sent } = await web(ROUTES);
  for (const path of paths) await http(path);
  expect(sent.map(({ path }) => path)).toEqual(paths);
  expect((await http("/files/a%2Fb")).status).toBe(200);
});

test("a caller that has passed the same guards may spell as it likes", async () => {
  const { http } = await web([guarded("/admin/"), open("/")]);
  expect((await http("/admin/..%2Fadmin/X", { headers: ["x-api-key", KEY] })).status).toBe(200);
});

test("a guard for another host or verb does not count", async () => {
  const router = [guarded("/a/", { host: ["other"] }), guarded("/b/", { http_method: ["POST"] }), open("/")];
  expect(await statusesOf(router, ["/A/x", "/B/x"])).toEqual(all(["/A/x", "/B/x"], 200));
});

test("a web service's guarded and hidden methods have no other spellings", async () => {
  const methods = { "Notes/Delete": { plugins: [guard] }, "Notes/Put": { hidden: true } };
  const paths = ["/n.notes/delete", "/n.Notes%2FDelete", "/api/delete;x", "/n.Notes/PUT"];
  for (const expose of [true, false]) {
    const client = { ...NOTES, expose, methods };
    expect(await statusesOf([open("/")], [...paths, "/n.notes/get"], { client })).toEqual({
      ...all(paths, 400),
      "/n.notes/get": 200,
    });
  }
});

test("a path with too many readings is refused", async () => {
  const path = `/pub/${"a%2Fb;c/%252F%5C%3Bd./".repeat(1000)}`;
  expect(Object.values(await statusesOf(ROUTES, [path]))).toEqual([400]);
});

test("nothing is looked up where every route has the same guards", async () => {
  const lookups = vi.spyOn(CaselessRouter.prototype, "candidates");
  const plugins = [{ name: "rate_limit", props: { limit: 100 } }];
  for (const more of [{}, { plugins }])
    expect(Object.values(await statusesOf([open("/admin/"), open("/")], ["/x/..%2FADMIN/"], more))).toEqual([200]);
  expect(lookups).not.toHaveBeenCalled();
  lookups.mockRestore();
});
