import type { DescFile, FileRegistry } from "@bufbuild/protobuf";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { messageOf } from "../../codecs/core/index.ts";
import type { Pausable } from "../files/pace.ts";
import type { Problem, Problems } from "../files/problems.ts";
import { WELL_KNOWN_FILES } from "./built-in.ts";
import type { CompiledFile } from "./cache.ts";
import { compile } from "./compile/compile.ts";
import type { Unit } from "./compile/unit.ts";
import type { GraphFile } from "./file-graph.ts";
import { RegistryBuilder } from "./registry.ts";

/** Turns a graph of files into descriptors. Everywhere here, each file comes after those that it imports. */

/** The files whose earlier descriptors still hold: their bytes and names are the same, and so are all their imports. */
export function unchangedAmong(files: readonly GraphFile[]): Map<GraphFile, CompiledFile> {
  const unchanged = new Map<GraphFile, CompiledFile>();
  for (const file of files) {
    const { earlier, name, imports } = file;
    if (!earlier?.isReusable || earlier.descriptor.proto.name !== name) continue;
    if (imports.every((imported, index) => unchanged.get(imported)?.descriptor === earlier.imports[index]))
      unchanged.set(file, earlier);
  }
  return unchanged;
}

/** Compiles the files that have changed. `origin` is what a problem of the whole is reported at. */
export function* buildFiles(
  files: readonly GraphFile[],
  unchanged: ReadonlyMap<GraphFile, CompiledFile>,
  origin: string,
  problems: Problems,
): Pausable<{ registry: FileRegistry; compiled: Map<GraphFile, CompiledFile> }> {
  const units = yield* unitsOf(files, unchanged);
  yield* compile([...units.values()], problems);
  const warnings = byFile(problems.warnings);
  const builder = new RegistryBuilder();
  const compiled = new Map<GraphFile, CompiledFile>();
  const link = (proto: FileDescriptorProto): DescFile => {
    try {
      return builder.link(proto);
    } catch (thrown) {
      problems.error({ file: origin }, `the descriptors are not valid: ${messageOf(thrown)}`);
      problems.throwIfAny();
      throw thrown;
    }
  };
  for (const [file, { proto }] of units) {
    const { path, bytes, fingerprint, statements } = file;
    const kept = unchanged.get(file);
    const descriptor = kept === undefined ? link(proto) : builder.add(kept.descriptor);
    const imports = file.imports.flatMap((imported) => compiled.get(imported)?.descriptor ?? []);
    compiled.set(file, {
      bytes,
      fingerprint,
      statements,
      imports,
      descriptor,
      warnings: kept?.warnings ?? warnings.get(path) ?? [],
      isReusable: !builder.dependsOnOthers.has(proto),
    });
    yield;
  }
  return { registry: builder.registry, compiled };
}

/** An unchanged file takes part as one that came compiled, which the compiler reads and leaves alone. */
function* unitsOf(
  files: readonly GraphFile[],
  unchanged: ReadonlyMap<GraphFile, CompiledFile>,
): Pausable<Map<GraphFile, Unit>> {
  const units = new Map<GraphFile, Unit>();
  for (const file of files) {
    const { path, builtIn, name, statements } = file;
    const kept = unchanged.get(file)?.descriptor.proto;
    const { proto, source } = kept === undefined ? yield* file.parse() : { proto: kept, source: undefined };
    if (kept === undefined && !WELL_KNOWN_FILES.has(name)) recordNames(proto, file);
    const imports = file.imports.flatMap((imported, index) => {
      const unit = units.get(imported);
      return unit === undefined ? [] : { unit, isPublic: statements[index]?.kind === "public" };
    });
    units.set(file, { path, proto, source, builtIn, imports });
  }
  return units;
}

function recordNames(proto: FileDescriptorProto, { name, statements, imports }: GraphFile): void {
  Object.assign(proto, { name, dependency: [], publicDependency: [], weakDependency: [] });
  for (const [index, imported] of imports.entries()) {
    const kind = statements[index]?.kind;
    const list = kind === "option" ? proto.optionDependency : proto.dependency;
    if (!list.includes(imported.name)) list.push(imported.name);
    if (kind === "public") proto.publicDependency.push(list.indexOf(imported.name));
    if (kind === "weak") proto.weakDependency.push(list.indexOf(imported.name));
  }
}

function byFile(problems: readonly Problem[]): Map<string, Problem[]> {
  const found = new Map<string, Problem[]>();
  for (const problem of problems)
    if (found.get(problem.file)?.push(problem) === undefined) found.set(problem.file, [problem]);
  return found;
}
