import { describe, expect, test } from "vitest";
import { BridgeError } from "../../../../codecs/core/error.ts";
import { explanationOf } from "../../../../src/console/explanation.ts";
import { methodReportsOf } from "../../../../src/console/method-report.ts";
import { endpointsOf } from "../../../../src/generate/endpoints.ts";
import { NOTES, proxyWith, rpcCall } from "../../../support/proxy.ts";

const [GET, DELETE] = ["/n.Notes/Get", "/n.Notes/Delete"];
const KEY = ["x-api-key", "k".repeat(32)];
const keyAuth = (key = KEY[1]) => ({ name: "key_auth", props: { keys: { app: key } } });
const to = (method, more) => ({ method, target_service: [{ service: "notes" }], ...more });
const guarded = (method, more) => to(method, { plugins: [keyAuth()], ...more });
const withMethods = (methods, more) => ({ client: { ...NOTES, methods, ...more } });
const NEXT = { name: "next", protocol: "scripted", target: "ip://127.0.0.1:2" };

const DELETE_DOORS = [
  [DELETE, "POST"],
  [DELETE, "GET"],
  ["/api/delete", "POST"],
  ["/v1/notes/7", "DELETE"],
];
const GET_DOORS = [
  [GET, "POST"],
  ["/api/get", "GET"],
  ["/v1/notes/7", "GET"],
];

/** The statuses at these doors, each once. */
async function statusesAt({ http }, doors, options) {
  const responses = [];
  for (const [path, verb] of doors) responses.push(await http(path, { verb, ...options }));
  return [...new Set(responses.map(({ status }) => status))];
}

describe("a route that covers a method guards all its exposed doors", () => {
  test.each([
    ["a REST route", guarded("/v1/notes/{id}", { http_method: ["DELETE"], rpc: DELETE, rest: true }), 200],
    ["a template with no binding", guarded("/v1/notes/{id}", { http_method: ["DELETE"] }), 200],
    ["its path", guarded(DELETE), 200],
    ["its path, by one verb", guarded(DELETE, { http_method: ["POST"] }), 200],
    ["its alias", guarded("/api/delete"), 200],
    ["its service's prefix", guarded("/n.Notes/"), 401],
    ["the fallback", guarded("/"), 401],
    ["its REST prefix", guarded("/v1/"), 401],
    ["one id of its rule", guarded("/v1/notes/9", { http_method: ["DELETE"] }), 200],
    ["a pattern", guarded("^/v1/notes/\\d+$", { is_regexp: true, http_method: ["DELETE"] }), 200],
    [
      "a match block",
      guarded(undefined, { match: { paths: ["/v1/no"], methods: ["DELETE"] }, strip_path: false }),
      200,
    ],
  ])("%s", async (_, route, statusOfGet) => {
    const proxy = await proxyWith({ router: [JSON.parse(JSON.stringify(route))] });
    expect(await statusesAt(proxy, DELETE_DOORS)).toEqual([401]);
    await expect(proxy.handler(rpcCall(DELETE))).rejects.toMatchObject({ code: 41 });
    expect(proxy.sent).toEqual([]);
    expect(await statusesAt(proxy, DELETE_DOORS, { headers: KEY })).toEqual([200]);
    expect(new Set(proxy.sent.map(({ path }) => path))).toEqual(new Set([DELETE]));
    expect((await proxy.http("/v1/notes/7", { verb: "DELETE", headers: KEY })).text).toContain('"id":"7"');
    expect(await statusesAt(proxy, GET_DOORS)).toEqual([statusOfGet]);
    expect(proxy.warnings).toEqual([]);
  });

  test("only for the requests that its host and its rule would take", async () => {
    const rule = { conditions: [{ key: "x-tier", val: "free", oper: "==" }], expression: "0" };
    const proxy = await proxyWith({
      router: [guarded(DELETE, { host: ["a.example"] }), guarded("/api/delete", { rule })],
    });
    expect(await statusesAt(proxy, DELETE_DOORS)).toEqual([200]);
    expect(await statusesAt(proxy, DELETE_DOORS, { host: "a.example" })).toEqual([401]);
    expect(await statusesAt(proxy, DELETE_DOORS, { headers: ["x-tier", "free"] })).toEqual([401]);
  });

  test("and where a rule on the body cannot be tried, the guard applies", async () => {
    const rule = { conditions: [{ key: "id", val: "7", oper: "==", in: "json" }], expression: "0" };
    const { http, handler } = await proxyWith({ router: [guarded(DELETE, { rule })] });
    expect((await http("/api/delete", { body: { id: "7" } })).status).toBe(401);
    expect((await http("/api/delete", { body: { id: "8" } })).status).toBe(200);
    expect((await http("/v1/notes/7", { verb: "DELETE" })).status).toBe(401);
    expect((await http("/api/delete?id=7")).status).toBe(401);
    await expect(
      handler(rpcCall(DELETE, { capabilities: { streamsEveryCall: true, jsonPreset: "trpc" } })),
    ).rejects.toMatchObject({ code: 41 });
  });

  test("with the narrower route's guard where two have one of a name", async () => {
    const admin = "a".repeat(32);
    const proxy = await proxyWith({ router: [guarded("/"), to(DELETE, { plugins: [keyAuth(admin)] })] });
    expect(await statusesAt(proxy, DELETE_DOORS, { headers: KEY })).toEqual([401]);
    expect(await statusesAt(proxy, DELETE_DOORS, { headers: [KEY[0], admin] })).toEqual([200]);
  });

  test("but not those of a route to another client, or to another method", async () => {
    const router = [
      guarded("/n.Notes/", { target_service: [{ service: "next" }] }),
      guarded("/v1/notes/all", { rpc: "/n.Notes/Put" }),
    ];
    expect(await statusesAt(await proxyWith({ router, others: [NEXT] }), DELETE_DOORS)).toEqual([200]);
  });
});

