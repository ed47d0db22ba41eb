import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { dataPath, folderWith, ROOT } from "./files.ts";
import { run } from "./gateway.ts";

export const AWKWARD = dataPath("generate/awkward");
export const SHOP = dataPath("generate/shop");
export const ECHO = { paths: [dataPath("generate/echo")], include: [dataPath("protos/kitchen")] };

/** The standard output of a generator that must succeed. */
export async function generated(args, options = {}) {
  const { code, stdout, stderr } = await run(["generate", ...args], options);
  expect(code, stderr).toBe(0);
  return stdout;
}

/** The block of docs/generate.md that has this name after its language. */
export function example(name) {
  const page = readFileSync(join(ROOT, "docs/generate.md"), "utf8");
  const [, code] = [...page.matchAll(/^```\w+ (\S+)\n(.*?)^```/gms)].find(([, each]) => each === name).slice(1);
  return code;
}

const FILES = {
  old: "old",
  "package.json": '{"name":"mine"}',
  "good/a.proto": 'syntax = "proto3"; service S { rpc M(N) returns (N); } message N {}',
  "bad/a.proto": 'syntax = "proto3";\nmessage {',
  "t.eta": "<%= it.methods.length %>",
};

/** The generator, run by `runner`, must fail with this message and leave the files of its folder as they were. */
export async function expectToChangeNothing(runner, command, message) {
  const cwd = folderWith(FILES);
  expect(await runner(["generate", ...command.split(" ")], { cwd })).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining(message),
  });
  for (const [name, content] of Object.entries(FILES)) expect(readFileSync(join(cwd, name), "utf8")).toBe(content);
}
