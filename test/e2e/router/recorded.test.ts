import { afterAll, expect, test } from "vitest";
import { dataPath, readData } from "../../support/files.ts";
import { send } from "../../support/gateway.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";
import { BIN, startProcess } from "../../support/process.ts";

const cases = JSON.parse(readData("routing/cases.json"));
const env = { ...process.env, GATEWAY_PORT: "0" };
for (const name of ["a", "b", "c"])
  env[`${name.toUpperCase()}_PORT`] = (await httpBackend(mirror(name), afterAll)).port;
// The files set the level `fatal`, which would keep the port from us.
const args = [
  BIN,
  "-conf",
  dataPath("routing/trpc_go.yaml"),
  "-router",
  dataPath("routing/router.yaml"),
  "-log-level",
  "info",
];
const gateway = await startProcess(process.execPath, args, (lines) => lines.at(-1).includes("ready"), { env });
afterAll(() => gateway.stop());
const port = Number(/127\.0\.0\.1:(\d+)/.exec(gateway.lines.join())[1]);

test("tRPC-Gateway's files load with no warning, and it recorded 56 decisions", () => {
  expect([gateway.lines.filter((line) => line.includes("WARN")), cases.length]).toEqual([[], 56]);
});

test.each(cases)("$request.url $request.headers", async ({ request, expect: expected }) => {
  const { status, headers, json } = await send(port, request.url, {
    body: request.body,
    headers: { host: "gw.example.com", ...request.headers },
  });
  if (expected.service) expect(json).toMatchObject({ ...expected, body: request.body ?? "" });
  else expect({ status, trpcRet: Number(headers["trpc-ret"]) }).toEqual(expected);
});
