import { basename, dirname, join, relative, sep } from "node:path";
import type { Inputs } from "../../files/inputs.ts";
import { displayPath } from "../../files/problems.ts";
import { type BufWorkspace, workspaceAround } from "./buf-workspace.ts";
import { foldersAbove, isWithin } from "./folders.ts";

/** The folders in which imports are looked for. */
export class SearchPath {
  private readonly roots: string[] = [];
  /** The folders given as schemas, whose subfolders are import roots too. */
  private readonly trees: string[] = [];
  private readonly filesByBaseName: Map<string, string[]> = new Map();
  private readonly inRoots: Map<string, string | undefined> = new Map();
  private readonly workspaces: Map<string, BufWorkspace | undefined> = new Map();
  /** The folders in buf's cache that have been used, each with the workspace that depends on it. */
  private readonly cachedRoots: Map<string, BufWorkspace> = new Map();
  private readonly inputs: Inputs;

  constructor(inputs: Inputs) {
    this.inputs = inputs;
  }

  addRoot(folder: string): void {
    if (!this.roots.includes(folder)) this.roots.push(folder);
  }

  addTree(folder: string, files: readonly string[]): void {
    this.addRoot(folder);
    this.trees.push(folder);
    for (const file of files) {
      const namesakes = this.filesByBaseName.get(basename(file));
      if (namesakes === undefined) this.filesByBaseName.set(basename(file), [file]);
      else namesakes.push(file);
    }
  }

  /** Looks in the roots, then in the importing file's own folder and those above it in its tree. */
  findNear(name: string, importer: string): string | undefined {
    if (!this.inRoots.has(name)) this.inRoots.set(name, this.findIn(this.roots, name));
    return this.inRoots.get(name) ?? this.findIn(this.foldersNear(importer), name);
  }

  findInSubfolders(name: string): string[] {
    const ending = sep + join(name);
    return this.namesakesOf(name).filter((file) => file.endsWith(ending));
  }

  /** Looks in the modules of the importer's buf workspace, and then in what buf has fetched for it. */
  findInWorkspace(name: string, importer: string): string | undefined {
    const workspace = this.workspaceOf(importer);
    if (workspace === undefined) return undefined;
    const own = this.findIn(
      workspace.modules.map(({ root }) => root),
      name,
    );
    if (own !== undefined) return own;
    for (const root of workspace.cachedRoots()) this.cachedRoots.set(root, workspace);
    return this.findIn(workspace.cachedRoots(), name);
  }

  /**
   * Looks above the importer, in the root that its package tells, as `api.v1` does of `api/v1/a.proto`, or that the
   * import does by naming a folder that the importer is in.
   */
  findAbove(name: string, importer: string, packageName: string): string | undefined {
    const folders = foldersAbove(dirname(importer));
    const words = packageName.split(".").reverse();
    const byPackage = words.every((word, index) => word === basename(folders[index] ?? "")) && folders[words.length];
    const parts = name.split("/");
    const candidates = byPackage ? [join(byPackage, name)] : [];
    for (const start of parts.slice(0, -1).keys()) {
      // An import may start with a repository's address, which the checkout lacks. `v1/a.proto` alone tells too little.
      if (start > 0 && parts.length - start < 3) break;
      for (const folder of folders)
        if (basename(folder) === parts[start]) candidates.push(join(folder, ...parts.slice(start + 1)));
    }
    return candidates.find((path) => path !== importer && this.inputs.isFile(path));
  }

  /** Takes the import for a repository's address followed by a path in a named folder, as in `github.com/a/b/api/c.proto`. */
  findPastAddress(name: string, importer: string): string | undefined {
    const lengths = this.namesakesOf(name).map((file) => {
      const tree = this.trees.findLast((folder) => isWithin(folder, file)) ?? file;
      // A file's own name is not enough, so one that lies right in the folder goes by that folder's name too.
      const path = relative(dirname(file) === tree ? dirname(tree) : tree, file).replaceAll(sep, "/");
      return { file, length: file !== importer && name.endsWith(`/${path}`) ? path.length : 0 };
    });
    return lengths.filter(({ length }) => length > 0).sort((left, right) => right.length - left.length)[0]?.file;
  }

  workspaceOf(importer: string): BufWorkspace | undefined {
    for (const [root, workspace] of this.cachedRoots) if (isWithin(root, importer)) return workspace;
    const folder = dirname(importer);
    if (!this.workspaces.has(folder)) this.workspaces.set(folder, workspaceAround(folder, this.inputs));
    return this.workspaces.get(folder);
  }

  /** Watches where an absent import could come to be. The named folders are watched anyway. */
  watchFor(name: string): void {
    for (const root of this.roots) if (!this.trees.includes(root)) this.inputs.watched.add(join(root, name));
  }

  /** The name by which the first root that holds the file knows it. */
  nameOf(file: string): string {
    const root = this.roots.find((folder) => isWithin(folder, file));
    return (root === undefined ? basename(file) : file.slice(join(root, sep).length)).replaceAll(sep, "/");
  }

  /** The named folder that holds the importer, or else its own. */
  homeOf(importer: string): string {
    return this.trees.find((folder) => isWithin(folder, importer)) ?? dirname(importer);
  }

  describe(importer: string): string {
    const inTree = (folder: string): boolean => this.trees.some((tree) => isWithin(tree, folder));
    return [...new Set([...this.roots, ...this.foldersNear(importer)])]
      .filter((folder) => !inTree(folder))
      .map((folder) => displayPath(folder) + (this.trees.includes(folder) ? " and its subfolders" : ""))
      .join(", ");
  }

  private namesakesOf(name: string): readonly string[] {
    return this.filesByBaseName.get(basename(name)) ?? [];
  }

  private findIn(folders: readonly string[], name: string): string | undefined {
    const folder = folders.find((each) => this.inputs.isFile(join(each, name)));
    return folder && join(folder, name);
  }

  private foldersNear(importer: string): string[] {
    const home = this.homeOf(importer);
    return foldersAbove(dirname(importer)).filter((folder) => folder.length >= home.length);
  }
}

/** Those of the files that share the most folders with the importer. */
export function nearestOf(files: readonly string[], importer: string): string[] {
  for (const folder of foldersAbove(dirname(importer))) {
    const within = files.filter((file) => isWithin(folder, file));
    if (within.length > 0) return within;
  }
  return [...files];
}
