// rate_limit on a real Redis Cluster, behind real sentinels, and over TLS.
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { createServer } from "node:tls";
import { Redis } from "ioredis";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { authority } from "../support/certificates.ts";
import { folderWith } from "../support/files.ts";
import { client, configText, route, run, serveConfig } from "../support/gateway.ts";
import { httpBackend } from "../support/http-backend.ts";
import { listening, unusedPort } from "../support/peers.ts";
import { startProcess } from "../support/process.ts";
import { logged } from "../support/upstream.ts";

const PASSWORD = "p@ss";
const USERS = 12;
const soon = (check) => vi.waitFor(check, { timeout: 40_000, interval: 200 });
const web = await httpBackend(undefined, afterAll);
const { ca, issue } = await authority("Redis");
const keys = await issue("localhost");
const certificates = folderWith({ ca, ...keys });
const env = { ...process.env, NODE_EXTRA_CA_CERTS: join(certificates, "ca") };
const TLS_LINES = [
  ...["port 0", "tls-auth-clients no", "tls-cluster yes", "tls-replication yes"],
  ...[
    ["ca-cert", "ca"],
    ["cert", "cert"],
    ["key", "key"],
  ].map(([key, file]) => `tls-${key}-file ${join(certificates, file)}`),
];

async function redisServer(lines, { isSecure = false, password = PASSWORD, args = [] } = {}) {
  const port = await unusedPort();
  const listen = isSecure ? [...TLS_LINES, `tls-port ${port}`] : [`port ${port}`];
  const cwd = folderWith({
    "redis.conf": [...listen, "bind 127.0.0.1", `requirepass ${password}`, ...lines].join("\n"),
  });
  const isReady = (printed) => /Ready to accept|\+monitor/.test(printed.at(-1));
  const running = await startProcess("redis-server", ["redis.conf", ...args], isReady, { cwd });
  const operator = new Redis(port, "127.0.0.1", { password, tls: isSecure ? { ca } : undefined }).on(
    "error",
    () => undefined,
  );
  onTestFinished(() => [operator.disconnect(), running.stop()]);
  const url = `${isSecure ? "rediss" : "redis"}://:${encodeURIComponent(PASSWORD)}@${isSecure ? "localhost" : "127.0.0.1"}:${port}`;
  return { ...running, port, url, operator };
}

const DATA_LINES = ['save ""', `masterauth ${PASSWORD}`, "repl-diskless-sync-delay 0"];

const configWith = (props) => ({
  client: [client("web", "fasthttp", web.port)],
  router: [
    route("/", "web", {
      plugins: [
        {
          name: "rate_limit",
          props: { limit: 2, per: "1h", by: "parameter:uid", redis_down: "deny", redis_timeout: "3s", ...props },
        },
      ],
    }),
  ],
});
const gatewayWith = (props) => serveConfig(configWith(props), { env });

let round = 0;
/** Some new users each call four times at once, through the gateways in turn, and two of those calls pass. */
async function expectSharedBudgets(gateways) {
  round++;
  const statusesOf = async (_, user) => {
    const call = async (index) => (await gateways[index % gateways.length].send(`/?uid=${round}-${user}`)).status;
    return (await Promise.all([0, 1, 2, 3].map(call))).sort().join();
  };
  const outcomes = new Set(await Promise.all(Array.from({ length: USERS }, statusesOf)));
  const logs = JSON.stringify(gateways.map((gateway) => logged(gateway, "Redis")));
  expect(outcomes, logs).toEqual(new Set(["200,200,429,429"]));
}

