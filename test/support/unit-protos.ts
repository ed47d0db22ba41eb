// The build gathers the built-in .proto files into dist/. Unit tests need no build, so they gather their own.
import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { collectProtos } from "../../scripts/collect-protos.ts";

export function setup(project) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "trpc-bridge-proto-")));
  collectProtos(folder);
  project.provide("protoFolder", folder);
  return () => rmSync(folder, { recursive: true, force: true });
}
