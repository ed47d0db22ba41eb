import { renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { Inputs } from "../../../../src/files/inputs.ts";
import { FileWatcher } from "../../../../src/server/file-watcher.ts";
import { folderWith } from "../../../support/files.ts";

test("a link that is swapped during a load is seen, though its new file is older than the load", async () => {
  const folder = folderWith({ one: "1", two: "2" });
  const link = join(folder, "link");
  symlinkSync("one", link);
  const inputs = new Inputs();
  inputs.bytes(link);
  symlinkSync("two", `${link}.next`);
  renameSync(`${link}.next`, link);
  const onChange = vi.fn();
  const watcher = new FileWatcher(onChange);
  onTestFinished(() => watcher.stop());
  watcher.watch({ paths: new Set([link]), stamps: inputs.stamps, since: Date.now() + 60_000 });
  await expect.poll(() => onChange.mock.calls.length, { timeout: 10_000 }).toBe(1);
});
