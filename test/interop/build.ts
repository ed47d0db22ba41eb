// Builds the real peers into .cache, once before the suite. It needs Go, a JDK and Maven.
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../support/files.ts";
import { buildPolaris } from "./polaris-server.ts";

export const BUILT = join(ROOT, ".cache/interop");
export const GO_MODULE = join(ROOT, "test/interop/go");

export function setup() {
  mkdirSync(BUILT, { recursive: true });
  const run = (command, args, cwd = ROOT) => execFileSync(command, args, { cwd, stdio: "inherit" });
  run("npx", [
    "buf",
    "build",
    "proto",
    "--path",
    "proto/demo/probe.proto",
    "--as-file-descriptor-set",
    "-o",
    join(BUILT, "probe.binpb"),
  ]);
  run(join(ROOT, "node_modules/.bin/buf"), ["generate"], join(GO_MODULE, "service"));
  run("go", ["build", "-o", `${BUILT}/`, ".", "./service", "tool"], GO_MODULE);
  run("go", ["build", "-o", `${BUILT}/`, "./grpc-interop", "tool"], join(ROOT, "test/interop/suites"));
  buildPolaris();
  run(
    "mvn",
    ["--batch-mode", "--quiet", "dependency:build-classpath", `-Dmdep.outputFile=${join(BUILT, "classpath")}`],
    join(ROOT, "test/interop/java"),
  );
}
