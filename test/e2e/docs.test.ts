import { exec } from "node:child_process";
import { promisify } from "node:util";
import { afterAll, expect, test } from "vitest";
import { blocks } from "../support/docs.ts";
import { folderWith, ROOT } from "../support/files.ts";
import { BIN, startProcess } from "../support/process.ts";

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

test.each(blocks("js"))("the program in $page runs, and ends by itself", async ({ code }) => {
  expect(await shell(`"${process.execPath}" --input-type=module < "${folderWith({ "a.js": code })}/a.js"`)).toMatch(
    /listening on port \d+$/,
  );
});
