// What holds for every plugin that ships, each set up so that it lets these calls pass.
import { SignJWT } from "jose";
import { afterAll, describe, expect, test } from "vitest";
import { EDGE_PLUGINS } from "../../../src/plugins/builtin/edge/index.ts";
import { BUNDLED_PLUGINS } from "../../../src/plugins/builtin/trpc-gateway/index.ts";
import { ROOT } from "../../support/files.ts";
import { PATHS } from "../../support/fleet-backends.ts";
import { CALLERS } from "../../support/fleet-callers.ts";
import { client, demoBackend, exposed, PROBE, route, serveConfig } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { unusedPort } from "../../support/peers.ts";
import { checked } from "./rig.ts";

const SECRET = "0123456789abcdef0123456789abcdef";
const authService = await httpBackend((_, response) => response.end(), afterAll);
const PROPS = {
  accesslog: { field_list: [{ user: "uid" }] },
  authorize: { consumers: ["alice"] },
  batch_request: {
    code_path: "count",
    request_list: [
      { method: "/item", code_path: "count", success_code: 1, source_date_path: "text", target_data_path: "text" },
    ],
    success_code: 1,
  },
  canaryrouter: { scale: 100 },
  cors: { allow_origins: ["shop.example"] },
  demo: {},
  devenv: { env_list: [{ request_domain: "alice", env_name: "test" }] },
  ext_auth: { url: `http://127.0.0.1:${authService.port}/check` },
  ip_restriction: { allow: ["127.0.0.1"] },
  jwt: { issuer: "a", audience: "b", algorithms: "HS256", secret: SECRET },
  key_auth: { keys: { alice: SECRET } },
  logreplay: { scale: 100, pass_through_response: true },
  metarouter: { meta_key_list: ["uid"] },
  mocking: { response_example: "{}", scale: 50, hash_key: "absent" },
  polaris_limiter: { limit: 1e6, labels: ["text"], parse_json_body: true },
  rate_limit: { limit: 1e6 },
  redirect: { regex_uri: ["^/old$", "/new"] },
  request_transformer: { add_headers: ["x-a:1"], rename_body: ["absent:text"] },
  response_transformer: { add_headers: [{ keys: ["x-a:1"] }], remove_json: [{ keys: ["absent"] }] },
  routercheck: undefined,
  setrouter: { set_name: "a.b.c" },
  traceid: undefined,
  trpcerr2body: {},
};
/** They answer every call themselves. */
const ANSWERING = ["batch_request", "routercheck"];
const PLUGINS = [...BUNDLED_PLUGINS, ...EDGE_PLUGINS];
const NAMES = PLUGINS.map(({ name }) => name);
const GUARDS = PLUGINS.filter(({ guards }) => guards).map(({ name }) => name);
const token = await new SignJWT({ iss: "a", aud: "b" })
  .setProtectedHeader({ alg: "HS256" })
  .setExpirationTime("1h")
  .sign(Buffer.from(SECRET));
const keys = { authorization: `Bearer ${token}`, "x-api-key": SECRET };

const [backend, dead] = [await demoBackend("trpc", afterAll), await unusedPort()];
const web = await httpBackend(
  (request, response) => request.pipe(response.setHeader("content-type", "image/png")),
  afterAll,
);
/** `authorize` needs a plugin before it that says who is calling. */
const entriesOf = (name, more) => [
  ...(name === "authorize" ? [{ name: "key_auth", props: PROPS.key_auth }] : []),
  { name, props: more ? { ...PROPS[name], ...more } : PROPS[name] },
];
const routesOf = (name) => {
  // The routes lead to the same methods, each without the others' guards, and that is meant.
  const skip_plugins = GUARDS.filter((guard) => !entriesOf(name).some((entry) => entry.name === guard));
  const keys = { plugins: [{ name: "a" }, ...entriesOf(name)], skip_plugins };
  // A filter of JSON refuses a stream, whose messages it cannot edit.
  const forStreams =
    name === "response_transformer" ? { plugins: [{ name: "a" }, ...entriesOf(name, { remove_json: [] })] } : {};
  const only = { conditions: [{ key: "x-case", val: name, oper: "==" }], expression: "0" };
  return [
    ...Object.entries(PATHS).map(([kind, path]) =>
      route(path, "rpc", { ...keys, ...(/server|bidi/.test(kind) && forStreams), rule: only }),
    ),
    route(`/${name}/fail`, "rpc", { ...keys, rewrite: `${PROBE}/Fail` }),
    route(`/${name}/down`, "down", keys),
    route(`/${name}/web`, "web", keys),
  ];
};
const gateway = await serveConfig(
  {
    listeners: [{}, { protocol: "trpc" }],
    modules: [`${ROOT}/test/e2e/plugins/probes.js`],
    client: [
      client("rpc", "trpc", backend.port, { proto: exposed.proto, disable_servicerouter: true }),
      client("web", "fasthttp", web.port),
      client("down", "fasthttp", dead),
    ],
    router: [...NAMES.flatMap(routesOf), route("/item", "rpc", { rewrite: `${PROBE}/Echo`, skip_plugins: GUARDS })],
  },
  { whenDone: afterAll },
);
const [port, trpcPort] = gateway.ports;

