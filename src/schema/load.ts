import { dirname, resolve } from "node:path";
import type { FileRegistry } from "@bufbuild/protobuf";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import type { Inputs } from "../files/inputs.ts";
import { type Pausable, withoutPauses } from "../files/pace.ts";
import { ProblemFound, type Problems } from "../files/problems.ts";
import { unreadable } from "../files/read.ts";
import { buildFiles, unchangedAmong } from "./build.ts";
import { type CompiledFile, type CompiledSchema, SchemaCache } from "./cache.ts";
import { FileGraph, type GraphFile } from "./file-graph.ts";
import { indexByName, type Method, methodsOf } from "./methods.ts";
import type { Schema } from "./schema.ts";
import { SearchPath } from "./search-path.ts";

export type { Schema };

export interface SchemaSources {
  /** .proto files, folders of them, and descriptor sets. */
  readonly paths: readonly string[];
  /** More import roots. Their own services are not part of the schema. */
  readonly include: readonly string[];
  /** Files that came by reflection. */
  readonly compiled?: readonly FileDescriptorProto[];
}

/** Throws one error that lists every problem found. Warnings are left in `problems`. */
export function loadSchema(sources: SchemaSources, problems: Problems): Schema {
  return withoutPauses(loadingSchema(sources, problems));
}

/** As `loadSchema`. It compiles only what differs from the cache's earlier load, and leaves its result in the cache. */
export function* loadingSchema(
  sources: SchemaSources,
  problems: Problems,
  cache: SchemaCache = new SchemaCache(),
): Pausable<Schema> {
  const key = JSON.stringify([sources.paths, sources.include]);
  const { files, entries } = yield* readGraph(sources, problems, (path) => cache.earlierFile(key, path));
  const unchanged = unchangedAmong(files);
  const repeat = ({ warnings }: CompiledFile | CompiledSchema): void => {
    for (const warning of warnings) problems.warnings.push(warning);
  };
  const earlier = cache.earlierSchema(key);
  if (earlier !== undefined && isSameSchema(earlier, files, entries, unchanged)) {
    unchanged.forEach(repeat);
    repeat(earlier);
    cache.schemas.set(key, earlier);
    return earlier.schema;
  }
  const { registry, compiled } = yield* buildFiles(files, unchanged, sources.paths[0] ?? "reflection", problems);
  unchanged.forEach(repeat);
  cache.compiledFiles += files.length - unchanged.size;
  const warningsBefore = problems.warnings.length;
  const schema = yield* schemaOf(entries, registry, problems);
  cache.schemas.set(key, {
    schema,
    files: new Map([...compiled].map(([{ path }, file]) => [path, file])),
    entries: entries.flatMap((entry) => compiled.get(entry)?.descriptor ?? []),
    warnings: problems.warnings.slice(warningsBefore),
  });
  return schema;
}

function* readGraph(
  sources: SchemaSources,
  problems: Problems,
  earlierFile: (path: string) => CompiledFile | undefined,
): Pausable<{ files: GraphFile[]; entries: GraphFile[] }> {
  const searchPath = new SearchPath(problems.inputs);
  const graph = new FileGraph(searchPath, problems, earlierFile);
  for (const folder of sources.include) {
    problems.attempt(() => {
      if (!isFolder(folder, problems.inputs))
        throw new ProblemFound({ file: folder }, "an include path must be a folder");
      searchPath.addRoot(resolve(folder));
    });
  }
  const entries = new Set<GraphFile>();
  for (const path of sources.paths) {
    const found = yield* problems.attemptPausing(entriesAt(path, searchPath, graph, problems.inputs));
    for (const entry of found ?? []) entries.add(entry);
  }
  for (const proto of sources.compiled ?? []) {
    entries.add(graph.addDecoded(proto, proto.name));
    yield;
  }
  const files = yield* graph.complete(entries);
  problems.throwIfAny();
  return { files, entries: [...entries] };
}

function* entriesAt(path: string, searchPath: SearchPath, graph: FileGraph, inputs: Inputs): Pausable<GraphFile[]> {
  const absolute = resolve(path);
  let texts = [absolute];
  if (isFolder(path, inputs)) {
    texts = yield* searchPath.addTree(absolute);
    if (texts.length === 0)
      throw new ProblemFound({ file: path }, "there is no .proto file in this folder or below it");
  } else if (/\.proto$/i.test(path)) searchPath.addRoot(dirname(absolute));
  else return yield* graph.addSet(absolute);
  const entries: GraphFile[] = [];
  for (const text of texts) {
    const entry = yield* graph.addText(text);
    if (entry !== undefined) entries.push(entry);
  }
  return entries;
}

/** Throws `ProblemFound` if nothing is there. The path is watched either way. */
function isFolder(path: string, inputs: Inputs): boolean {
  inputs.watched.add(resolve(path));
  try {
    return inputs.kindOf(inputs.realPathOf(resolve(path))) === "folder";
  } catch (thrown) {
    throw unreadable(path, thrown);
  }
}

function isSameSchema(
  earlier: CompiledSchema,
  files: readonly GraphFile[],
  entries: readonly GraphFile[],
  unchanged: ReadonlyMap<GraphFile, CompiledFile>,
): boolean {
  return (
    files.length === earlier.files.size &&
    files.every((file) => unchanged.has(file) && unchanged.get(file) === earlier.files.get(file.path)) &&
    entries.length === earlier.entries.length &&
    entries.every((entry, index) => unchanged.get(entry)?.descriptor === earlier.entries[index])
  );
}

function* schemaOf(entries: readonly GraphFile[], registry: FileRegistry, problems: Problems): Pausable<Schema> {
  const methods: Method[] = [];
  for (const { name, path } of entries) {
    const file = registry.getFile(name);
    if (file !== undefined) methods.push(...methodsOf(file, path, registry, problems));
    yield;
  }
  const methodsByName = indexByName(methods, problems);
  problems.throwIfAny();
  return { registry, methods, methodsByName };
}