describe("the route that covers the very name that was called", () => {
  const weighted = [
    { service: "notes", weight: 0 },
    { service: "next", weight: 1 },
  ];

  test("decides the targets and the other plugins, and the client's guards still hold", async () => {
    const marking = { name: "request_transformer", props: { add_headers: ["x-via:prefix"] } };
    const router = [to("/n.Notes/", { target_service: weighted, plugins: [marking] })];
    const proxy = await proxyWith({ router, others: [NEXT], client: { ...NOTES, plugins: [keyAuth()] } });
    expect(await statusesAt(proxy, GET_DOORS)).toEqual([401]);
    expect(await statusesAt(proxy, GET_DOORS, { headers: KEY })).toEqual([200]);
    const seen = proxy.sent.map(({ port, envelope }) => [port, envelope.metadata.has("x-via")]);
    expect(seen).toEqual([
      [2, true],
      [1, false],
      [1, false],
    ]);
  });
});

test.each([
  ["the client", (limit) => ({ client: { ...NOTES, plugins: [limit] } })],
  [
    "the method",
    (limit) => ({ ...withMethods({ "n.Notes/*": { plugins: [limit] } }), router: [to("/old", { rewrite: GET })] }),
  ],
  ["a covering route", (limit) => ({ router: [to(GET, { id: "get", plugins: [limit] })] })],
])("a rate_limit on %s counts a method's names as one", async (_, options) => {
  const proxy = await proxyWith(options({ name: "rate_limit", props: { limit: 5, per: "1h" } }));
  for (let round = 0; round < 5; round++) await statusesAt(proxy, GET_DOORS);
  expect(proxy.sent).toHaveLength(5);
  expect(await statusesAt(proxy, DELETE_DOORS.slice(0, 1))).toEqual([200]);
});

