import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { createGateway } from "../../../src/index.ts";
import { folderWith, ROOT } from "../../support/files.ts";
import { client, route, run, send, serveFlags } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { unusedPort } from "../../support/peers.ts";
import { eventually, logged } from "../../support/upstream.ts";
import { holdingBackend, operate, rawSocket, textOf } from "./rig.ts";

const OK = { errorcode: 0, message: "" };
const TOKEN = "s3cr3t-admin-token";
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const fileOf = (config) => join(folderWith({ "gateway.yaml": textOf(config) }), "gateway.yaml");

describe("commands", () => {
  test("each that /cmds lists answers, as tRPC-Go's do", async () => {
    const gateway = await operate({ ...(await holdingBackend()).config, listener: { name: "trpc.shop.Front" } });
    const { cmds } = (await gateway.admin("/cmds")).json;
    expect(cmds).toEqual(expect.arrayContaining(["/version", "/cmds/loglevel", "/cmds/config", "/is_healthy/"]));
    for (const path of cmds)
      expect([path, (await gateway.admin(path)).status]).toEqual([path, path === "/cmds/reload" ? 405 : 200]);
    const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
    expect((await gateway.admin("/version")).json).toEqual({ ...OK, version });
    expect((await gateway.admin("/cmds/is_precool/a.B")).json).toEqual({ ...OK, is_precool: "unknown" });
    expect(await gateway.admin("/is_healthy/trpc.shop.Front")).toMatchObject({ status: 200, text: "" });
    expect((await gateway.admin("/is_healthy/trpc.shop.Other")).status).toBe(404);
    expect(await gateway.admin("/cmds/nothing")).toMatchObject({ status: 404, json: { errorcode: 1 } });
  });

  test("the log's level is read and set", async () => {
    const backend = await holdingBackend();
    const gateway = await operate({ ...backend.config, router: [route("/only", "web")] });
    const put = async (body, query = "") =>
      (await gateway.admin(`/cmds/loglevel${query}`, { method: "PUT", body })).json;
    expect((await gateway.admin("/cmds/loglevel?logger=default&output=0")).json).toEqual({ ...OK, level: "info" });
    await gateway.send("/unlogged");
    expect(await put("value=debug")).toEqual({ ...OK, prelevel: "info", level: "debug" });
    await gateway.send("/logged");
    await gateway.told("no route matches /logged");
    expect(logged(gateway, "/unlogged")).toEqual([]);
    for (const [body, query, cause] of [
      ["value=loud", "", "expected one of debug"],
      ["value=info", "?output=1", "from 0 to 0"],
      ["value=info", "?logger=other", "only default"],
      [`value=${"x".repeat(5000)}`, "", "over the limit"],
    ])
      expect(await put(body, query)).toEqual({ errorcode: 1, message: expect.stringContaining(cause) });
  });

  test("a reload answers when it is in force, or says where the fault is", async () => {
    const { config } = await holdingBackend();
    const gateway = await operate(config);
    const reload = async () => (await gateway.admin("/cmds/reload", { method: "POST" })).json;
    gateway.save({ ...config, router: [route("/new", "web")] });
    expect(await reload()).toEqual(OK);
    expect((await gateway.send("/old")).status).toBe(404);
    gateway.save({ ...config, router: [route("/new", "wbe")] });
    expect(await reload()).toEqual({
      errorcode: 1,
      message: expect.stringMatching(/gateway.yaml:\d+:\d+; the log says why/),
    });
    expect((await gateway.send("/new")).status).toBe(200);
    const metrics = await gateway.metrics();
    expect(metrics.all("last_reload_ok")).toMatchObject([{ value: 0 }]);
    for (const result of ["ok", "error"]) expect(metrics.sum("reloads_total", { result })).toBeGreaterThan(0);
  });
});

test("no answer shows a secret", async () => {
  const backend = await holdingBackend();
  const collector = `http://user:s3cr3t@127.0.0.1:${backend.port}/v1/traces?key=s3cr3t`;
  const config = {
    server: {
      admin: { address: "127.0.0.1:0", token: TOKEN },
      tracing: { endpoint: collector, sample_ratio: 0, headers: { "x-team": "s3cr3t" } },
    },
    listener: { name: "$".concat("{FROM_OUTSIDE}") },
    client: [client("web", "fasthttp", backend.port, { password: "s3cr3t" })],
    router: [route("/", "web", { plugins: [{ name: "key_auth", props: { keys: { shop: "s3cr3t".repeat(6) } } }] })],
    plugins: { selector: { etcd: { address: `127.0.0.1:${backend.port}`, username: "me", password: "s3cr3t" } } },
  };
  const gateway = await operate(config, { env: { ...process.env, FROM_OUTSIDE: "s3cr3t" } });
  await gateway.send("/?key=s3cr3t", { headers: { "x-api-key": "s3cr3t" } });
  const ask = (path, method) => gateway.admin(path, { ...bearer(TOKEN), method });
  const { cmds } = (await ask("/cmds")).json;
  const everything = async () => {
    const answers = await Promise.all(cmds.map((path) => ask(path, path === "/cmds/reload" ? "POST" : "GET")));
    return answers.map(({ text }) => text).join();
  };
  expect((await ask("/cmds/config")).json.content).toMatchObject({
    server: { admin: { token: "***" }, service: [{ name: config.listener.name, protocol: "http" }] },
    client: [{ name: "web", password: "***" }],
  });
  expect(await everything()).not.toContain("s3cr3t");
  const text = readFileSync(gateway.file, "utf8");
  for (const broken of [`"${TOKEN}`, `[${TOKEN}]`, `*${TOKEN}`, `!${TOKEN} x`]) {
    gateway.save(text.replace(TOKEN, broken));
    expect(await everything()).not.toContain("s3cr3t");
  }
});

