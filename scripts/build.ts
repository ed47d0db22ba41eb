import { execSync } from "node:child_process";
import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { configurationJsonSchema } from "../src/config/json-schema.ts";
import { BUILT_IN_PLUGINS } from "../src/server/registry.ts";
import { bundleConsole } from "./bundle-console.ts";
import { bundleExecutable } from "./bundle-executable.ts";
import { collectProtos } from "./collect-protos.ts";

rmSync("dist", { recursive: true, force: true });
execSync("tsc --project tsconfig.build.json", { stdio: "inherit" });
await bundleExecutable("dist/src/cli/main.js");
chmodSync("dist/src/cli/main.js", 0o755);
// `generate client` copies this source into what it writes.
cpSync("src/generate/client", "dist/src/generate/client", { recursive: true });
dropSourceMaps("dist/src/generate/client/runtime");
collectProtos("dist/proto");
bundleConsole("dist/console");
writeFileSync("config/schema.json", `${JSON.stringify(configurationJsonSchema(BUILT_IN_PLUGINS), undefined, 2)}\n`);

/** The client's runtime is copied as text, and a generated client must not point at maps that it lacks. */
function dropSourceMaps(folder: string): void {
  for (const name of readdirSync(folder).filter((each) => each.endsWith(".js"))) {
    const path = join(folder, name);
    writeFileSync(path, readFileSync(path, "utf8").replace(/^\/\/# sourceMappingURL=.*/m, ""));
    rmSync(`${path}.map`);
  }
}