describe("a method that is open at one door and guarded at another", () => {
  const noExpose = { client: { proto: NOTES.proto }, router: [guarded("/n.Notes/"), to("/")] };
  const rewriting = (more) => ({ router: [guarded(DELETE), to("/old", { rewrite: DELETE, ...more })] });

  test("is named, with both doors", async () => {
    const named = (open) =>
      new RegExp(`^${DELETE} is guarded by key_auth at ${DELETE} \\(.*gateway.yaml:\\d+.*\\), but not at ${open};`);
    expect((await proxyWith(noExpose)).warnings).toContainEqual(expect.stringMatching(named("/api/delete")));
    expect((await proxyWith(rewriting())).warnings).toEqual([expect.stringMatching(named("/old"))]);
  });

  test("is an error under profile: public, unless skip_plugins says that it is meant", async () => {
    const listener = { profile: "public" };
    await expect(proxyWith({ ...rewriting(), listener })).rejects.toThrow(/gateway.yaml:\d+:\d+: .*but not at \/old/);
    expect((await proxyWith({ ...rewriting({ skip_plugins: ["key_auth"] }), listener })).warnings).toEqual([]);
  });

  test("is marked in the list by method", async () => {
    const reports = methodReportsOf((await proxyWith(rewriting())).plan);
    const { open, doors } = reports.find(({ method }) => method === DELETE);
    expect(open).toBe(true);
    expect(Object.fromEntries(doors.map(({ path, guards }) => [path, guards]))).toEqual({
      [DELETE]: ["key_auth"],
      "/old": [],
      "/api/delete": ["key_auth"],
      "/v1/notes/{id}": ["key_auth"],
    });
  });
});

