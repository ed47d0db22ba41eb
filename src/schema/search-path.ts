import { basename, dirname, join, sep } from "node:path";
import type { Inputs } from "../files/inputs.ts";
import type { Pausable } from "../files/pace.ts";
import { displayPath, ProblemFound } from "../files/problems.ts";
import { unreadable } from "../files/read.ts";

const MAX_FILES = 20_000;

/** The folders in which imports are looked for. */
export class SearchPath {
  private readonly roots: string[] = [];
  /** The folders given as schemas, whose subfolders are import roots too. */
  private readonly trees: string[] = [];
  private readonly filesByBaseName: Map<string, string[]> = new Map();
  private readonly inputs: Inputs;

  constructor(inputs: Inputs) {
    this.inputs = inputs;
  }

  addRoot(folder: string): void {
    if (!this.roots.includes(folder)) this.roots.push(folder);
  }

  /** Returns the folder's .proto files, in a fixed order. */
  *addTree(folder: string): Pausable<string[]> {
    this.addRoot(folder);
    this.trees.push(folder);
    const files = yield* protoFilesUnder(folder, this.inputs);
    for (const file of files) {
      const namesakes = this.filesByBaseName.get(basename(file));
      if (namesakes === undefined) this.filesByBaseName.set(basename(file), [file]);
      else namesakes.push(file);
    }
    return files;
  }

  /** Looks in the roots, then in the importing file's own folder and those above it in its tree. */
  findNear(name: string, importer: string): string | undefined {
    for (const folder of this.foldersNear(importer)) {
      const path = join(folder, name);
      if (this.inputs.isFile(path)) return path;
    }
    return undefined;
  }

  findInSubfolders(name: string): string[] {
    const ending = sep + join(name);
    return (this.filesByBaseName.get(basename(name)) ?? []).filter((file) => file.endsWith(ending));
  }

  /** The name by which the first root that holds the file knows it. */
  nameOf(file: string): string {
    const root = this.roots.find((folder) => file.startsWith(join(folder, sep)));
    return (root === undefined ? basename(file) : file.slice(join(root, sep).length)).replaceAll(sep, "/");
  }

  describe(importer: string): string {
    const inTree = (folder: string): boolean => this.trees.some((tree) => folder.startsWith(join(tree, sep)));
    return this.foldersNear(importer)
      .filter((folder) => !inTree(folder))
      .map((folder) => displayPath(folder) + (this.trees.includes(folder) ? " and its subfolders" : ""))
      .join(", ");
  }

  private foldersNear(importer: string): string[] {
    const folders = new Set([...this.roots, dirname(importer)]);
    const tree = this.trees.find((folder) => importer.startsWith(join(folder, sep)));
    for (let folder = dirname(importer); tree !== undefined && folder.length > tree.length; folder = dirname(folder)) {
      folders.add(folder);
    }
    return [...folders];
  }
}

/**
 * Lists the .proto files under a folder, following links and visiting each folder once. Hidden entries hold editors'
 * and Kubernetes' copies, and are left out.
 */
function* protoFilesUnder(root: string, inputs: Inputs): Pausable<string[]> {
  const files: string[] = [];
  const folders = [root];
  const visited = new Set<string>();
  for (const folder of folders) {
    inputs.watched.add(folder);
    try {
      if (visited.size === visited.add(inputs.realPathOf(folder)).size) continue;
      for (const name of inputs.namesIn(folder)) {
        if (name.startsWith(".") || name === "node_modules") continue;
        const path = join(folder, name);
        if (inputs.kindOf(path) === "folder") folders.push(path);
        else if (name.endsWith(".proto")) files.push(path);
        yield;
      }
    } catch (thrown) {
      throw unreadable(folder, thrown);
    }
    if (files.length > MAX_FILES)
      throw new ProblemFound(
        { file: root },
        `the folder holds more than ${MAX_FILES} .proto files; name a narrower folder`,
      );
  }
  return files;
}
