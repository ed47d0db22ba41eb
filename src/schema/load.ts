import { join, resolve } from "node:path";
import type { DescFile } from "@bufbuild/protobuf";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { lazy } from "../../codecs/util/index.ts";
import { type Pausable, withoutPauses } from "../files/pace.ts";
import { PROTO_FOLDER } from "../files/package.ts";
import { ProblemFound, Problems } from "../files/problems.ts";
import { ANY_TYPE_PATHS, addMissingFiles, usesAny } from "./any-types.ts";
import { type BuiltFiles, buildFiles } from "./build.ts";
import { type CompiledFile, type CompiledSchema, SchemaCache } from "./cache.ts";
import { FileGraph } from "./file-graph.ts";
import type { GraphFile } from "./graph-file.ts";
import { isWithin } from "./layout/folders.ts";
import { filesNamedBy, isFolder, warnOfStrayServices } from "./layout/named-files.ts";
import { SearchPath } from "./layout/search-path.ts";
import { indexByName, type Method, methodsOf, withoutCopies } from "./methods.ts";
import { refuseBrokenRules } from "./regressions.ts";
import type { Schema } from "./schema.ts";
import { ALL_METHODS, type ServedMethods } from "./served.ts";

export type { Schema };

export interface SchemaSources {
  /** .proto files, folders and patterns of them, buf's workspace files, and descriptor sets. */
  readonly paths: readonly string[];
  /** More import roots. Their own services are not part of the schema. */
  readonly include: readonly string[];
  /** Files that came by reflection. */
  readonly compiled?: readonly FileDescriptorProto[];
  /** All methods, if this is not given. */
  readonly served?: ServedMethods;
}

interface Graph {
  /** Each comes after those that it imports. */
  readonly files: readonly GraphFile[];
  /** The files whose services are part of the schema. */
  readonly entries: ReadonlySet<GraphFile>;
  /** The folders that were named as such. */
  readonly folders: readonly string[];
}

const anyTypeFiles: () => DescFile[] = lazy(() => [...loadBuiltIn(ANY_TYPE_PATHS).registry.files]);

/** Throws one error that lists every problem found. Warnings are left in `problems`. */
export function loadSchema(sources: SchemaSources, problems: Problems): Schema {
  return withoutPauses(loadingSchema(sources, problems));
}

/** A schema of just these built-in files and folders. */
export function loadBuiltIn(paths: readonly string[]): Schema {
  return loadSchema({ paths: paths.map((path) => join(PROTO_FOLDER, path)), include: [PROTO_FOLDER] }, new Problems());
}

/** As `loadSchema`. It compiles only what differs from the cache's earlier load, and leaves its result in the cache. */
export function* loadingSchema(
  sources: SchemaSources,
  problems: Problems,
  cache: SchemaCache = new SchemaCache(),
): Pausable<Schema> {
  const { paths, include, served = ALL_METHODS } = sources;
  const key = JSON.stringify([paths, include]);
  const graph = yield* readGraph(sources, problems, (path) => cache.earlierFile(key, path));
  const earlier = cache.earlierSchema(key);
  const layout = yield* layoutOf(graph);
  let compiled = earlier && isSameSchema(earlier, layout, graph, served) ? earlier : undefined;
  if (compiled !== undefined) for (const warning of compiled.warnings) problems.warnings.push(warning);
  else {
    const warningsBefore = problems.warnings.length;
    const formerFile = (path: string): FileDescriptorProto | undefined => cache.earlierFile(key, path)?.result.proto;
    const built = yield* buildFiles({ ...graph, served, formerFile }, problems);
    cache.compiledFiles += built.compiledCount;
    if (!include.includes(PROTO_FOLDER) && usesAny(built.builder.registry))
      addMissingFiles(built.builder, anyTypeFiles());
    compiled = {
      schema: yield* schemaOf(graph.entries, built, problems),
      files: new Map([...built.compiled].map(([{ path }, file]) => [path, file])),
      layout,
      bytes: graph.files.map(({ bytes }) => bytes),
      servedKey: built.isPartial ? served.key : undefined,
      warnings: problems.warnings.slice(warningsBefore),
    };
  }
  if (earlier !== undefined && earlier !== compiled)
    refuseBrokenRules(earlier.schema, compiled.schema, served, problems);
  cache.schemas.set(key, compiled);
  const serviceFiles = [...new Set(compiled.schema.methods.map(({ place }) => place.file))];
  for (const folder of graph.folders) {
    const own = serviceFiles.filter((file) => isWithin(folder, file));
    warnOfStrayServices(folder, own, problems);
  }
  return compiled.schema;
}

function* readGraph(
  sources: SchemaSources,
  problems: Problems,
  earlierFile: (path: string) => CompiledFile | undefined,
): Pausable<Graph> {
  const { inputs } = problems;
  const searchPath = new SearchPath(inputs);
  const graph = new FileGraph(searchPath, problems, earlierFile);
  for (const folder of sources.include) {
    problems.attempt(() => {
      if (!isFolder(folder, inputs)) throw new ProblemFound({ file: folder }, "an include path must be a folder");
      searchPath.addRoot(resolve(folder));
    });
  }
  const entries = new Set<GraphFile>();
  const folders: string[] = [];
  for (const path of sources.paths) {
    const named = yield* problems.attemptPausing(filesNamedBy(path, searchPath, inputs));
    if (named === undefined) continue;
    if (named.kind === "folder") folders.push(named.path);
    if (named.kind === "set")
      for (const file of (yield* problems.attemptPausing(graph.addSet(named.path))) ?? []) entries.add(file);
    for (const text of named.kind === "set" ? [] : named.texts) {
      const entry = yield* graph.addText(text);
      if (entry === undefined) continue;
      entry.isNamed ||= named.kind === "file";
      entries.add(entry);
    }
  }
  for (const proto of sources.compiled ?? []) {
    entries.add(graph.addDecoded(proto, proto.name));
    yield;
  }
  const files = yield* graph.complete(entries);
  problems.throwIfAny();
  return { files, entries, folders };
}

/** For each file, all that decides what is made of its bytes. */
function* layoutOf({ files, entries }: Graph): Pausable<string[]> {
  const indexes = new Map(files.map((file, index) => [file, index]));
  const entryIndexes = new Map([...entries].map((file, index) => [file, index]));
  const layout: string[] = [];
  for (const file of files) {
    const imports = file.imports.map((each) => (typeof each === "object" ? indexes.get(each) : -1));
    layout.push([file.path, file.name, file.isNamed, entryIndexes.get(file), ...imports].join("\n"));
    yield;
  }
  return layout;
}

function isSameSchema(
  earlier: CompiledSchema,
  layout: readonly string[],
  { files }: Graph,
  served: ServedMethods,
): boolean {
  return (
    (earlier.servedKey ?? served.key) === served.key &&
    layout.length === earlier.layout.length &&
    files.every(({ bytes }, index) => layout[index] === earlier.layout[index] && earlier.bytes[index]?.equals(bytes))
  );
}

function* schemaOf(
  entries: Iterable<GraphFile>,
  { builder: { registry }, compiled, leftOut, unreadRules }: BuiltFiles,
  problems: Problems,
): Pausable<Schema> {
  const declared: Method[] = [];
  for (const entry of entries) {
    const file = compiled.get(entry)?.result;
    if (file !== undefined) declared.push(...methodsOf(file, entry.path, registry, problems));
    yield;
  }
  const methods = withoutCopies(declared);
  const methodsByName = indexByName(methods, problems);
  problems.throwIfAny();
  return { registry, methods, methodsByName, leftOut, unreadRules };
}
