import { exec } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { afterAll, expect, test } from "vitest";
import { folderWith, ROOT } from "../support/files.ts";
import { run } from "../support/gateway.ts";
import { BIN, startProcess } from "../support/process.ts";
import { load } from "../support/schema.ts";

const pages = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync(join(ROOT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(join(ROOT, page), "utf8");
const blocks = (language) =>
  pages.flatMap((page) =>
    [...textOf(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "gms"))].map(([, code]) => ({
      page,
      code,
    })),
  );
const shell = async (command) => (await promisify(exec)(command, { cwd: ROOT })).stdout.trim();

const demo = await startProcess(process.execPath, [BIN, "demo", "--listen", "127.0.0.1:0"], (lines) =>
  lines.at(-1).includes("Ctrl-C"),
);
afterAll(() => demo.stop("SIGTERM"));
const [gateway, trpc, grpc] = demo.lines[0].match(/127\.0\.0\.1:\d+/g);
const ACTUAL = { "127.0.0.1:8080": gateway, "127.0.0.1:8000": trpc, "127.0.0.1:50051": grpc };
const here = (command) =>
  command
    .replace(/127\.0\.0\.1:\d+/g, (address) => ACTUAL[address] ?? address)
    .replace(/^trpc-bridge/, `"${process.execPath}" "${BIN}"`)
    .replace(/^curl/, "curl --noproxy '*'");

const examples = blocks("console").flatMap(({ code }) =>
  [...code.matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm)].map(([, command, output]) => [command, output.trim()]),
);

test.each(examples)("%s", async (command, output) => expect(await shell(here(command))).toBe(output));

test("the lines that the demo prints work", async () => {
  const outputs = await Promise.all(
    demo.lines.filter((line) => line.startsWith("curl")).map((line) => shell(here(line))),
  );
  expect(outputs).toEqual(
    ['"text":"hello"', "Hello, browser!", "out of stock", "event: end", '"9007199254740993"'].map((part) =>
      expect.stringContaining(part),
    ),
  );
});

test.each(blocks("yaml"))("the YAML in $page passes check", async ({ code }) => {
  const cwd = folderWith({ "router.yaml": code });
  cpSync(join(ROOT, "proto"), join(cwd, "proto"), { recursive: true });
  expect(await run(["check", "--router", "router.yaml"], { cwd })).toMatchObject({ code: 0, stderr: "" });
});

test("so do the two files in config/", async () => {
  expect(
    await run(["check", "-conf", "config/trpc_go.yaml", "-router", "config/router.yaml"], { cwd: ROOT }),
  ).toMatchObject({ code: 0, stderr: "" });
});

test.each(blocks("proto"))("the proto in $page has its aliases", ({ code }) => {
  expect(load(folderWith({ "a.proto": code })).methods.flatMap(({ aliases }) => aliases)).toEqual([
    "/cart/add",
    "/cart/remove",
  ]);
});

test.each(blocks("js"))("the program in $page runs, and ends by itself", async ({ code }) => {
  expect(await shell(`"${process.execPath}" --input-type=module < "${folderWith({ "a.js": code })}/a.js"`)).toMatch(
    /listening on port \d+$/,
  );
});

test.each(pages)("the links of %s lead somewhere", (page) => {
  const links = [...textOf(page).matchAll(/\]\((?!http)([^)#]+)/g)].map(([, link]) => link);
  expect(links.filter((link) => !existsSync(join(ROOT, dirname(page), link)))).toEqual([]);
});
