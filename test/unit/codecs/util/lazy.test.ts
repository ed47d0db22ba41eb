import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { lazy, lazyPackage } from "../../../../codecs/util/lazy.ts";
import { folderWith } from "../../../support/files.ts";

test("a load that was rejected is made again, and one that succeeded is kept", async () => {
  const load = vi.fn().mockRejectedValueOnce(new Error("no files left")).mockResolvedValue("loaded");
  const get = lazy(load);
  await expect(get()).rejects.toThrow("no files left");
  expect([await get(), await get(), load.mock.calls.length]).toEqual(["loaded", "loaded", 2]);
});

test("a package that failed to load is read again", () => {
  const file = join(folderWith({ "package.cjs": 'throw new Error("no files left");' }), "package.cjs");
  const get = lazyPackage(file);
  expect(get).toThrow("no files left");
  writeFileSync(file, "exports.isLoaded = true;");
  expect(get()).toEqual({ isLoaded: true });
});
