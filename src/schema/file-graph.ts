import { basename } from "node:path";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { lazy } from "../../codecs/util/index.ts";
import type { Pausable } from "../files/pace.ts";
import { displayPath, type Place, type Problems } from "../files/problems.ts";
import { readBytes } from "../files/read.ts";
import { COMPILED_SUFFIX, findBuiltIn, findBuiltInPastPrefix, WELL_KNOWN_FILES } from "./built-in.ts";
import type { CompiledFile, ImportStatement } from "./cache.ts";
import { problemAt } from "./compile/faults.ts";
import type { Fault } from "./compile/unit.ts";
import { decodeFile, filesInSet, withJsonNames } from "./descriptor-set.ts";
import { descriptorFileOf, type GraphFile, looseTextOf, statementsInText, textFileOf } from "./graph-file.ts";
import { ImportHints } from "./layout/import-hints.ts";
import { nearestOf, type SearchPath } from "./layout/search-path.ts";
import { apparentPackage } from "./served.ts";

const MAX_IMPORT_DEPTH = 500;
const NO_BYTES: Buffer = Buffer.alloc(0);

/** Reads files and all that they import, each once, however many names and copies it has. */
export class FileGraph {
  /**
   * Every schema has the well-known files: options are written in descriptor.proto's types, and an Any may hold any
   * well-known one.
   */
  private readonly wellKnown: GraphFile[] = [];
  private readonly searchPath: SearchPath;
  private readonly hints: ImportHints;
  private readonly problems: Problems;
  private readonly earlierFile: (path: string) => CompiledFile | undefined;
  /** The files by path. The value is undefined for one that could not be read, which is reported only once. */
  private readonly byPath: Map<string, GraphFile | undefined> = new Map();
  private readonly byFingerprint: Map<string, GraphFile[]> = new Map();
  private readonly compiled: Map<string, GraphFile> = new Map();
  private readonly takenNames: Set<string> = new Set();
  private readonly ordered: Set<GraphFile> = new Set();

  constructor(searchPath: SearchPath, problems: Problems, earlierFile: FileGraph["earlierFile"]) {
    this.searchPath = searchPath;
    this.hints = new ImportHints(searchPath, problems.inputs);
    this.problems = problems;
    this.earlierFile = earlierFile;
    for (const [name, proto] of WELL_KNOWN_FILES) this.wellKnown.push(this.addDecoded(proto, name, earlierFile(name)));
  }

  /** Adds a file that is already a descriptor. Of several files with one name, the first stays. */
  addDecoded(proto: FileDescriptorProto, path: string, earlier?: CompiledFile): GraphFile {
    const { name } = proto;
    const known = this.compiled.get(name);
    if (known !== undefined) return known;
    const builtIn = WELL_KNOWN_FILES.has(name);
    const decoded = builtIn ? proto : withJsonNames(proto);
    const origin = { path, builtIn, bytes: NO_BYTES, earlier, name };
    return this.addCompiled(descriptorFileOf(origin, () => decoded));
  }

  *addSet(set: string, isBuiltIn: boolean = false): Pausable<GraphFile[]> {
    const files: GraphFile[] = [];
    for (const { name, bytes } of filesInSet(this.bytesOf(set, isBuiltIn), set)) {
      const path = isBuiltIn ? set : `${set}#${name}`;
      const origin = { path, builtIn: false, bytes, earlier: this.unchanged(path, bytes), name };
      const decode = lazy(() => withJsonNames(decodeFile(bytes, set)));
      files.push(this.compiled.get(name) ?? this.addCompiled(descriptorFileOf(origin, decode)));
      yield;
    }
    return files;
  }

  *addText(path: string, builtIn: boolean = false): Pausable<GraphFile | undefined> {
    if (!this.byPath.has(path)) this.byPath.set(path, yield* this.problems.attemptPausing(this.read(path, builtIn)));
    return this.byPath.get(path);
  }

