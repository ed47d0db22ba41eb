import { dirname, join, relative, resolve } from "node:path";
import type { Inputs } from "../../files/inputs.ts";
import { displayPath } from "../../files/problems.ts";
import { foldersAbove } from "./folders.ts";
import type { SearchPath } from "./search-path.ts";

const MOST_FOLDERS_SEARCHED = 5000;
const BAZEL_FILES: readonly string[] = ["MODULE.bazel", "WORKSPACE", "WORKSPACE.bazel"];

/** Says how to get an import that is truly missing: from a folder nearby, or by the repository's own tools. */
export class ImportHints {
  private readonly searchPath: SearchPath;
  private readonly inputs: Inputs;
  private readonly foldersByTop: Map<string, string[]> = new Map();
  private readonly hints: Map<string, string> = new Map();

  constructor(searchPath: SearchPath, inputs: Inputs) {
    this.searchPath = searchPath;
    this.inputs = inputs;
  }

  hintFor(name: string, importer: string): string {
    const key = `${name}\n${dirname(importer)}`;
    const hint = this.hints.get(key) ?? this.search(name, importer);
    this.hints.set(key, hint);
    return hint;
  }

  private search(name: string, importer: string): string {
    const { inputs, searchPath } = this;
    const above = foldersAbove(dirname(importer));
    const holding = (...names: string[]): string | undefined =>
      above.find((folder) => names.some((each) => inputs.exists(join(folder, each))));
    const top = holding(".git") ?? dirname(searchPath.homeOf(importer));
    const root = [...above, ...this.foldersUnder(top)].find((folder) => this.holds(folder, name));
    if (root !== undefined) return `it is in ${displayPath(root)}, so add --include ${displayPath(root)}`;
    const submodule = this.emptySubmoduleIn(holding(".gitmodules"));
    if (submodule !== undefined)
      return `the submodule ${displayPath(submodule)} is empty, so run "git submodule update --init"`;
    const workspace = searchPath.workspaceOf(importer);
    if (workspace !== undefined && workspace.deps.length > 0) {
      const folder = dirname(workspace.file);
      const isLocked = [folder, ...workspace.modules.map(({ root }) => root)].some((each) =>
        inputs.exists(join(each, "buf.lock")),
      );
      const update = isLocked ? "" : `buf dep update ${displayPath(folder)} && `;
      return `it may be in the deps of ${displayPath(workspace.file)}, so run "${update}buf build ${displayPath(folder)} -o schema.binpb" and name that file, or these again`;
    }
    const module = this.goModuleOf(name, holding("go.mod"));
    if (module !== undefined)
      return `go.mod requires ${module}, so run "go mod vendor" and add the folder vendor with --include`;
    if (holding(...BAZEL_FILES) !== undefined)
      return 'if Bazel fetches it, run "bazel fetch //..." and add its folder under "$(bazel info output_base)/external" with --include';
    return "add its root folder with --include";
  }

  private holds(folder: string, name: string): boolean {
    const [first = ""] = name.split("/");
    return this.namesIn(folder).includes(first) && this.inputs.isFile(join(folder, name));
  }

  /** Nearest first, and with the folders that a load passes over, since tools fetch into those. */
  private foldersUnder(top: string): string[] {
    const known = this.foldersByTop.get(top);
    if (known !== undefined) return known;
    const folders = [top];
    for (const folder of folders) {
      for (const name of this.namesIn(folder)) {
        const path = join(folder, name);
        // Most names with an extension are files', which are not worth a look each.
        const mayBeFolder = name !== ".git" && !/.\.\w{1,5}$/.test(name.replace(/\.(com|org|io|in|dev|net)$/, ""));
        if (
          folders.length < MOST_FOLDERS_SEARCHED &&
          mayBeFolder &&
          this.inputs.exists(path) &&
          !this.inputs.isFile(path)
        )
          folders.push(path);
      }
    }
    this.foldersByTop.set(top, folders);
    return folders;
  }

  private namesIn(folder: string): readonly string[] {
    try {
      return this.inputs.namesIn(folder);
    } catch {
      return [];
    }
  }

  private emptySubmoduleIn(folder: string | undefined): string | undefined {
    if (folder === undefined) return undefined;
    return this.matchesIn(join(folder, ".gitmodules"), /^\s*path\s*=\s*(\S+)/gm)
      .map((path) => resolve(folder, path))
      .find((path) => !relative(folder, path).startsWith("..") && this.namesIn(path).length === 0);
  }

  private goModuleOf(name: string, folder: string | undefined): string | undefined {
    if (folder === undefined) return undefined;
    const modules = this.matchesIn(join(folder, "go.mod"), /^(?:require)?\s+([\w./-]+) v\d/gm);
    return modules.find((module) => name.startsWith(`${module}/`));
  }

  private matchesIn(file: string, pattern: RegExp): string[] {
    try {
      return [...this.inputs.text(file).content.matchAll(pattern)].map(([, match = ""]) => match);
    } catch {
      return [];
    }
  }
}
