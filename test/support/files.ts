import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const DEMO_PROTOS = join(ROOT, "proto/demo");

export const dataPath = (name) => join(ROOT, "test/data", name);
export const readData = (name) => readFileSync(dataPath(name));

export const NOTE = readData("note.json");
export const ORDER = readData("order.json");

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "trpc-bridge-")));
const removeScratch = () => rmSync(scratch, { recursive: true, force: true });
process.on("exit", removeScratch);

/** Writes files into a new temporary folder, and returns the folder. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(scratch, "f"));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}