  /** Returns these files and all that they need, each after its imports, and each with its name. */
  *complete(entries: Iterable<GraphFile>): Pausable<GraphFile[]> {
    for (const file of [...this.wellKnown, ...entries]) yield* this.visit(file, []);
    for (const file of this.ordered) if (file.name === "") this.name(file, this.searchPath.nameOf(file.path));
    return [...this.ordered];
  }

  private addCompiled(file: GraphFile): GraphFile {
    this.compiled.set(file.name, file);
    this.takenNames.add(file.name);
    return file;
  }

  /** Built-in files belong to the code, so they are neither watched nor sent to workers. */
  private bytesOf(path: string, isBuiltIn: boolean): Buffer {
    if (isBuiltIn) return readBytes(path);
    this.problems.pathsRead.add(path);
    return this.problems.inputs.bytes(path);
  }

  private unchanged(path: string, bytes: Buffer): CompiledFile | undefined {
    const earlier = this.earlierFile(path);
    return earlier?.bytes.equals(bytes) ? earlier : undefined;
  }

  private *read(path: string, builtIn: boolean): Pausable<GraphFile> {
    const compiled = this.compiled.get(wellKnownNameIn(path));
    if (compiled !== undefined) return compiled;
    yield;
    const { problems } = this;
    // A link that leads nowhere is a file that cannot be parsed, which matters only if it is needed.
    const isDangling = !builtIn && !problems.inputs.exists(path);
    if (isDangling) problems.pathsRead.add(path);
    const bytes = isDangling ? NO_BYTES : this.bytesOf(path, builtIn);
    const earlier = isDangling ? undefined : this.unchanged(path, bytes);
    const text = lazy(() => looseTextOf(bytes));
    const fingerprint = earlier?.fingerprint ?? `${basename(isDangling ? "" : path)}/${text().length}`;
    const lookalikes = this.byFingerprint.get(fingerprint) ?? [];
    const twin = lookalikes.find((each) => each.bytes.equals(bytes) || looseTextOf(each.bytes) === text());
    if (twin !== undefined && !isDangling) return twin;
    const statements = earlier?.statements ?? (yield* statementsInText(text(), path));
    const origin = { path, builtIn, bytes, fingerprint, earlier, statements };
    const file = textFileOf(origin, isDangling, problems);
    this.byFingerprint.set(fingerprint, [...lookalikes, file]);
    return file;
  }

  private *visit(file: GraphFile, importers: readonly GraphFile[]): Pausable<void> {
    if (this.ordered.has(file)) return;
    yield;
    const chain = [...importers, file];
    for (const statement of file.statements) {
      const imported = yield* this.follow(statement, file, chain);
      file.imports.push(imported);
      if (typeof imported === "function") continue;
      this.name(imported, statement.name);
      yield* this.visit(imported, chain);
    }
    this.ordered.add(file);
  }

  private *follow(
    { name, at }: ImportStatement,
    importer: GraphFile,
    chain: readonly GraphFile[],
  ): Pausable<GraphFile | Fault> {
    if (chain.length > MAX_IMPORT_DEPTH) return faultAt(at, `imports nest more than ${MAX_IMPORT_DEPTH} deep`);
    const file = this.compiled.get(name) ?? (yield* this.find(name, importer, at)) ?? this.missing(name, importer, at);
    if (typeof file === "function" || !chain.includes(file)) return file;
    const cycle = [...chain.slice(chain.indexOf(file)), file].map(({ path }) => displayPath(path));
    return faultAt(at, `these files import each other in a circle: ${cycle.join(" -> ")}`);
  }