describe("methods", () => {
  const rewrite = { router: [to("/old", { rewrite: DELETE })] };

  test("guard a method at written doors too, and wider patterns apply first whatever their order", async () => {
    const methods = { "n.Notes/Get": { skip_plugins: ["key_auth"] }, "n.*": { plugins: [keyAuth()] } };
    const proxy = await proxyWith({ ...withMethods(methods), ...rewrite });
    expect(await statusesAt(proxy, [...DELETE_DOORS, ["/old", "POST"]])).toEqual([401]);
    expect(await statusesAt(proxy, GET_DOORS)).toEqual([200]);
    expect(proxy.warnings).toEqual([]);
  });

  test("chain plugins as global, client, method, route, and explain says so", async () => {
    const named = (name) => [{ name }];
    const extension = { plugins: ["g", "c", "wide", "narrow", "r"].map((name) => ({ name, create: () => ({}) })) };
    const methods = { [GET]: { plugins: named("narrow") }, "*": { plugins: named("wide") } };
    const options = {
      ...withMethods(methods, { plugins: named("c") }),
      plugins: named("g"),
      router: [to("/v1/", { plugins: named("r") })],
    };
    const { plan } = await proxyWith({ ...options, extension });
    const { targets, route, binding } = explanationOf({ url: "/v1/notes/7", headers: [] }, plan);
    expect([route.label, binding.label, targets[0].rpc]).toEqual(["/v1/", "/v1/notes/{id}", GET]);
    expect(targets[0].chain.map(({ name, from }) => `${name}: ${from}`)).toEqual([
      ...["g: global", "c: client notes", "wide: method notes *", `narrow: method notes ${GET}`, "r: route /v1/"],
    ]);
  });

  test.each([
    ["no other route", []],
    ["a fallback", [to("/")]],
    [
      "routes of its own",
      [to("/"), to(DELETE), to("/v1/notes/{id}", { http_method: ["DELETE"], rpc: DELETE, rest: true })],
    ],
  ])("hide one, which then answers as an unknown method does, with %s", async (_, router) => {
    const { http, sent } = await proxyWith({
      ...withMethods({ [DELETE]: { hidden: true, plugins: [keyAuth()] } }),
      router,
    });
    const [hidden, unknown] = [await http(DELETE), await http("/n.Notes/Delish")];
    expect([hidden.status, hidden.text]).toEqual([404, unknown.text.replace("Delish", "Delete")]);
    expect((await http("/api/delete")).status).toBe(404);
    expect((await http("/v1/notes/7", { verb: "DELETE" })).status).toBeGreaterThanOrEqual(404);
    expect(sent).toEqual([]);
  });

  test("leave no other spelling of a guarded method to the backend", async () => {
    const { handler, sent } = await proxyWith({
      ...withMethods({ [DELETE]: { plugins: [keyAuth()] } }),
      router: [to("/")],
    });
    for (const path of ["n.Notes/Delete", "/n.notes/delete", `${DELETE}/`])
      await expect(handler(rpcCall(path))).rejects.toMatchObject({ code: 12 });
    expect(sent).toEqual([]);
  });

  test.each([
    [{ hidden: true }, 404],
    [{ plugins: [keyAuth()] }, 403],
  ])("hold against a plugin that changes the path: %j", async (entry, status) => {
    const hooks = { a: { before: (call) => void Object.assign(call, { path: DELETE }) } };
    const { http, sent } = await proxyWith({
      ...withMethods({ [DELETE]: entry }, { expose: false }),
      router: [to("/")],
      hooks,
    });
    expect((await http(GET)).status).toBe(status);
    expect(sent).toEqual([]);
  });

  test("set the status of a success, the JSON, the time limit and the status of an error", async () => {
    const methods = { "n.Notes": { json: { defaults: "omit" } }, [GET]: { status: 201 }, [DELETE]: { status: 204 } };
    const proxy = await proxyWith(withMethods(methods));
    expect(await statusesAt(proxy, GET_DOORS)).toEqual([201]);
    expect((await proxy.http(`${GET}?id=7`)).text).toBe('{"id":"7"}');
    expect(await proxy.http(DELETE)).toMatchObject({ status: 204, text: "", headers: ["vary", "accept"] });
    const unary = (lifetime, { path }) =>
      path === GET
        ? lifetime.until(() => undefined)
        : Promise.reject(new BridgeError(7, "no", { fault: "backend", business: true }));
    const failing = await proxyWith({
      ...withMethods({ [GET]: { timeout: 1 }, [DELETE]: { error_status: { 7: 409 } } }),
      script: { unary },
    });
    expect([await statusesAt(failing, GET_DOORS), await statusesAt(failing, DELETE_DOORS)]).toEqual([[504], [409]]);
  });

  test("say whether a failed call may be sent again", async () => {
    const unary = () => Promise.reject(new BridgeError(141, "lost", { fault: "backend" }));
    const { http, sent } = await proxyWith({
      ...withMethods({ [GET]: { idempotent: true } }, { retry: { attempts: 2 } }),
      script: { unary },
    });
    await http(DELETE);
    await http("/api/get");
    expect(sent.map(({ path }) => path)).toEqual([DELETE, GET, GET]);
  });

  test("send a method to a canary from every door, under its own guards, pinned by hash_key", async () => {
    const target_service = ["notes", "next"].map((service) => ({ service, weight: 1 }));
    const methods = { [DELETE]: { target_service, hash_key: "x-user", plugins: [keyAuth()] } };
    const proxy = await proxyWith({ ...withMethods(methods), ...rewrite, others: [NEXT] });
    const doors = [...DELETE_DOORS, ["/old", "POST"]];
    const ports = [];
    for (const user of ["a", "b"]) {
      expect(await statusesAt(proxy, doors, { headers: ["x-user", user] })).toEqual([401]);
      expect(await statusesAt(proxy, doors, { headers: [...KEY, "x-user", user] })).toEqual([200]);
      ports.push([...new Set(proxy.sent.splice(0).map(({ port }) => port))]);
    }
    expect(ports.sort()).toEqual([[1], [2]]);
  });
});

