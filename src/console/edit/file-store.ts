import { randomUUID } from "node:crypto";
import {
  accessSync,
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fsyncSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { messageOf } from "../../../codecs/core/index.ts";
import { displayPath } from "../../files/problems.ts";
import { readBytes } from "../../files/read.ts";
import type { Store } from "../../files/store.ts";
import { ConsoleError } from "../error.ts";

const WRITE_FAILURES: Readonly<Record<string, string>> = {
  EACCES: "the gateway's user may not write to it, or to its folder",
  EPERM: "the gateway's user may not replace it and keep its owner",
  EROFS: "its file system is read-only",
  EBUSY: "it is mounted by itself, and so cannot be replaced in one step; mount its folder instead",
};

export function fileStore(name: string): Pick<Store, "read" | "replace"> {
  return { read: async () => readBytes(name), replace: async (expected, next) => replaceFile(name, expected, next) };
}

function replaceFile(name: string, expected: Buffer, next: Buffer): boolean {
  // A symlink stays one, as it is its target that is replaced.
  const file = realpathSync(name);
  // The dot keeps it from being read as a part of router.d.
  const temporary = join(dirname(file), `.${basename(file)}.${randomUUID()}.tmp`);
  try {
    accessSync(file, constants.W_OK);
    writeLike(file, temporary, next);
    // Files have no compare-and-swap, so this look comes as late as it can.
    if (!readBytes(name).equals(expected)) return false;
    renameSync(temporary, file);
    return true;
  } catch (thrown) {
    throw new ConsoleError(
      500,
      `Cannot write ${displayPath(name)}: ${WRITE_FAILURES[Object(thrown).code] ?? messageOf(thrown)}.`,
    );
  } finally {
    rmSync(temporary, { force: true });
  }
}

function writeLike(model: string, file: string, bytes: Buffer): void {
  const { mode, uid, gid } = statSync(model);
  const descriptor = openSync(file, "wx", 0o600);
  try {
    writeFileSync(descriptor, bytes);
    fchownSync(descriptor, uid, gid);
    fchmodSync(descriptor, mode);
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
