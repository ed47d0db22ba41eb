import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { dataPath, ROOT } from "./files.ts";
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
