// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the files' own syntax for variables
import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { exportJWK, SignJWT } from "jose";
import { dump, load } from "js-yaml";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { serveConsole } from "../../support/console.ts";
import { folderWith } from "../../support/files.ts";
import { client, configText, demoBackend, exposed, PROBE, STREAMS, send } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { trpcClient, unusedPort } from "../../support/peers.ts";
import { eventually } from "../../support/upstream.ts";
import { overWebSocket, via } from "./rig.ts";

const VERDICTS = {
  alice: [200, { "x-user": "alice", "x-consumer": "alice", "x-other": "1" }],
  bob: [200, { "x-user": "bob", "x-consumer": "bob" }],
  nameless: [204, {}],
  fresh: [200, { "cache-control": "no-store" }],
  banned: [403, { "content-type": "text/plain" }, "banned"],
  huge: [401, { "www-authenticate": "Basic" }, "x".repeat(100_000)],
  stranger: [302, { location: "https://id.example/login", "set-cookie": ["a=1", "b=2; HttpOnly"] }],
  broken: [500, {}],
};
const asked = [];
const service = await httpBackend(({ headers, socket }, response) => {
  asked.push({ ...headers, port: socket.remotePort });
  const [status, sent, body] = VERDICTS[headers.authorization ?? "stranger"] ?? [];
  if (status !== undefined) response.writeHead(status, sent).end(body);
}, afterAll);
const pair = generateKeyPairSync("ec", { namedCurve: "P-256" });
const keySet = JSON.stringify({ keys: [{ ...(await exportJWK(pair.publicKey)), kid: "one" }] });
const fetches = { "/up": 0, "/down": 0 };
const issuer = await httpBackend(({ url }, response) => {
  response.writeHead(fetches[url]++ === 0 && url === "/up" ? 200 : 429).end(keySet);
}, afterAll);
const [web, backend] = [await httpBackend(undefined, afterAll), await demoBackend("trpc", afterAll)];

const external = { url: `http://127.0.0.1:${service.port}/check`, upstream_headers: ["x-user"] };
const tokens = (path) => ({
  issuer: "i",
  audience: "a",
  algorithms: "ES256",
  jwks_url: `http://127.0.0.1:${issuer.port}${path}`,
});
const [FROM_VARIABLE, FROM_FILE] = ["0123456789abcdef #Zq8", "*Zq8: 'in' \"a\" file, {too}"];
const config = load(
  configText({
    listeners: [{}, { protocol: "trpc" }, { profile: "public" }],
    client: [
      client("web", "fasthttp", web.port),
      client("rpc", "trpc", backend.port, { ...exposed, plugins: [{ name: "ext_auth", props: external }] }),
    ],
    router: [
      via("/ext/", "web", "ext_auth", { ...external, timeout: 300 }, { report_method: true }),
      via("/cached/", "web", "ext_auth", { ...external, cache: "1m" }),
      via("/gone", "web", "ext_auth", { url: `http://127.0.0.1:${await unusedPort()}` }),
      via(
        "/alice",
        "web",
        "",
        {},
        {
          plugins: [
            { name: "ext_auth", props: external },
            { name: "authorize", props: { consumers: "alice" } },
          ],
        },
      ),
      via("/up", "web", "jwt", { ...tokens("/up"), jwks_refresh: "1s" }),
      via("/down", "web", "jwt", tokens("/down")),
      via(
        "/key",
        "web",
        "key_auth",
        { keys: { env: "${KEY}", file: "${file:secret}" }, keys_file: "keys.yaml" },
        {
          rule: { conditions: [{ key: "a", val: "${file:secret}", oper: "!=" }], expression: "0" },
        },
      ),
    ],
  }),
);
const files = { secret: `${FROM_FILE}\n`, "keys.yaml": "old: old-old-old-old-old" };
const folder = folderWith({ "gateway.yaml": dump(config), ...files });
const start = (whenDone, ...more) =>
  serveConsole(["--conf", "gateway.yaml", ...more], {
    cwd: folder,
    env: { ...process.env, KEY: FROM_VARIABLE },
    whenDone,
  });
const gateway = await start(afterAll);
const [, trpcPort, publicPort] = gateway.ports;
const as = (authorization, more) => ({ headers: { authorization, ...more } });

