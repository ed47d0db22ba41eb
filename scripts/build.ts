import { execSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { collectProtos } from "./collect-protos.ts";

rmSync("dist", { recursive: true, force: true });
execSync("tsc --project tsconfig.build.json", { stdio: "inherit" });
chmodSync("dist/src/cli/main.js", 0o755);
collectProtos("dist/proto");
