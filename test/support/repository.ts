// Small repositories of .proto files, and what loading them says.
import { join } from "node:path";
import { formatProblem, Problems, sorted } from "../../src/files/problems.ts";
import { loadSchema } from "../../src/schema/load.ts";
import { runHere } from "./command.ts";
import { folderWith } from "./files.ts";

export const protoOf = (name, body, ...imports) =>
  `syntax = "proto3";\npackage ${name};\n${imports.map((each) => `import "${each}"; `).join("")}\n${body}\n`;

/** A file whose method `/NAME.S/Do` takes a message with these fields. They are on line 4. */
export const serviceOf = (name, fields = "", ...imports) =>
  protoOf(name, `message M { ${fields} }\nservice S { rpc Do(M) returns (M); }`, ...imports);

/** Loads `paths` within a new repository. Messages name its files from its top. */
export function loadRepository(files, paths = ["."], more = {}) {
  const folder = folderWith({ ".git/HEAD": "", ...files });
  const problems = new Problems();
  const textsOf = (found) =>
    sorted(found).map((each) => formatProblem(each).replaceAll(`${folder}/`, "").replaceAll(folder, "."));
  let schema;
  try {
    schema = loadSchema({ paths: paths.map((path) => join(folder, path)), include: [], ...more }, problems);
  } catch (thrown) {
    if (problems.errors.length === 0) throw thrown;
  }
  const methods = schema?.methods.map(({ path }) => path);
  return { schema, methods, errors: textsOf(problems.errors), warnings: textsOf(problems.warnings) };
}

/** Runs a command on a router file whose client `a` has the folder `api` as its schema. */
export function runOnClient(files, keys, { command = "check", router = [], others = [] } = {}) {
  const client = [{ name: "a", target: "ip://127.0.0.1:1", proto: "api", ...keys }, ...others];
  const cwd = folderWith({ ".git/HEAD": "", "a.yaml": JSON.stringify({ client, router }), ...files });
  return runHere([command, "--router", "a.yaml"], { cwd });
}