describe("ext_auth", () => {
  test("tells the service of the call, and the backend of the verdict, and a caller forges neither", async () => {
    const forged = {
      "x-user": "root",
      x_user: "root",
      "x-forwarded-uri": "/",
      "x-forwarded-for": "192.0.2.1",
      "x-rpc-method": "/a",
    };
    const { json } = await gateway.send("/ext/a%20b?c=d", { method: "DELETE", ...as("alice", forged) });
    const { port, host, connection, ...told } = asked.at(-1);
    expect(told).toEqual({
      ...{ authorization: "alice", "x-forwarded-method": "DELETE", "x-forwarded-uri": "/ext/a%20b?c=d" },
      ...{
        "x-forwarded-host": `127.0.0.1:${gateway.port}`,
        "x-forwarded-proto": "http",
        "x-forwarded-for": "127.0.0.1",
      },
    });
    expect([json.headers["x-user"], json.headers.x_user, json.headers["x-other"]]).toEqual([
      "alice",
      undefined,
      undefined,
    ]);
    expect((await gateway.send("/ext/", as("nameless", forged))).json.headers).not.toHaveProperty("x-user");
    expect(asked.at(-1).port).toBe(port);
  });

  test.each([
    ["banned", { status: 403, text: "banned", headers: { "content-type": "text/plain" } }],
    ["huge", { status: 401, json: { code: 41 }, headers: { "www-authenticate": "Basic" } }],
    [
      "stranger",
      { status: 302, headers: { location: "https://id.example/login", "set-cookie": ["a=1", "b=2; HttpOnly"] } },
    ],
    ["broken", { status: 503 }],
  ])("passes on its answer to %s", async (who, expected) => {
    expect(await gateway.send("/ext/", as(who))).toMatchObject(expected);
    expect(await send(publicPort, `${PROBE}/Echo`, { body: {}, ...as(who) })).toMatchObject(expected);
  });

  test("no answer is 503", async () =>
    expect([(await gateway.send("/ext/", as("silent"))).status, (await gateway.send("/gone")).status]).toEqual([
      503, 503,
    ]));

  test("RPC callers are refused in their own protocols", async () => {
    const connect = (who) =>
      gateway.send(`${PROBE}/Echo`, { body: {}, ...as(who, { "connect-protocol-version": "1" }) });
    expect(await connect("stranger")).toMatchObject({
      json: { code: "unauthenticated" },
      headers: { location: "https://id.example/login" },
    });
    expect(asked.at(-1)["x-rpc-method"]).toBe(`${PROBE}/Echo`);
    expect((await connect("banned")).json.code).toBe("permission_denied");
    const framed = { body: Buffer.alloc(5), ...as("banned", { "content-type": "application/grpc-web+proto" }) };
    const { headers, text } = await gateway.send(`${PROBE}/Echo`, framed);
    expect(headers["grpc-status"] ?? /grpc-status: ?(\d+)/.exec(text)[1]).toBe("7");
    expect(await overWebSocket(gateway.port, `${STREAMS}/Count`, as("banned"))).toBe(403);
    await expect(trpcClient(trpcPort)(`${PROBE}/Echo`, "")).rejects.toMatchObject({ code: 41 });
  });

  test("a cached verdict serves only the same question", async () => {
    const before = asked.length;
    const users = [];
    for (const [path, who] of [
      ["a", "alice"],
      ["a", "alice"],
      ["a", "bob"],
      ["b", "alice"],
      ["a", "fresh"],
      ["a", "fresh"],
    ])
      users.push((await gateway.send(`/cached/${path}`, as(who))).json.headers["x-user"]);
    expect([users, asked.length - before]).toEqual([["alice", "alice", "bob", "alice", undefined, undefined], 5]);
    expect((await gateway.send("/cached/a", as("banned"))).status).toBe(403);
  });

  test("names the consumer for authorize", async () => {
    const statusOf = async (who) => (await gateway.send("/alice", as(who, { "x-consumer": "alice" }))).status;
    expect([await statusOf("alice"), await statusOf("bob"), await statusOf("nameless")]).toEqual([200, 403, 403]);
  });
});

test("tokens with unknown key ids cause no flood of fetches while the issuer fails", async () => {
  const bearer = async (kid) =>
    as(
      `Bearer ${await new SignJWT({ iss: "i", aud: "a", exp: 4e9 }).setProtectedHeader({ alg: "ES256", kid }).sign(pair.privateKey)}`,
    );
  expect((await gateway.send("/up", await bearer("one"))).status).toBe(200);
  const started = performance.now();
  for (let kid = 0; kid < 200; kid++) expect((await gateway.send("/down", await bearer(`k${kid}`))).status).toBe(503);
  await eventually(async () => expect((await gateway.send("/up", await bearer("new"))).status).toBe(503));
  for (let kid = 0; kid < 30; kid++) await gateway.send("/up", await bearer(`k${kid}`));
  expect(fetches["/down"]).toBe(1);
  expect(fetches["/up"]).toBeLessThanOrEqual(2 + (performance.now() - started) / 1000);
  expect((await gateway.send("/up", await bearer("one"))).status).toBe(200);
});

test("a public listener refuses Connect's GET of a method that is not safe, but takes a WebSocket", async () => {
  const { status, headers } = await send(
    publicPort,
    `${PROBE}/Echo?connect=v1&encoding=json&message=%7B%7D`,
    as("alice"),
  );
  expect([status, headers.allow]).toEqual([405, "POST, PUT, PATCH, DELETE"]);
  const frame = '{"text":"a"}';
  expect(await overWebSocket(publicPort, `${PROBE}/Echo`, { frame, ...as("alice") })).toContain('"a"');
  expect(await overWebSocket(publicPort, `${PROBE}/Echo`, { origin: "https://evil.example", ...as("alice") })).toBe(
    403,
  );
});

test("no page of the admin port shows a secret", async () => {
  const pages = [await gateway.rows(), (await gateway.ask("explain", { url: "/key", headers: [] })).json];
  pages.push((await send(gateway.adminPort, "/cmds/config")).json, gateway.lines);
  expect(JSON.stringify(pages)).toContain("${file:secret}");
  expect(JSON.stringify(pages)).not.toMatch(/zq8/i);
});

test("workers take keys from variables and files, and reload when a file changes", async () => {
  const pool = await start(onTestFinished, "--workers", "2");
  const statusesOf = (key) =>
    Promise.all([1, 2, 3, 4].map(async () => (await pool.send("/key", { headers: { "x-api-key": key } })).status));
  const expectAll = async (key, status) => expect(await statusesOf(key)).toEqual(Array(4).fill(status));
  for (const key of [FROM_VARIABLE, FROM_FILE, "old-old-old-old-old"]) await expectAll(key, 200);
  await expectAll("0123456789abcdef", 401);
  writeFileSync(join(folder, "keys.yaml"), "new: new-new-new-new-new");
  await eventually(() => expectAll("new-new-new-new-new", 200));
  writeFileSync(join(folder, "secret"), "rotated-rotated-rotated");
  await eventually(() => expectAll("rotated-rotated-rotated", 200));
  for (const key of [FROM_FILE, "old-old-old-old-old"]) await expectAll(key, 401);
});
