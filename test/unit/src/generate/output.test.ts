import { chmodSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { formatProblem, Problems } from "../../../../src/files/problems.ts";
import { checkFiles, writeFiles } from "../../../../src/generate/output.ts";
import { runHere } from "../../../support/command.ts";
import { folderWith } from "../../../support/files.ts";
import { expectToChangeNothing } from "../../../support/generate.ts";

const NO_INPUTS = new Set();
const filesIn = (folder, contents) =>
  Object.entries(contents).map(([name, content]) => ({ path: join(folder, name), content }));

test("if one file cannot be written, none changes and nothing is left behind", () => {
  const folder = folderWith({ a: "old", b: "a file" });
  expect(() => writeFiles(filesIn(folder, { a: "new", "b/c": "new" }), NO_INPUTS)).toThrow(
    /cannot write .*b\/c: a part of its path is a file/,
  );
  expect([readFileSync(join(folder, "a"), "utf8"), readdirSync(folder)]).toEqual(["old", ["a", "b"]]);
});

test("a file is replaced, not written into; a link and a mode stay; an unchanged file is not touched", () => {
  const folder = folderWith({ real: "old", same: "same" });
  symlinkSync("real", join(folder, "link"));
  chmodSync(join(folder, "real"), 0o640);
  const inodes = () => ["real", "same"].map((name) => statSync(join(folder, name)).ino);
  const [real, same] = inodes();
  writeFiles(filesIn(folder, { link: "new", same: "same" }), NO_INPUTS);
  expect([inodes()[0] === real, inodes()[1] === same]).toEqual([false, true]);
  expect(lstatSync(join(folder, "link")).isSymbolicLink()).toBe(true);
  expect([readFileSync(join(folder, "real"), "utf8"), statSync(join(folder, "real")).mode & 0o777]).toEqual([
    "new",
    0o640,
  ]);
});

test("a check names what is missing and the first stale line, but not a checkout's line ends", () => {
  const folder = folderWith({ crlf: "\ufeffa\r\nb\r\n", changed: "a\nx\n", longer: "a\nb\nc\n", shorter: "a\nb" });
  const problems = new Problems();
  checkFiles(
    ["crlf", "changed", "longer", "shorter", "absent"].map((name) => ({ path: join(folder, name), content: "a\nb\n" })),
    problems,
  );
  expect(
    problems.errors.map(
      (problem) =>
        formatProblem(problem)
          .slice(folder.length + 1)
          .split(";")[0],
    ),
  ).toEqual([
    "changed:2: the file is stale from this line on",
    "longer:3: the file is stale from this line on",
    "shorter:3: the file is stale from this line on",
    "absent: the file is missing",
  ]);
});

test.each([
  ...["routes", "openapi", "client", "template --template t.eta"].map((kind) => [
    `${kind} --proto good --out old --check`,
    "old:1: the file is stale",
  ]),
  ["openapi --proto bad --out old", "bad/a.proto:2:"],
  ["routes --proto good --check", "--check needs --out"],
  ["client --proto good --out good/a.proto", "the output is one of the files that were read"],
  ["client --proto good --package mine --out .", "package.json: this file is another package's"],
  ["client --proto good --out c.cjs", "the client is an ES module"],
  ["openapi --upstream trpc://127.0.0.1:1", "only a grpc:// backend can tell its schema"],
  ["openapi", "name the schema with --proto"],
])("generate %s fails, and changes nothing", (command, message) => expectToChangeNothing(runHere, command, message));
