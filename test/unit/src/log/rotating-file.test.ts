import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { expect, onTestFinished, test, vi } from "vitest";
import { RotatingFile } from "../../../../src/log/rotating-file.ts";
import { folderWith } from "../../../support/files.ts";

const fileWith = (settings) => new RotatingFile(settings, expect.unreachable);

test("rolls by size at a line's end, keeps so many backups, and compresses them", async () => {
  const folder = folderWith();
  const file = fileWith({ log_path: folder, filename: "trpc.log", max_size: 1, max_backups: 2, compress: true });
  const line = (letter) => `${letter.repeat(1 << 20)}\n`;
  for (let rest = Buffer.from([..."abcd"].map(line).join("")); rest.length > 0; await sleep(5))
    rest = rest.subarray(await file.write(rest));
  const backup = expect.stringMatching(/^trpc\.log\.bk-\d{8}-\d{6}\.\d{5}\.gz$/);
  await expect.poll(() => readdirSync(folder).sort(), { timeout: 10_000 }).toEqual(["trpc.log", backup, backup]);
  const texts = readdirSync(folder)
    .sort()
    .slice(1)
    .map((name) => gunzipSync(readFileSync(join(folder, name))).toString());
  expect(texts.map((text, index) => text === line("bc"[index]))).toEqual([true, true]);
});

test("rolls by time", async () => {
  vi.useFakeTimers({ toFake: ["Date"], now: new Date(2026, 0, 31, 23, 59) });
  onTestFinished(() => vi.useRealTimers());
  const folder = folderWith();
  const file = fileWith({ log_path: folder, filename: "a.log", roll_type: "time", time_unit: "hour" });
  await file.write(Buffer.from("before\n"));
  vi.setSystemTime(new Date(2026, 1, 1, 0, 1));
  await file.write(Buffer.from("after\n"));
  const texts = ["a.log.2026013123", "a.log.2026020100"].map((name) => readFileSync(join(folder, name), "utf8"));
  expect(texts).toEqual(["before\n", "after\n"]);
});

test("a file that cannot be opened is tried again at the next write", async () => {
  const blocked = join(folderWith(), "logs");
  writeFileSync(blocked, "");
  const file = fileWith({ log_path: blocked });
  expect(() => file.openNow()).toThrow("EEXIST");
  await expect(file.write(Buffer.from("lost\n"))).rejects.toThrow("EEXIST");
  rmSync(blocked);
  await file.write(Buffer.from("kept\n"));
  expect(readFileSync(join(blocked, "trpc.log"), "utf8")).toBe("kept\n");
});
