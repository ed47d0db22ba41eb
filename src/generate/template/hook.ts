import { isUtf8 } from "node:buffer";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf } from "../../../codecs/core/index.ts";
import { ProblemFound, type Problems } from "../../files/problems.ts";
import { readBytes } from "../../files/read.ts";
import type { Model } from "./model.ts";

/** Runs a module's default export on the model. It may change the model, or return members to add to it. */
export async function hooked(model: Model, path: string, problems: Problems): Promise<Model> {
  const file = resolve(path);
  const url = pathToFileURL(file).href;
  problems.pathsRead.add(file);
  const bytes = readBytes(file);
  if (!isUtf8(bytes) || bytes.includes(0)) throw new ProblemFound({ file }, "Node reads a module as UTF-8; save it so");
  try {
    const { default: hook }: { default?: unknown } = await import(url);
    if (typeof hook !== "function")
      throw new Error("the hook's default export must be a function that takes the model");
    const added: unknown = await hook(model);
    if (added !== undefined && !(added instanceof Object))
      throw new Error(`the hook must return an object or nothing, not ${String(added)}`);
    return { ...model, ...added };
  } catch (thrown) {
    const frames = String(Object(thrown).stack);
    const line = [url, file].map((name) => Number.parseInt(frames.split(`${name}:`)[1] ?? "", 10)).find(Boolean);
    throw new ProblemFound({ file, line }, messageOf(thrown));
  }
}
