import { dirname, join, sep } from "node:path";
import type { Inputs } from "../../files/inputs.ts";
import type { Pausable } from "../../files/pace.ts";
import { ProblemFound } from "../../files/problems.ts";
import { unreadable } from "../../files/read.ts";

const MAX_FILES = 20_000;

export function isWithin(folder: string, path: string): boolean {
  return path.startsWith(folder) && (folder.endsWith(sep) || path[folder.length] === sep);
}

/** The folder itself, and each above it. */
export function foldersAbove(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...foldersAbove(dirname(folder))];
}

/**
 * Lists the .proto files under a folder, following links and visiting each folder once. Hidden entries hold editors'
 * and Kubernetes' copies, and are left out.
 */
export function* protoFilesUnder(root: string, inputs: Inputs): Pausable<string[]> {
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
        if (isFolder(path, inputs)) folders.push(path);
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

/** A link that leads to itself is no folder. */
function isFolder(path: string, inputs: Inputs): boolean {
  return inputs.exists(path) && inputs.kindOf(path) === "folder";
}

/** Splits a path with `*`, `**` or `?` into the folder before those, and a test of the files in it. */
export function wildcardOf(path: string): { folder: string; pattern: RegExp } | undefined {
  const parts = path.split(sep);
  const first = parts.findIndex((part) => /[*?]/.test(part));
  if (first < 0) return undefined;
  const source = parts
    .join("/")
    .replace(/[.+^${}()|[\]\\]/g, "\\$&")
    .replace(/\*\*\/|\*+|\?/g, (wild) =>
      wild === "**/" ? "(?:.*/)?" : wild === "?" ? "[^/]" : wild === "*" ? "[^/]*" : ".*",
    );
  // What matches a folder stands for all in it.
  return { folder: parts.slice(0, first).join(sep) || sep, pattern: new RegExp(`^${source}(?:/|$)`) };
}
