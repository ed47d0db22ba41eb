import { cpSync, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { runHere } from "../support/command.ts";
import { blocks, pages, textOf } from "../support/docs.ts";
import { folderWith, ROOT } from "../support/files.ts";
import { load } from "../support/schema.ts";

test.each(blocks("yaml"))("the YAML in $page passes check", async ({ code }) => {
  const cwd = folderWith({ "router.yaml": code });
  cpSync(join(ROOT, "proto"), join(cwd, "proto"), { recursive: true });
  expect(await runHere(["check", "--router", "router.yaml"], { cwd })).toMatchObject({ code: 0, stderr: "" });
});

test("so do the two files in config/", async () => {
  expect(
    await runHere(["check", "-conf", "config/trpc_go.yaml", "-router", "config/router.yaml"], { cwd: ROOT }),
  ).toMatchObject({ code: 0, stderr: "" });
});

test.each(blocks("proto"))("the proto in $page has its aliases", ({ code }) => {
  expect(load(folderWith({ "a.proto": code })).methods.flatMap(({ aliases }) => aliases)).toEqual([
    "/cart/add",
    "/cart/remove",
  ]);
});

test.each(pages)("the links of %s lead somewhere", (page) => {
  const links = [...textOf(page).matchAll(/\]\((?!http)([^)#]+)/g)].map(([, link]) => link);
  expect(links.filter((link) => !existsSync(join(ROOT, dirname(page), link)))).toEqual([]);
});