describe("access", () => {
  test("a token guards all but the health checks, and a reload changes it", async () => {
    const { config } = await holdingBackend();
    const withToken = (token) => ({ ...config, server: { admin: { address: "127.0.0.1:0", token } } });
    const gateway = await operate(withToken(TOKEN));
    const statusOf = async (...request) => (await gateway.admin(...request)).status;
    expect(await gateway.admin("/metrics")).toMatchObject({ status: 401, headers: { "www-authenticate": "Bearer" } });
    expect([await statusOf("/metrics", bearer("wrong")), await statusOf("/metrics", bearer(TOKEN))]).toEqual([
      401, 200,
    ]);
    expect([await statusOf("/ready"), await statusOf("/is_healthy/")]).toEqual([200, 200]);
    gateway.save(withToken("next"));
    await gateway.told("reloaded");
    expect([await statusOf("/version", bearer(TOKEN)), await statusOf("/version", bearer("next"))]).toEqual([401, 200]);
  });

  test("a web page cannot use it, by its origin or by a name of its own", async () => {
    const admin = { address: "127.0.0.1:0", hosts: ["Gateway.example"] };
    const gateway = await operate({ ...(await holdingBackend()).config, server: { admin } });
    for (const [headers, status] of [
      [{ origin: "https://shop.example" }, 403],
      [{ "sec-fetch-site": "cross-site", "sec-fetch-dest": "script" }, 403],
      [{ host: "shop.example" }, 403],
      [{ host: "gateway.example:9028", origin: "http://gateway.example:9028" }, 200],
      [{ host: "localhost" }, 200],
    ])
      expect([headers, (await gateway.admin("/version", { headers })).status]).toEqual([headers, status]);
  });

  test("off loopback it needs a token, from the file or the environment", async () => {
    const conf = fileOf({ ...(await holdingBackend()).config, server: { admin: { address: "0.0.0.0:9028" } } });
    expect(await run(["check", "--conf", conf])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/gateway.yaml:\d+.*needs a token/),
    });
    const env = { ...process.env, TRPC_BRIDGE_ADMIN_TOKEN: TOKEN };
    expect((await run(["check", "--conf", conf], { env })).code).toBe(0);
  });

  test("tRPC-Go's ip and port stay on loopback without a token, and never stop the gateway", async () => {
    const backend = await holdingBackend();
    const port = await unusedPort();
    const open = await operate({ ...backend.config, server: { admin: { ip: "0.0.0.0", port } } });
    expect(logged(open, "admin port open")).toMatchObject([{ admin: `127.0.0.1:${port}` }]);
    expect(logged(open, "the admin port stays on 127.0.0.1")).toHaveLength(1);
    const second = await operate({ ...backend.config, server: { admin: { port } } });
    expect(logged(second, "serves without its admin port")).toHaveLength(1);
    expect((await second.send("/")).status).toBe(200);
    const insistent = fileOf({ ...backend.config, server: { admin: { address: `127.0.0.1:${port}` } } });
    expect(await run(["--conf", insistent])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("another program has that port"),
    });
  });

  test("a request that does not arrive in read_timeout is dropped", async () => {
    const admin = { address: "127.0.0.1:0", read_timeout: 200 };
    const gateway = await operate({ ...(await holdingBackend()).config, server: { admin } });
    const raw = await rawSocket(gateway.adminPort);
    raw.socket.write("GET /version HTTP/1.1\r\n");
    await eventually(() => expect(raw.text).toMatch(/^HTTP\/1.1 408/));
  });
});

test("--admin opens it with no file", async () => {
  const gateway = await serveFlags(`http://127.0.0.1:${(await httpBackend()).port}`, ["--admin", "127.0.0.1:0"]);
  const port = Number(logged(gateway, "admin port open")[0].admin.split(":")[1]);
  expect((await send(port, "/cmds/config")).json).toEqual({ ...OK, content: {} });
});

test("createGateway opens it, and closes it", async () => {
  const conf = fileOf({ ...(await holdingBackend()).config, server: { admin: { address: "127.0.0.1:0" } } });
  const { adminAddress, close } = await createGateway({ conf, logLevel: "fatal" });
  onTestFinished(close);
  expect((await send(adminAddress.port, "/ready")).status).toBe(200);
  await close();
  await expect(send(adminAddress.port, "/ready")).rejects.toThrow("ECONNREFUSED");
});
