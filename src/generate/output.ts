import { randomUUID } from "node:crypto";
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, resolve } from "node:path";
import { messageOf } from "../../codecs/core/index.ts";
import { badConfiguration, displayPath, type Problems } from "../files/problems.ts";
import { readText } from "../files/read.ts";

export interface OutputFile {
  readonly path: string;
  readonly content: string;
}

const FILE_IN_THE_WAY = "a part of its path is a file, not a folder";
const WRITE_FAILURES: Readonly<Record<string, string>> = {
  EACCES: "permission is denied",
  EEXIST: FILE_IN_THE_WAY,
  ENOTDIR: FILE_IN_THE_WAY,
  EISDIR: "it is a folder; name a file",
  ENOSPC: "the disk is full",
  EROFS: "the file system is read-only",
};

/**
 * Writes every file beside its place, and only then renames them all, so a failure or a kill leaves no file half
 * written. A file that would not change is left alone, which spares watchers and build tools.
 */
export function writeFiles(files: readonly OutputFile[], inputs: ReadonlySet<string>): void {
  const staged: [temporary: string, target: string][] = [];
  try {
    for (const { path, content } of files) {
      writing(path, () => {
        const old = statSync(path, { throwIfNoEntry: false });
        // A device or a pipe cannot be replaced, and a folder refuses with the right error.
        if (old !== undefined && !old.isFile()) return writeFileSync(path, content);
        const target = old === undefined ? resolve(path) : realpathSync(path);
        if (inputs.has(target) || inputs.has(resolve(path)))
          throw new Error("the output is one of the files that were read");
        if (old !== undefined && readFileSync(target).equals(Buffer.from(content))) return;
        mkdirSync(dirname(target), { recursive: true });
        // Hidden, so that a gateway that watches router.d passes over it.
        const temporary = join(dirname(target), `.${randomUUID()}.tmp`);
        staged.push([temporary, target]);
        writeFileSync(temporary, content, { flag: "wx", flush: true });
        if (old !== undefined) chmodSync(temporary, old.mode);
      });
    }
    for (const [temporary, target] of staged) writing(target, () => renameSync(temporary, target));
  } finally {
    for (const [temporary] of staged) rmSync(temporary, { force: true });
  }
}

function writing(path: string, step: () => void): void {
  try {
    step();
  } catch (thrown) {
    const cause = thrown instanceof Error && "code" in thrown ? WRITE_FAILURES[String(thrown.code)] : undefined;
    throw badConfiguration(`cannot write ${displayPath(path)}: ${cause ?? messageOf(thrown)}`);
  }
}

/** Reports each file that is missing or differs. Line ends and a byte-order mark, which checkouts change, do not count. */
export function checkFiles(files: readonly OutputFile[], problems: Problems): void {
  const fix = "run the command again without --check";
  for (const { path: file, content } of files) {
    if (!existsSync(file)) problems.error({ file }, `the file is missing; ${fix}`);
    else {
      const found = problems.attempt(() => readText(file).content.split("\n"));
      const wanted = content.split(/\r?\n/);
      const longer = found !== undefined && found.length > wanted.length ? found : wanted;
      const index = found === undefined ? -1 : longer.findIndex((_, line) => found[line] !== wanted[line]);
      if (index >= 0) problems.error({ file, line: index + 1 }, `the file is stale from this line on; ${fix}`);
    }
  }
}
