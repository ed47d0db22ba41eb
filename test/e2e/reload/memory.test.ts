import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { launch } from "../../../src/admin/launch.ts";
import { DEMO_PROTOS, folderWith } from "../../support/files.ts";
import { client, demoBackend, PROBE, route, STREAMS, send } from "../../support/gateway.ts";
import { survivors, weakPartsOf } from "../../support/reload.ts";
import { textOf } from "../operations/rig.ts";

const protoOf = (edition) => `syntax = "proto3"; message M${edition} {}`;

async function start() {
  const { port } = await demoBackend("trpc");
  const text = textOf({
    server: { admin: { address: "127.0.0.1:0" } },
    plugins: [{ name: "rate_limit", props: { limit: 1000 } }, { name: "cors" }],
    client: [
      client("demo", "trpc", port, { proto: { paths: [DEMO_PROTOS] }, expose: true }),
      client("other", "trpc", port, { proto: { paths: ["other.proto"] } }),
    ],
    router: [route("/other", "other", { id: "other" })],
  });
  const folder = folderWith({ "gateway.yaml": text, "other.proto": protoOf(0) });
  const { gateway, adminAddress, close } = await launch({ conf: join(folder, "gateway.yaml") }, { logLevel: "fatal" });
  onTestFinished(close);
  let edition = 0;
  async function reload() {
    writeFileSync(join(folder, "other.proto"), protoOf(++edition));
    expect((await gateway.reload()).ok).toBe(true);
  }
  return { gateway, reload, port: gateway.addresses[0].port, adminPort: adminAddress.port };
}

test("nothing of a generation outlives its calls, not even of the first", async () => {
  const { gateway, reload, port, adminPort } = await start();
  for (let round = 0; round < 2; round++) {
    expect((await send(port, `${PROBE}/Echo`, { body: {} })).status).toBe(200);
    await send(port, "/other", { body: {} });
    for (const path of ["/metrics", "/console/api/routes"]) expect((await send(adminPort, path)).status).toBe(200);
    const parts = { ...weakPartsOf(gateway.plan), listener: new WeakRef(gateway.plan.listeners[0]) };
    await reload();
    expect(await survivors(parts)).toEqual([]);
  }
});

test("an open stream goes on after a reload, and keeps nothing of its generation that it does not use", async () => {
  const { gateway, reload, port } = await start();
  const headers = { "content-type": "application/x-ndjson" };
  const stream = request({ host: "127.0.0.1", port, path: `${STREAMS}/Chat`, method: "POST", headers, agent: false });
  stream.write('{"text":"before"}\n');
  const [response] = await once(stream, "response");
  expect(String(await once(response, "data"))).toContain("before");
  const parts = weakPartsOf(gateway.plan);
  await reload();
  const left = await survivors(parts);
  stream.end('{"text":"after"}\n');
  expect(String(await once(response, "data"))).toContain("after");
  expect(left).toEqual([]);
});
