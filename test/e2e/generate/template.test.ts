import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { DEMO_PROTOS, folderWith } from "../../support/files.ts";
import { run } from "../../support/gateway.ts";
import { example, generated } from "../../support/generate.ts";

const GREETER = join(DEMO_PROTOS, "greeter.proto");
test("the example of the docs", async () => {
  const cwd = folderWith({ "hook.mjs": example("hook.mjs"), "templates/src/paths.ts.eta": example("paths.ts.eta") });
  await generated(["template", "--proto", GREETER, "--template", "templates", "--hook", "hook.mjs", "--out", "out"], {
    cwd,
  });
  expect(readFileSync(join(cwd, "out/src/paths.ts"), "utf8")).toBe(example("paths.ts"));
});

test("one template goes into a folder under its own name", async () => {
  const cwd = folderWith({ "count.txt.eta": "<%= it.methods.length %>" });
  await generated(["template", "--proto", GREETER, "--template", "count.txt.eta", "--out", "out/"], { cwd });
  expect(readFileSync(join(cwd, "out/count.txt"), "utf8")).toBe("1");
});

test.concurrent.each([
  ["h.cjs", "module.exports = async (model) => { model.x = model.methods[0].name; };", { code: 0, stdout: "SayHello" }],
  ["h.mjs", '\nexport default () => { throw new Error("no"); };', { code: 1, stderr: "h.mjs:2: no\n" }],
  [
    "h.mjs",
    "export const x = 1;",
    { code: 1, stderr: expect.stringContaining("h.mjs: the hook's default export must be a function") },
  ],
])("the hook %s: %s", async (name, hook, expected) => {
  const cwd = folderWith({ [name]: hook, "t.eta": "<%= it.x %>" });
  expect(
    await run(["generate", "template", "--proto", GREETER, "--template", "t.eta", "--hook", name], { cwd }),
  ).toMatchObject(expected);
});
