import { readdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, sep } from "node:path";
import { displayPath, ProblemFound } from "../files/problems.ts";
import { unreadable } from "../files/read.ts";

const MAX_FILES = 20_000;

/** The folders in which imports are looked for. */
export class SearchPath {
  private readonly roots: string[] = [];
  /** The folders given as schemas, whose subfolders are import roots too. */
  private readonly trees: string[] = [];
  private readonly filesByBaseName: Map<string, string[]> = new Map();

  addRoot(folder: string): void {
    if (!this.roots.includes(folder)) this.roots.push(folder);
  }

  /** Returns the folder's .proto files, in a fixed order. */
  addTree(folder: string, foldersSeen: Set<string>): string[] {
    this.addRoot(folder);
    this.trees.push(folder);
    const files = protoFilesUnder(folder, foldersSeen);
    for (const file of files) {
      const namesakes = this.filesByBaseName.get(basename(file));
      if (namesakes === undefined) this.filesByBaseName.set(basename(file), [file]);
      else namesakes.push(file);
    }
    return files;
  }

  /** Looks in the roots, then in the importing file's own folder and those above it in its tree. */
  findNear(name: string, importer: string): string | undefined {
    return this.foldersNear(importer)
      .map((folder) => join(folder, name))
      .find(isFile);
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

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Follows links, each folder once. Hidden entries hold editors' and Kubernetes' copies, and are left out. */
function protoFilesUnder(root: string, foldersSeen: Set<string>): string[] {
  const files: string[] = [];
  const folders = [root];
  const visited = new Set<string>();
  for (const folder of folders) {
    foldersSeen.add(folder);
    try {
      if (visited.size === visited.add(realpathSync(folder)).size) continue;
      for (const name of readdirSync(folder).sort()) {
        if (name.startsWith(".") || name === "node_modules") continue;
        const path = join(folder, name);
        if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) folders.push(path);
        else if (name.endsWith(".proto")) files.push(path);
      }
    } catch (thrown) {
      throw unreadable(folder, thrown);
    }
    if (files.length > MAX_FILES)
      throw new ProblemFound({ file: root }, `it holds more than ${MAX_FILES} .proto files; name a narrower folder`);
  }
  return files;
}