  private *find(name: string, importer: GraphFile, at: Place): Pausable<GraphFile | Fault | undefined> {
    const { searchPath } = this;
    const near = importer.builtIn ? undefined : searchPath.findNear(name, importer.path);
    const builtIn = near === undefined || near === importer.path ? findBuiltIn(name) : undefined;
    if (builtIn !== undefined) return yield* this.addBuiltIn(builtIn);
    if (near !== undefined) return yield* this.addText(near);
    const paths = searchPath.findInSubfolders(name);
    const [only, another] = yield* this.distinctAmong(paths);
    if (only !== undefined && another === undefined) return only;
    const inWorkspace = importer.isText ? searchPath.findInWorkspace(name, importer.path) : undefined;
    if (inWorkspace !== undefined) return yield* this.addText(inWorkspace);
    if (only === undefined) return yield* this.guess(name, importer, at);
    const nearest = nearestOf(paths, importer.path);
    const [chosen, rival] = yield* this.distinctAmong(nearest);
    if (rival === undefined) return chosen;
    const choices = nearest.map(displayPath).join(" or ");
    return faultAt(at, `the import "${name}" could be ${choices}; name the right root folder with --include`);
  }

  /** Works out a root that nobody has named. */
  private *guess(name: string, importer: GraphFile, at: Place): Pausable<GraphFile | Fault | undefined> {
    // Windows' protoc takes backslashes.
    if (name.includes("\\")) return yield* this.find(name.replaceAll("\\", "/"), importer, at);
    const { searchPath } = this;
    const { path, isText, bytes } = importer;
    const found =
      (isText ? searchPath.findAbove(name, path, apparentPackage(looseTextOf(bytes))) : undefined) ??
      searchPath.findPastAddress(name, path);
    if (found !== undefined) return yield* this.addText(found);
    const wellKnown = this.compiled.get(wellKnownNameIn(name));
    const builtIn = wellKnown === undefined ? findBuiltInPastPrefix(name) : undefined;
    return builtIn === undefined ? wellKnown : yield* this.addBuiltIn(builtIn);
  }

  private *distinctAmong(paths: readonly string[]): Pausable<(GraphFile | undefined)[]> {
    const files = new Set<GraphFile | undefined>();
    for (const path of paths) files.add(yield* this.addText(path));
    return [...files];
  }

  private *addBuiltIn({ name, path }: { name: string; path: string }): Pausable<GraphFile | undefined> {
    if (path.endsWith(COMPILED_SUFFIX)) return (yield* this.addSet(path, true))[0];
    const file = this.compiled.get(name) ?? (yield* this.addText(path, true));
    if (file !== undefined) this.name(file, name);
    return file;
  }

  private missing(name: string, { path, isText, bytes }: GraphFile, at: Place): Fault {
    this.searchPath.watchFor(name);
    return (stopsLoad) => {
      const lacks = `cannot find the import "${name}"`;
      if (!stopsLoad) return [problemAt(at, lacks)];
      if (isText) {
        const searched = `searched ${this.searchPath.describe(path)} and the built-in files`;
        return [problemAt(at, `${lacks}; ${searched}; ${this.hints.hintFor(name, path)}`)];
      }
      const fix =
        bytes === NO_BYTES
          ? "the backend does not describe that file, so name its .proto files in place of reflection"
          : 'make the set with "protoc --include_imports" or "buf build", or add the import\'s root folder with --include';
      return [problemAt(at, `${lacks}; ${fix}`)];
    };
  }

  /** A file goes by the first name under which it is asked for, if no other file has that name. */
  private name(file: GraphFile, wanted: string): void {
    if (file.name !== "") return;
    let name = this.takenNames.has(wanted) ? this.searchPath.nameOf(file.path) : wanted;
    for (let copy = 2; this.takenNames.has(name); copy++) name = `copy${copy}/${wanted}`;
    this.takenNames.add(name);
    file.name = name;
  }
}

function wellKnownNameIn(path: string): string {
  return /google[\\/]protobuf[\\/].*/.exec(path)?.[0].replaceAll("\\", "/") ?? "";
}

function faultAt(at: Place, message: string): Fault {
  return () => [problemAt(at, message)];
}