describe("a canary on a written route", () => {
  const target_service = [
    { service: "notes", weight: 0 },
    { service: "next", weight: 1 },
  ];
  const router = [to("/", { target_service })];

  test.each([
    ["no schema", NEXT],
    ["a schema of its own", { ...NEXT, proto: NOTES.proto }],
  ])("with %s is under the policy of the client beside it", async (_, next) => {
    const methods = { [DELETE]: { hidden: true }, "n.Notes/Put": { plugins: [keyAuth()] } };
    const client = { proto: NOTES.proto, methods, hidden_fields: ["n.Note.text"] };
    const { http, sent, plan } = await proxyWith({ client, router, others: [next] });
    expect((await http(DELETE, { body: {} })).status).toBe(404);
    expect((await http("/n.Notes/Put", { body: {} })).status).toBe(401);
    expect((await http(GET, { body: { id: "7", text: "hidden" } })).text).toBe('{"id":"7"}');
    expect(sent.map(({ port }) => port)).toEqual([2]);
    expect(methodReportsOf(plan).find(({ method }) => method === "/n.Notes/Put").open).toBe(false);
    expect(endpointsOf(plan, plan.listeners[0]).map(({ path }) => path)).not.toContain(DELETE);
  });

  test.each([
    ["/n.Notes/", { methods: { [DELETE]: { hidden: true } } }],
    [DELETE, { hidden_fields: ["n.Note.text"] }],
  ])("that has %s to itself draws a warning, until the route lists the client too", async (method, keys) => {
    const warningsOf = async (targets) => {
      const routes = [to(method, { host: ["canary.example"], target_service: targets })];
      return (await proxyWith({ client: { ...NOTES, ...keys }, router: routes, others: [NEXT] })).warnings;
    };
    expect(await warningsOf([{ service: "next" }])).toEqual([
      expect.stringContaining(`takes ${DELETE} to "next", past the policy of "notes"`),
    ]);
    expect(await warningsOf(target_service)).toEqual([]);
  });

  test("does not serve what the schema beside it restricts", async () => {
    const { http, sent } = await proxyWith({ listener: { profile: "public" }, router, others: [NEXT] });
    expect((await http("/n.Notes/Wipe", { body: {} })).status).toBe(404);
    expect(sent).toEqual([]);
  });
});

test.each([
  ["a prefix", { method: "/v1/" }],
  ["the fallback", { method: "/" }],
  ["a door of its own", { method: DELETE }],
])("a guard on %s does not replace the method's stricter one", async (_, { method }) => {
  const admin = "a".repeat(32);
  const only = (...consumers) => [{ name: "authorize", props: { consumers } }];
  const plugins = [{ name: "key_auth", props: { keys: { app: KEY[1], admin } } }];
  const proxy = await proxyWith({
    ...withMethods({ [DELETE]: { plugins: only("admin") } }, { plugins }),
    router: [to(method, { plugins: only("app", "admin") })],
  });
  expect(await statusesAt(proxy, DELETE_DOORS, { headers: KEY })).toEqual([403]);
  expect(await statusesAt(proxy, DELETE_DOORS, { headers: [KEY[0], admin] })).toEqual([200]);
});

test("a method's disabled entry draws a warning if a wider one still runs", async () => {
  const methods = { [GET]: { plugins: [{ name: "key_auth", disable: true }] } };
  const { warnings } = await proxyWith(withMethods(methods, { plugins: [keyAuth()] }));
  expect(warnings).toEqual([expect.stringContaining("use skip_plugins on the method")]);
});

test.each([
  [{ client: { ...NOTES, hidden_field: ["n.Note.text"] } }, 'did you mean "hidden_fields"'],
  [{ router: [to("/", { plugin: [keyAuth()] })] }, 'did you mean "plugins"'],
  [{ listener: { plugins: [keyAuth()] } }, "it belongs at the top of the file"],
  [{ methods: { [GET]: { hidden: true } } }, "it belongs on a client"],
  [{ plugins: [{ name: "cors", allow_origins: ["a.example"] }] }, "settings go under props"],
])("%j, which would leave something open, is an error only under profile: public", async (options, fix) => {
  expect((await proxyWith(options)).warnings).toEqual([expect.stringContaining(fix)]);
  await expect(proxyWith({ ...options, listener: { ...options.listener, profile: "public" } })).rejects.toThrow(fix);
});

test("other unknown keys stay warnings under profile: public", async () => {
  const { warnings } = await proxyWith({ listener: { profile: "public", timeot: 1 } });
  expect(warnings).toEqual([expect.stringContaining('did you mean "timeout"')]);
});

test("a restricted method is hidden from a public listener alone", async () => {
  const doors = [
    ["/n.Notes/Wipe", "POST"],
    ["/v1/wipe", "POST"],
  ];
  expect(await statusesAt(await proxyWith(), doors)).toEqual([200]);
  for (const router of [[], [to("/")]])
    expect(await statusesAt(await proxyWith({ listener: { profile: "public" }, router }), doors)).toEqual([404]);
});

