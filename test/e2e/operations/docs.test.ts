import { exec } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { load } from "js-yaml";
import { expect, test } from "vitest";
import { filesIn } from "../../support/docs.ts";
import { DEMO_PROTOS, ROOT } from "../../support/files.ts";
import { demoBackend, PROBE } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { operate } from "./rig.ts";

const textOf = (page) => readFileSync(join(ROOT, "docs", page), "utf8");
const withPorts = (text, ports) => text.replace(/(?<=127\.0\.0\.1:)\d+/g, (port) => ports[port] ?? 0);

async function gatewayOf(page) {
  const ports = { 8000: (await demoBackend("trpc")).port, 4318: (await httpBackend()).port };
  const config = load(withPorts(filesIn(page)["gateway.yaml"], ports).replace("proto/demo", DEMO_PROTOS));
  const gateway = await operate(config);
  expect(gateway.logs().filter(({ level }) => level !== "info")).toEqual([]);
  return gateway;
}

test("the commands of admin.md work on its gateway, which has just the metrics that it lists", async () => {
  const gateway = await gatewayOf("admin.md");
  const script = withPorts(filesIn("admin.md")["try.sh"], { 8080: gateway.port, 9028: gateway.adminPort });
  const { stdout } = await promisify(exec)(script.replaceAll("curl", "curl --noproxy '*'"));
  expect(stdout).toMatch(/"text":"hi".*Echo",upstream="probe",code="0",fault="none"} 1\n.*"level":"debug"/);
  const [table] = /^\| Name \| Labels.*?\n\n/ms.exec(textOf("admin.md"));
  const listed = [...table.matchAll(/^\| (`.*?) \|/gm)].flatMap(([, names]) => names.match(/\w+/g));
  const served = (await gateway.metrics()).text.match(/(?<=^# TYPE trpc_bridge_)\w+/gm);
  expect(listed.sort()).toEqual(served.sort());
});

test("the gateway of operations.md serves, and has the metrics that its alerts read", async () => {
  const gateway = await gatewayOf("operations.md");
  expect((await gateway.send(`${PROBE}/Echo`, { body: {} })).status).toBe(200);
  const { samples } = await gateway.metrics();
  const read = textOf("operations.md").match(/(?<=trpc_bridge_)\w+/g);
  expect(samples.map(({ name }) => name)).toEqual(expect.arrayContaining(read));
});
