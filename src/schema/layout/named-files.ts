import { basename, dirname, join, resolve, sep } from "node:path";
import type { Inputs } from "../../files/inputs.ts";
import type { Pausable } from "../../files/pace.ts";
import { displayPath, ProblemFound, type Problems } from "../../files/problems.ts";
import { unreadable } from "../../files/read.ts";
import { BUF_FILES, holds, isBufFile, readWorkspace, workspaceIfReadable } from "./buf-workspace.ts";
import { protoFilesUnder, wildcardOf } from "./folders.ts";
import type { SearchPath } from "./search-path.ts";

/** What one of a schema's paths stands for. */
export type NamedFiles =
  | { readonly kind: "set"; readonly path: string }
  | { readonly kind: "file" | "folder" | "several"; readonly path: string; readonly texts: readonly string[] };

/** Adds the import roots that go with the path, too. Throws `ProblemFound` if it stands for nothing. */
export function* filesNamedBy(given: string, searchPath: SearchPath, inputs: Inputs): Pausable<NamedFiles> {
  const path = resolve(given);
  const wildcard = inputs.exists(path) ? undefined : wildcardOf(path);
  const some = (texts: readonly string[], kind: "folder" | "several", complaint: string): NamedFiles => {
    if (texts.length === 0) throw new ProblemFound({ file: given }, complaint);
    return { kind, path, texts };
  };
  if (wildcard !== undefined) {
    const all = isFolder(wildcard.folder, inputs) ? yield* addTree(wildcard.folder, searchPath, inputs) : [];
    const texts = all.filter((file) => wildcard.pattern.test(file.replaceAll(sep, "/")));
    return some(texts, "several", "no .proto file matches this pattern");
  }
  if (isFolder(given, inputs))
    return some(
      yield* addTree(path, searchPath, inputs),
      "folder",
      "there is no .proto file in this folder or below it",
    );
  if (isBufFile(path)) {
    const texts: string[] = [];
    for (const module of readWorkspace(path, inputs).modules) {
      if (!inputs.exists(module.root))
        throw new ProblemFound({ file: given }, `the module ${displayPath(module.root)} is not there`);
      for (const file of yield* addTree(module.root, searchPath, inputs)) if (holds(module, file)) texts.push(file);
    }
    return some(texts, "several", "there is no .proto file in the modules that this file lists");
  }
  if (!/\.proto$/i.test(path)) return { kind: "set", path };
  searchPath.addRoot(dirname(path));
  return { kind: "file", path, texts: [path] };
}

function* addTree(folder: string, searchPath: SearchPath, inputs: Inputs): Pausable<string[]> {
  const files = yield* protoFilesUnder(folder, inputs);
  searchPath.addTree(folder, files);
  return files;
}

/** Throws `ProblemFound` if nothing is there. The path is watched either way. */
export function isFolder(path: string, inputs: Inputs): boolean {
  inputs.watched.add(resolve(path));
  try {
    return inputs.kindOf(inputs.realPathOf(resolve(path))) === "folder";
  } catch (thrown) {
    throw unreadable(path, thrown);
  }
}

/** Warns if a named folder has a buf file that leaves out some of `serviceFiles`, which the folder brings all the same. */
export function warnOfStrayServices(folder: string, serviceFiles: readonly string[], problems: Problems): void {
  const file = BUF_FILES.map((name) => join(folder, name)).find((path) => problems.inputs.isFile(path));
  const modules = file && workspaceIfReadable(file, problems.inputs)?.modules;
  if (file === undefined || !modules) return;
  const [first, ...others] = serviceFiles.filter((each) => !modules.some((module) => holds(module, each)));
  if (first === undefined) return;
  const stray = others.length === 0 ? "this file" : `this file and ${others.length} more`;
  problems.warn(
    { file: first },
    `${basename(file)} leaves out ${stray}, whose services are loaded since the whole folder is named; to load only its modules, name ${displayPath(file)} in place of the folder`,
  );
}