test.each([
  [{ expose: ["n.*", "!n.Notes/W*", "!Notes.Delete"] }, [GET, "/api/get", "/v1/notes/{id}", "/n.Notes/Put"]],
  [{ expose: ["n.Notes/Get"], expose_as: ["rest"] }, ["/v1/notes/{id}"]],
  [{ expose: ["*/Get"], expose_as: ["path", "alias"] }, [GET, "/api/get"]],
])("%j makes just its routes", async (keys, labels) => {
  const { plan } = await proxyWith({ client: { ...NOTES, ...keys } });
  expect(plan.router.routes.map(({ label }) => label)).toEqual(labels);
});

test.each([
  [{ expose: ["*", "!n.Notes/Delet"] }, /nothing to leave out: .*did you mean "n.Notes\/Delete"/],
  [{ expose: ["!n.Notes/Delete"] }, /only leaves methods out; start the list with "\*"/],
  [{ methods: { "n.Note/*": { hidden: true } } }, /apply to nothing: .*did you mean "n.Notes\/\*"/],
  [{ methods: { "*": { hiden: true } } }, /the key "hiden" is unknown.*did you mean "hidden"/],
  [{ methods: { "*": { plugins: [{ name: "jtw" }] } } }, /the plugin "jtw" is unknown/],
  [{ methods: { "*": { skip_plugins: ["jtw"] } } }, /there is no plugin "jtw"/],
  [{ methods: { "*": { target_service: [{ service: "nope" }] } } }, /there is no client named "nope"/],
  [{ methods: { "*": { status: 404 } } }, /status: expected a whole number from 200 to 299/],
])("%j is an error, with its line and its fix", async (keys, message) => {
  const loading = proxyWith({ client: { ...NOTES, ...keys } });
  await expect(loading).rejects.toThrow(message);
  await expect(loading).rejects.toThrow(/gateway.yaml:\d+:\d+: /);
});

test("a method that expose leaves out, and that a wide route still serves, draws a warning", async () => {
  const client = { ...NOTES, expose: ["*", "!n.Notes/Delete"] };
  const [warning] = (await proxyWith({ client, router: [to("/")] })).warnings;
  expect(warning).toMatch(/^expose leaves out \/n.Notes\/Delete, but the route \/ still leads to it/);
  const hidden = { ...client, methods: { [DELETE]: { hidden: true } } };
  expect((await proxyWith({ client: hidden, router: [to("/")] })).warnings).toEqual([]);
});

describe("a wide route to a client with no policy", () => {
  const router = [to("/", { target_service: [{ service: "next" }] })];
  const twin = { ...NEXT, target: "ip://127.0.0.1:1" };
  const hiding = withMethods({ [DELETE]: { hidden: true } });
  const guarding = { [DELETE]: { plugins: [keyAuth()] } };

  test.each([
    ["hidden", hiding],
    ["guarded and not exposed", withMethods(guarding, { expose: ["n.Notes/Get"] })],
  ])("draws a warning if it takes a method that is %s to the same backend", async (_, policy) => {
    const { warnings } = await proxyWith({ ...policy, router, others: [twin] });
    expect(warnings).toEqual([expect.stringContaining(`takes ${DELETE} to "next", past the policy of "notes"`)]);
  });

  test("draws a warning if it takes only the method's alias", async () => {
    const aliases = [to("/api/", { target_service: [{ service: "next" }] })];
    const { warnings } = await proxyWith({ ...hiding, router: aliases, others: [twin] });
    expect(warnings).toEqual([expect.stringContaining(`takes ${DELETE} to "next", past the policy of "notes"`)]);
  });

  test.each([
    ["the backend is another", hiding, NEXT],
    ["the method's own route comes first", withMethods(guarding), twin],
  ])("draws none if %s", async (_, policy, next) => {
    expect((await proxyWith({ ...policy, router, others: [next] })).warnings).toEqual([]);
  });
});
