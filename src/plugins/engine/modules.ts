import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { messageOf } from "../../../codecs/core/index.ts";
import type { Extension } from "../../api/extension.ts";
import { TOOLKIT, type Toolkit } from "../../api/toolkit.ts";
import type { Located } from "../../config/document.ts";
import { isMap } from "../../config/document.ts";
import type { Problems } from "../../files/problems.ts";
import { didYouMean } from "../../files/suggest.ts";
import { importFile } from "./module-file.ts";

/** The function form needs no import of this package, and so works wherever its file lies. */
export type ExtensionSource = Extension | ((toolkit: Toolkit) => Extension | Promise<Extension>);

/** The functions that each item of the list must have, besides its name. */
const LISTS: Readonly<Record<string, readonly string[]>> = {
  plugins: ["create"],
  fronts: ["listen"],
  backs: ["connect"],
  dialects: ["matches", "open"],
  serializers: [],
  compressors: ["decompress"],
  selectors: ["instances"],
};
const MEMBERS: readonly string[] = [...Object.keys(LISTS), "parameter", "onError", "onReply", "needsReplyBody"];
const LOAD_TIMEOUT_MS = 30_000;

export interface LoadedModule {
  readonly extension: Extension;
  /** The version changes whenever the module's file does. */
  readonly version: string;
}

/** Imports the modules that the configuration names. One that has changed since is imported anew. */
export async function loadModules(
  modules: readonly Located<{ name: string }>[],
  problems: Problems,
): Promise<LoadedModule[]> {
  const loaded: LoadedModule[] = [];
  for (const { name, at } of modules) {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(
        reject,
        LOAD_TIMEOUT_MS,
        new Error(`the module has not loaded after ${LOAD_TIMEOUT_MS / 1000} s`),
      );
    });
    try {
      loaded.push(await Promise.race([importModule(name, at.folder, problems), late]));
    } catch (thrown) {
      problems.error(at, `cannot load the module "${name}": ${messageOf(thrown).split("\n", 1)[0]}`);
    }
    clearTimeout(timer);
  }
  return loaded;
}

/** Checks what a module exports, and throws an error that says what is wrong with it. */
export async function extensionOf(source: unknown): Promise<Extension> {
  const extension: unknown = typeof source === "function" ? await source(TOOLKIT) : source;
  if (!isMap(extension)) throw new Error("expected a default export such as { plugins: [...] }");
  if (typeof extension.create === "function") throw new Error("this is a plugin; export { plugins: [it] }");
  for (const [key, value] of Object.entries(extension)) {
    if (!MEMBERS.includes(key)) throw new Error(`"${key}" is unknown${didYouMean(key, MEMBERS)}`);
    if (!Object.hasOwn(LISTS, key) || value === undefined) continue;
    const methods = LISTS[key] ?? [];
    const fits = (item: unknown): boolean =>
      isMap(item) && typeof item.name === "string" && methods.every((name) => typeof item[name] === "function");
    if (!Array.isArray(value) || !value.every(fits))
      throw new Error(
        `${key} must be a list of objects, each with a name${methods.map((name) => ` and the function ${name}`).join("")}`,
      );
  }
  return extension;
}

async function importModule(name: string, folder: string, { inputs }: Problems): Promise<LoadedModule> {
  const isFile = /^[./]|\.[cm]?[jt]s$/.test(name);
  const file = isFile
    ? resolve(folder, name)
    : await inputs.fetched(`package ${name} ${folder}`, async () => createRequire(join(folder, "_")).resolve(name));
  inputs.watched.add(file);
  if (!inputs.exists(file)) throw new Error("there is no such file; a path starts at the configuration's folder");
  const { exported, version } = await importFile(file, inputs);
  return { extension: await extensionOf(exported), version };
}