describe.each([
  ["plain", false],
  ["over TLS", true],
])("%s", (_, isSecure) => {
  test("a cluster is found from one node or from several, and followed when a primary freezes", async () => {
    const nodes = [];
    for (let index = 0; index < 4; index++) {
      const bus = await unusedPort();
      const lines = [...DATA_LINES, "cluster-enabled yes", `cluster-port ${bus}`, "cluster-node-timeout 2000"];
      nodes.push({ ...(await redisServer(lines, { isSecure })), bus });
    }
    const [first, , third, replica] = nodes;
    for (const [index, range] of [
      [0, 5000],
      [5001, 10_000],
      [10_001, 16_383],
    ].entries())
      await nodes[index].operator.cluster("ADDSLOTSRANGE", ...range);
    for (const { port, bus } of nodes.slice(1)) await first.operator.cluster("MEET", "127.0.0.1", port, bus);
    await soon(async () => replica.operator.cluster("REPLICATE", await third.operator.cluster("MYID")));
    for (const { operator } of nodes) {
      await soon(async () => expect(await operator.cluster("INFO")).toContain("cluster_state:ok"));
      await soon(async () => expect(await operator.cluster("NODES")).toContain("slave"));
    }
    await soon(async () => expect(await replica.operator.info("replication")).toContain("master_link_status:up"));

    const gateways = [await gatewayWith({ redis: first.url }), await gatewayWith({ redis: [third.url, first.url] })];
    await expectSharedBudgets(gateways);
    expect(gateways.flatMap((gateway) => logged(gateway, "cannot reach Redis"))).toEqual([]);
    third.child.kill("SIGSTOP");
    await soon(async () => expect(await replica.operator.info("replication")).toContain("role:master"));
    await soon(() => expectSharedBudgets(gateways));
    expect(await Promise.all(gateways.map((gateway) => gateway.stop("SIGTERM")))).toEqual([0, 0]);
  }, 120_000);

  test("sentinels name the primary, and then its successor", async () => {
    const primary = await redisServer(DATA_LINES, { isSecure });
    const replica = await redisServer([...DATA_LINES, `replicaof 127.0.0.1 ${primary.port}`], { isSecure });
    await soon(async () => expect(await replica.operator.info("replication")).toContain("master_link_status:up"));
    const watching = [
      `monitor main 127.0.0.1 ${primary.port} 1`,
      `auth-pass main ${PASSWORD}`,
      "down-after-milliseconds main 2000",
    ];
    const sentinel = await redisServer(
      watching.map((line) => `sentinel ${line}`),
      { isSecure, password: "own", args: ["--sentinel"] },
    );
    const absent = sentinel.url.replace(/\d+$/, await unusedPort());
    const props = { redis: [`${absent}/3`, sentinel.url], redis_sentinel: "main", redis_sentinel_password: "own" };
    const gateways = [await gatewayWith(props), await gatewayWith(props)];
    await expectSharedBudgets(gateways);
    expect(await primary.operator.info("keyspace")).toContain(`db3:keys=${USERS},`);
    await primary.stop();
    await soon(async () => expect(await replica.operator.info("replication")).toContain("role:master"));
    await soon(() => expectSharedBudgets(gateways));
    expect(gateways[0].lines.join()).not.toMatch(/p(@|%40)ss/);
    expect(await Promise.all(gateways.map((gateway) => gateway.stop("SIGTERM")))).toEqual([0, 0]);
  }, 120_000);
});

test("rediss:// sends the server's name, and checks the certificate", async () => {
  const redis = await redisServer(DATA_LINES);
  const terminator = createServer(keys, (near) => {
    const far = connect(redis.port, "127.0.0.1").on("error", () => near.destroy());
    near
      .on("error", () => far.destroy())
      .pipe(far)
      .pipe(near);
  });
  const greeted = once(terminator, "secureConnection");
  const props = { redis: `rediss://:${encodeURIComponent(PASSWORD)}@localhost:${(await listening(terminator)).port}` };
  await expectSharedBudgets([await gatewayWith(props)]);
  expect((await greeted)[0].servername).toBe("localhost");
  expect((await (await serveConfig(configWith(props))).send("/")).status).toBe(503);
});

test.each([
  [{ redis: ["redis://a", "rediss://b"] }, "must all be"],
  [{ redis: ["redis://a/2", "redis://b"] }, "only the database 0"],
  [{ redis_sentinel: "main" }, "expected a URL"],
  [{ redis: "redis://a", redis_sentinel_password: "x" }, "redis_sentinel: mymaster"],
])("%j is an error at load", async (props, cause) => {
  const conf = join(folderWith({ "gateway.yaml": configText(configWith(props)) }), "gateway.yaml");
  expect(await run(["check", "--conf", conf])).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
});
