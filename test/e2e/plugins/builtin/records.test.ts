import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { folderWith } from "../../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, serveConfig } from "../../../support/gateway.ts";
import { httpBackend, mirror } from "../../../support/http-backend.ts";
import { trpcClient } from "../../../support/peers.ts";
import { eventually, logged } from "../../../support/upstream.ts";
import { via } from "../rig.ts";

const TRACE_ID = "0af7651916cd43dd8448eb211c80319c";
const traced = (flags) => ({ traceparent: `00-${TRACE_ID}-b7ad6b7169203331-${flags}` });
const web = await httpBackend(mirror("web"), afterAll);
const collector = await httpBackend(
  (request, response) => request.resume().on("end", () => response.end("{}")),
  afterAll,
);
const backend = await demoBackend("trpc", afterAll);
const file = join(folderWith(), "access.log");
const accesslog = { name: "accesslog", props: { field_list: [{ user: "uid" }] } };
const config = {
  global: { local_ip: "10.1.2.3" },
  client: [
    client("web", "fasthttp", web.port),
    client("rpc", "trpc", backend.port, { ...exposed, plugins: [accesslog, { name: "traceid" }] }),
  ],
  router: [
    route("/old", "web", { id: "old", rewrite: "/new", plugins: [accesslog] }),
    route("/users/", "web", { report_method: true, plugins: [accesslog] }),
    route("/refused", "web", { plugins: [accesslog, { name: "ip_restriction", props: { deny: "127.0.0.1" } }] }),
    via("/demo", "web", "demo", { suid_name: "uid" }),
  ],
};
const service = ["http", "trpc"].map((protocol) => ({ protocol, ip: "127.0.0.1", port: 0 }));
const log = {
  default: [{ writer: "console", formatter: "json", formatter_config: { message_key: "msg", level_key: "level" } }],
  accesslog: [{ writer: "file", level: "info", formatter: "json", writer_config: { filename: file } }],
};
const gateway = await serveConfig(
  { ...config, server: { service, tracing: { endpoint: `http://127.0.0.1:${collector.port}` } }, plugins: { log } },
  { whenDone: afterAll },
);
const recordOf = (user) =>
  eventually(() => {
    const records = readFileSync(file, "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
      .filter((record) => record.user === user);
    expect(records).toHaveLength(1);
    return records[0];
  });

describe("accesslog", () => {
  test("writes its fields in order, to its own log", async () => {
    const user = 'a"\n{';
    const headers = {
      host: "shop.example",
      "user-agent": "ua",
      referer: "r",
      "x-forwarded-for": "10.9.9.9",
      ...traced("01"),
    };
    await gateway.send(`/old?uid=${encodeURIComponent(user)}`, { headers });
    const fields = {
      path: "/old",
      upstream_path: "/new",
      router_id: "old",
      err_no: "0",
      err_msg: "",
      local_ip: "10.1.2.3",
      upstream_service: "web",
      upstream_protocol: "fasthttp",
      upstream_addr: `127.0.0.1:${web.port}`,
      upstream_status: "200",
      upstream_response_time: expect.any(Number),
      remote_addr: "127.0.0.1",
      traceid: TRACE_ID,
      user_agent: "ua",
      host: "shop.example",
      referer: "r",
      server_protocol: "HTTP/1.1",
      user,
    };
    const record = await recordOf(user);
    expect(Object.entries(record).filter(([key]) => key in fields)).toEqual(Object.entries(fields));
    expect([Object.values(record), logged(gateway, "accesslog")]).toEqual([expect.arrayContaining(["accesslog"]), []]);
  });

  test("gives the route's method under report_method, and reads a form", async () => {
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    expect((await gateway.send("/users/7", { body: "uid=form", headers })).json.body).toBe("uid=form");
    expect(await recordOf("form")).toMatchObject({ path: "/users/", upstream_path: "/users/7" });
  });

  test("has the true status of a call that a later plugin refused", async () => {
    await gateway.send("/refused?uid=refused");
    expect(await recordOf("refused")).toMatchObject({ upstream_status: "403", err_no: "41", upstream_addr: "" });
  });

  test("has an RPC caller's failure", async () => {
    const options = { serialization: 2, metadata: new Map([["uid", Buffer.from("rpc")]]) };
    await expect(
      trpcClient(gateway.ports[1])(`${PROBE}/Fail`, '{"code":10001,"message":"no"}', options),
    ).rejects.toThrow("no");
    expect(await recordOf("rpc")).toMatchObject({
      err_no: "10001",
      err_msg: "no",
      upstream_path: "",
      server_protocol: "trpc",
    });
  });

  test("writes to the gateway's log if it has none, where there is no trace either", async () => {
    const plain = await serveConfig(config);
    expect((await plain.send(`${PROBE}/Echo`, { headers: traced("01") })).headers).not.toHaveProperty(
      "x-galileo-trace-id",
    );
    await eventually(() =>
      expect(logged(plain, "accesslog")).toMatchObject([{ level: "info", path: `${PROBE}/Echo` }]),
    );
  });
});

test.each([
  ["Echo", "01", TRACE_ID],
  ["Fail?code=10001", "01", TRACE_ID],
  ["Echo", "00", undefined],
])("traceid gives %s with the flags %s the id %s", async (method, flags, id) => {
  expect((await gateway.send(`${PROBE}/${method}`, { headers: traced(flags) })).headers["x-galileo-trace-id"]).toBe(id);
});

test("demo logs, and changes nothing", async () => {
  expect((await gateway.send("/demo", { body: "a" })).json).toMatchObject({ url: "/demo", body: "a" });
  await eventually(() => expect(logged(gateway, "demo")).toMatchObject([{ suid_name: "uid", status: 200 }]));
});