test("the suite covers every plugin, and they load without a warning", () => {
  expect(NAMES.toSorted()).toEqual(Object.keys(PROPS));
  expect(gateway.logs().filter(({ msg }) => msg.includes("gateway.yaml:"))).toEqual([]);
});

test("every prop refuses a value of a wrong kind at its line, and an unknown one draws a warning", async () => {
  const shapes = PLUGINS.flatMap(({ name, props }) => (props ? [[name, props.shape]] : []));
  const known = shapes.flatMap(([name, shape]) =>
    // A prop that takes anything is one of those that are accepted and ignored.
    Object.keys(shape).flatMap((key) => (shape[key].safeParse(Symbol()).success ? [] : [[name, key]])),
  );
  const withProps = (name, more) => [name, undefined, { plugins: entriesOf(name, more) }];
  const wrong = await checked(known.map(([name, key]) => withProps(name, { [key]: [[["x"]]] })));
  expect([wrong.code, ...wrong.lines]).toEqual([
    1,
    ...known.map(([, key]) => expect.stringContaining(`${key}: expected`)),
  ]);
  const unknown = await checked(shapes.map(([name]) => withProps(name, { unheard_of: 1 })));
  expect([unknown.code, ...unknown.lines]).toEqual([
    0,
    ...shapes.map(() => expect.stringContaining('"unheard_of" is unknown')),
  ]);
});

describe.each(NAMES)("%s", (name) => {
  const passes = !ANSWERING.includes(name);
  const credentials = name === "cors" ? { ...keys, origin: "https://shop.example" } : keys;
  const send = (path, { headers, ...request } = {}) =>
    gateway.send(`/${name}/${path}`, { ...request, headers: { ...credentials, ...headers } });

  test("serves every kind of caller, with every kind of call", async () => {
    for (const [caller, [call, kinds]] of Object.entries(CALLERS)) {
      // Their answers are one message, and come before a WebSocket opens.
      if (!passes && /WebSocket|SSE/.test(caller)) continue;
      for (const kind of passes ? kinds : ["unary"]) {
        const notes = [{ text: "hi", count: 1 }];
        const { signal } = new AbortController();
        const got = await call({ port, trpcPort, path: PATHS[kind], notes, id: name, headers: credentials, signal });
        if (name === "routercheck") expect(got.status, caller).toBe("OK");
        else expect(got, `${caller}, ${kind}`).toEqual({ notes, status: "OK" });
      }
    }
  });

  if (passes) {
    test("leaves a failure its status and code", async () => {
      const [failed, down] = [await send("fail", { body: { code: 10_001 } }), await send("down")];
      expect([failed.status, failed.headers["trpc-func-ret"], down.status, down.headers["trpc-ret"]]).toEqual([
        500,
        "10001",
        503,
        "111",
      ]);
    });

    test("leaves a body that is not its business as it is", async () => {
      const body = Buffer.from(Array.from({ length: 50_000 }, (_, index) => index % 256));
      const { bytes, headers } = await send("web", { body, headers: { "content-type": "image/png" } });
      expect([bytes.equals(body), headers["content-type"]]).toEqual([true, "image/png"]);
    });
  }

  test("takes a malformed request as the caller's fault, and is passed on the way back", async () => {
    const odd = {
      cookie: "=;%;uid",
      "trpc-trans-info": "{",
      uid: "\xff",
      authorization: "Bearer .",
      "accept-encoding": ";,",
    };
    for (const type of ["application/json", "application/x-www-form-urlencoded", "multipart/form-data", ";"]) {
      const { status, headers } = await send("web?%&uid=%ff&=", {
        body: Buffer.from('{"\xff%', "latin1"),
        headers: { ...odd, "content-type": type },
      });
      expect([status, headers["x-trail"]], type).toEqual([
        expect.toBeOneOf(name === "batch_request" ? [503] : [200, 400, 401]),
        "a",
      ]);
    }
  });
});
