import * as nodeModule from "node:module";
import { pathToFileURL } from "node:url";
import { Inputs } from "../../files/inputs.ts";
import type { GivenModule } from "./module-hooks.ts";

/** The URLs that this process has imported. Node never reads one of them again. */
const imported: Set<string> = new Set();
/** How often each version has failed to import. */
const failures: Map<string, number> = new Map();

export interface ImportedFile {
  readonly exported: unknown;
  /** Changes whenever the file does, and is the same in every worker. */
  readonly version: string;
}

/** Imports a file as `inputs` saw it. One that has changed since its last import is imported anew. */
export async function importFile(file: string, inputs: Inputs): Promise<ImportedFile> {
  // Node remembers where each link led, and so would miss a swapped folder. It is given no links.
  const real = inputs.realPathOf(file);
  const version = `${pathToFileURL(real)}?${inputs.changeTimeOf(real)}`;
  const source = inputs.bytes(file);
  const isKnown = imported.has(version);
  if (!isKnown && !holds(real, source)) return { exported: await importGiven(file, source), version };
  const exported = await importVersion(version);
  if (!isKnown && !holds(real, source)) throw new Error("the file changed while it was being loaded");
  imported.add(version);
  return { exported, version };
}

/** Node remembers a failed import under its URL, so the next try takes another. */
async function importVersion(version: string): Promise<unknown> {
  const failed = failures.get(version) ?? 0;
  try {
    return (await import(failed === 0 ? version : `${version}&try${failed}`)).default;
  } catch (thrown) {
    failures.set(version, failed + 1);
    throw thrown;
  }
}

function holds(file: string, source: Buffer): boolean {
  try {
    return new Inputs().bytes(file).equals(source);
  } catch {
    return false;
  }
}

let givenCount = 0;

/** Imports given bytes, for a worker that starts after the file has changed. Their own imports come from the disk. */
async function importGiven(file: string, source: Buffer): Promise<unknown> {
  if (nodeModule.register === undefined) throw new Error("the file has changed since it was read; reload");
  const disk = new Inputs();
  const url = `${pathToFileURL(disk.exists(file) ? disk.realPathOf(file) : file)}?given${++givenCount}`;
  const data: GivenModule = { url, source };
  nodeModule.register(`./module-hooks.js?${givenCount}`, { parentURL: import.meta.url, data });
  return (await import(url)).default;
}
