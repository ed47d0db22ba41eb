import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/files.ts";
import { BUILT, GO_MODULE } from "./build.ts";

test("the Connect conformance suite passes, but for its listed failures", { timeout: 900_000 }, () => {
  const suite = execFileSync("go", ["list", "-m", "-f", "{{.Dir}}", "connectrpc.com/conformance"], {
    cwd: GO_MODULE,
    encoding: "utf8",
  }).trim();
  const here = "test/interop/connect";
  const options = [
    "--mode",
    "server",
    "--conf",
    `${here}/features.yaml`,
    "--known-failing",
    `@${here}/known-failures.txt`,
    "--known-flaky",
    `@${here}/known-flaky.txt`,
    "--max-servers",
    "1",
    "--parallel",
    "4",
  ];
  const server = [
    process.execPath,
    "--import",
    "tsx",
    `${here}/server-under-test.ts`,
    join(BUILT, "referenceserver"),
    join(suite, "proto"),
  ];
  const { stdout, stderr, status } = spawnSync(join(BUILT, "connectconformance"), [...options, "--", ...server], {
    cwd: ROOT,
    encoding: "utf8",
    maxBuffer: 1 << 28,
  });
  const summary = stdout.slice(stdout.lastIndexOf("Total cases"));
  console.log(status === 0 ? summary : stdout + stderr);
  expect([status, Number(/(\d+) passed, 0 failed/.exec(summary)?.[1]) > 1000]).toEqual([0, true]);
});
