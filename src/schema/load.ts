import { statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { create, createFileRegistry, type FileRegistry } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { messageOf } from "../../codecs/error.ts";
import { ProblemFound, type Problems } from "../files/problems.ts";
import { unreadable } from "../files/read.ts";
import { WELL_KNOWN_FILES } from "./built-in.ts";
import { compile } from "./compile/compile.ts";
import type { Unit } from "./compile/unit.ts";
import { readDescriptorSet } from "./descriptor-set.ts";
import { FileGraph } from "./file-graph.ts";
import { indexByName, type Method, methodsOf } from "./methods.ts";
import { SearchPath } from "./search-path.ts";

export interface SchemaSources {
  /** .proto files, folders of them, and descriptor sets. */
  readonly paths: readonly string[];
  /** More import roots. Their own services are not part of the schema. */
  readonly include: readonly string[];
  /** Files that came by reflection. */
  readonly compiled?: readonly FileDescriptorProto[];
}

export interface Schema {
  readonly registry: FileRegistry;
  readonly methods: readonly Method[];
  /** By path and by each alias. */
  readonly methodsByName: ReadonlyMap<string, Method>;
}

/** Throws one error that lists every problem found. Warnings are left in `problems`. */
export function loadSchema(sources: SchemaSources, problems: Problems): Schema {
  const searchPath = new SearchPath();
  const graph = new FileGraph(searchPath, problems);
  for (const folder of sources.include) {
    problems.attempt(() => {
      problems.pathsRead.add(resolve(folder));
      if (!isFolder(folder)) throw new ProblemFound({ file: folder }, "an include path must be a folder");
      searchPath.addRoot(resolve(folder));
    });
  }
  const entries = new Set(
    sources.paths.flatMap((path) => problems.attempt(() => entriesAt(path, searchPath, graph, problems)) ?? []),
  );
  for (const proto of sources.compiled ?? []) entries.add(graph.addCompiled(proto, proto.name));
  // Options are written in descriptor.proto's types, and an Any may hold any well-known one.
  const wellKnown = [...WELL_KNOWN_FILES].map(([name, proto]) => graph.addCompiled(proto, name));
  const units = graph.complete([...wellKnown, ...entries]);
  problems.throwIfAny();
  compile(units, problems);
  const registry = registryOf(
    units.map(({ proto }) => proto),
    sources.paths[0] ?? "reflection",
    problems,
  );
  const methods = [...entries].flatMap(({ proto, path }) => {
    const file = registry.getFile(proto.name);
    return file === undefined ? [] : methodsOf(file, path, registry, problems);
  });
  const methodsByName = indexByName(methods, problems);
  problems.throwIfAny();
  return { registry, methods, methodsByName };
}

function entriesAt(path: string, searchPath: SearchPath, graph: FileGraph, problems: Problems): Unit[] {
  const absolute = resolve(path);
  problems.pathsRead.add(absolute);
  if (isFolder(path)) {
    const files = searchPath.addTree(absolute, problems.pathsRead);
    if (files.length === 0)
      throw new ProblemFound({ file: path }, "there is no .proto file in this folder or below it");
    return files.flatMap((file) => graph.addText(file) ?? []);
  }
  if (!/\.proto$/i.test(path))
    return readDescriptorSet(absolute).map((proto) => graph.addCompiled(proto, `${absolute}#${proto.name}`));
  searchPath.addRoot(dirname(absolute));
  return [graph.addText(absolute) ?? []].flat();
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch (thrown) {
    throw unreadable(path, thrown);
  }
}

function registryOf(files: FileDescriptorProto[], origin: string, problems: Problems): FileRegistry {
  try {
    return createFileRegistry(create(FileDescriptorSetSchema, { file: files }));
  } catch (thrown) {
    problems.error({ file: origin }, `the descriptors are not valid: ${messageOf(thrown)}`);
    problems.throwIfAny();
    throw thrown;
  }
}
