import { createRequire } from "node:module";
import { homedir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import type * as Yaml from "js-yaml";
import { messageOf } from "../../../codecs/core/index.ts";
import { lazy } from "../../../codecs/util/index.ts";
import type { Inputs } from "../../files/inputs.ts";
import { ProblemFound } from "../../files/problems.ts";
import { foldersAbove, isWithin } from "./folders.ts";

/** Reads buf.yaml in its versions v1beta1, v1 and v2, buf.work.yaml and buf.lock. */

const MODULE_FILE = "buf.yaml";
const WORKSPACE_FILE = "buf.work.yaml";
/** A workspace's file wins over a module's in the same folder. */
export const BUF_FILES: readonly string[] = [WORKSPACE_FILE, MODULE_FILE];

/** A start with flags alone reads no YAML, and should not pay for the parser. */
const yaml: () => typeof Yaml = lazy(() => createRequire(import.meta.url)("js-yaml"));

export interface BufModule {
  readonly root: string;
  /** If there are any, only these folders belong to the module. */
  readonly includes: readonly string[];
  readonly excludes: readonly string[];
}

export interface BufWorkspace {
  readonly file: string;
  readonly modules: readonly BufModule[];
  /** The names of the modules that it takes from a registry. */
  readonly deps: readonly string[];
  /** The folders in buf's cache that hold those, at the commits of buf.lock. */
  cachedRoots(): string[];
}

export function isBufFile(path: string): boolean {
  return BUF_FILES.includes(basename(path));
}

export function holds({ root, includes, excludes }: BufModule, file: string): boolean {
  const isInside = (folder: string): boolean => file === folder || isWithin(folder, file);
  return isInside(root) && (includes.length === 0 || includes.some(isInside)) && !excludes.some(isInside);
}

/** Throws `ProblemFound` if a file cannot be read. */
export function readWorkspace(file: string, inputs: Inputs): BufWorkspace {
  const folder = dirname(file);
  if (basename(file) !== WORKSPACE_FILE) return workspaceOf(file, [moduleFile(folder, inputs)], inputs);
  const folders = pathsIn(readMap(file, inputs).directories, folder);
  if (folders.length === 0) throw new ProblemFound({ file }, "the file lists no module; name them under directories");
  const parts = folders.map((each) => moduleFile(each, inputs));
  return workspaceOf(file, parts, inputs);
}

/** The workspace that a folder lies in. One that cannot be read counts as none, since nobody has asked for it. */
export function workspaceAround(folder: string, inputs: Inputs): BufWorkspace | undefined {
  const found = foldersAbove(folder).flatMap((each) => {
    const file = BUF_FILES.map((name) => join(each, name)).find((path) => inputs.isFile(path));
    return (file && workspaceIfReadable(file, inputs)) || [];
  });
  const isMember = ({ file, modules }: BufWorkspace): boolean =>
    basename(file) === WORKSPACE_FILE && modules.some(({ root }) => root === folder || isWithin(root, folder));
  return found.find(isMember) ?? found[0];
}

export function workspaceIfReadable(file: string, inputs: Inputs): BufWorkspace | undefined {
  try {
    return readWorkspace(file, inputs);
  } catch (thrown) {
    if (thrown instanceof ProblemFound) return undefined;
    throw thrown;
  }
}

interface ModuleFile extends Pick<BufWorkspace, "modules" | "deps"> {
  readonly lock: string;
}

function workspaceOf(file: string, parts: readonly ModuleFile[], inputs: Inputs): BufWorkspace {
  return {
    file,
    modules: parts.flatMap(({ modules }) => modules),
    deps: parts.flatMap(({ deps }) => deps),
    cachedRoots: lazy(() => parts.flatMap(({ lock }) => cachedRootsOf(lock, inputs))),
  };
}

/** A workspace's folder is a module even if it has no buf.yaml. */
function moduleFile(folder: string, inputs: Inputs): ModuleFile {
  const file = join(folder, MODULE_FILE);
  inputs.watched.add(file);
  const { modules, build, deps } = inputs.exists(file) ? readMap(file, inputs) : mapOf(undefined);
  const listed = listOf(modules)
    .map(mapOf)
    .map(({ path = ".", includes, excludes }) => ({
      root: resolve(folder, String(path)),
      includes: pathsIn(includes, folder),
      excludes: pathsIn(excludes, folder),
    }));
  const { roots = ".", excludes } = mapOf(build);
  const built = pathsIn(roots, folder).map((root) => ({ root, includes: [], excludes: pathsIn(excludes, folder) }));
  return {
    modules: listed.length > 0 ? listed : built,
    deps: listOf(deps).map(String),
    lock: join(folder, "buf.lock"),
  };
}

function cachedRootsOf(lock: string, inputs: Inputs): string[] {
  inputs.watched.add(lock);
  let deps: unknown;
  try {
    ({ deps } = readMap(lock, inputs));
  } catch {
    return [];
  }
  return listOf(deps)
    .map(mapOf)
    .flatMap(({ name, remote, owner, repository, commit }) => {
      const module = String(name ?? [remote, owner, repository].join("/"));
      // The cache has a folder for each kind of digest.
      const folders = ["b5", "shake256"].map((kind) =>
        join(cacheFolder(), "v3/modules", kind, module, String(commit), "files"),
      );
      return folders.find((each) => inputs.exists(each)) ?? [];
    });
}

function cacheFolder(): string {
  const { BUF_CACHE_DIR, XDG_CACHE_HOME, LOCALAPPDATA } = process.env;
  const usual = (process.platform === "win32" && LOCALAPPDATA) || XDG_CACHE_HOME || join(homedir(), ".cache");
  return resolve(BUF_CACHE_DIR || join(usual, "buf"));
}

function readMap(file: string, inputs: Inputs): Record<string, unknown> {
  inputs.watched.add(file);
  const { content } = inputs.text(file);
  const { loadAll, FAILSAFE_SCHEMA, mergeTag, nullCoreTag, YAMLException } = yaml();
  try {
    return mapOf(loadAll(content, { schema: FAILSAFE_SCHEMA.withTags(nullCoreTag, mergeTag) })[0]);
  } catch (thrown) {
    if (!(thrown instanceof YAMLException)) throw new ProblemFound({ file }, messageOf(thrown));
    const line = thrown.mark && thrown.mark.line + 1;
    throw new ProblemFound({ file, line }, `this is not valid YAML: ${thrown.reason}`);
  }
}

function mapOf(value: unknown): Record<string, unknown> {
  return Object.fromEntries(Object.entries(value instanceof Object ? value : {}).filter(([, each]) => each !== null));
}

function listOf(value: unknown): unknown[] {
  return [value ?? []].flat();
}

function pathsIn(value: unknown, folder: string): string[] {
  return listOf(value).map((path) => resolve(folder, String(path)));
}
