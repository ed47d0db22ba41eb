import { createHash } from "node:crypto";
import { basename } from "node:path";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { lazy } from "../../codecs/util/index.ts";
import type { Pausable } from "../files/pace.ts";
import { displayPath, type Place, ProblemFound, type Problems } from "../files/problems.ts";
import { decodeText, readBytes } from "../files/read.ts";
import { COMPILED_SUFFIX, findBuiltIn, WELL_KNOWN_FILES } from "./built-in.ts";
import type { CompiledFile, ImportStatement } from "./cache.ts";
import { decodeFile, filesInSet, withJsonNames } from "./descriptor-set.ts";
import type { SearchPath } from "./search-path.ts";
import { parseFile } from "./syntax/file.ts";
import type { FileSyntax } from "./syntax/source.ts";

const MAX_IMPORT_DEPTH = 500;
const NO_BYTES: Buffer = Buffer.alloc(0);

/** A file's descriptor as it was read, and for a text its declarations. */
export interface ParsedFile {
  readonly proto: FileDescriptorProto;
  readonly source: FileSyntax | undefined;
}

/** One file, with what its imports lead to. */
export interface GraphFile {
  /** For messages: the file's path, or that of its descriptor set with its name. */
  readonly path: string;
  readonly builtIn: boolean;
  readonly bytes: Buffer;
  readonly fingerprint: string;
  /** What an earlier load made of the same bytes at this path. */
  readonly earlier: CompiledFile | undefined;
  readonly statements: readonly ImportStatement[];
  /** The imported files: one for each statement, unless a problem has been reported. */
  readonly imports: GraphFile[];
  /** The name by which other files import this one. Empty until it is known. */
  name: string;
  /** Parses the file. That is done once, and only if `earlier` cannot stand in for it. */
  parse(): Pausable<ParsedFile>;
}

type FileOrigin = Pick<GraphFile, "path" | "builtIn" | "bytes" | "fingerprint" | "earlier" | "name">;

/** Reads files and all that they import, each once, however many names and copies it has. */
export class FileGraph {
  /**
   * Every schema has the well-known files: options are written in descriptor.proto's types, and an Any may hold any
   * well-known one.
   */
  private readonly wellKnown: GraphFile[] = [];
  private readonly searchPath: SearchPath;
  private readonly problems: Problems;
  private readonly earlierFile: (path: string) => CompiledFile | undefined;
  /** The files by path. The value is undefined for one that could not be read, which is reported only once. */
  private readonly byPath: Map<string, GraphFile | undefined> = new Map();
  private readonly byContent: Map<string, GraphFile> = new Map();
  private readonly compiled: Map<string, GraphFile> = new Map();
  private readonly takenNames: Set<string> = new Set();
  private readonly ordered: Set<GraphFile> = new Set();

  constructor(searchPath: SearchPath, problems: Problems, earlierFile: FileGraph["earlierFile"]) {
    this.searchPath = searchPath;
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
    const parsed = { proto: builtIn ? proto : withJsonNames(proto), source: undefined };
    const origin = { path, builtIn, bytes: NO_BYTES, fingerprint: "", earlier, name };
    return this.addCompiled({
      ...origin,
      statements: statementsOf(parsed, path),
      imports: [],
      *parse(): Pausable<ParsedFile> {
        yield;
        return parsed;
      },
    });
  }

  *addSet(set: string, isBuiltIn: boolean = false): Pausable<GraphFile[]> {
    const files: GraphFile[] = [];
    for (const { name, bytes } of filesInSet(this.bytesOf(set, isBuiltIn), set)) {
      const path = isBuiltIn ? set : `${set}#${name}`;
      const origin = { path, builtIn: false, bytes, fingerprint: "", earlier: this.unchanged(path, bytes), name };
      const decode = function* (): Pausable<ParsedFile> {
        yield;
        return { proto: withJsonNames(decodeFile(bytes, set)), source: undefined };
      };
      files.push(this.compiled.get(name) ?? this.addCompiled(yield* graphFileOf(origin, decode)));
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
    const wellKnown = /google[\\/]protobuf[\\/].*/.exec(path)?.[0].replaceAll("\\", "/");
    const compiled = this.compiled.get(wellKnown ?? "");
    if (compiled !== undefined) return compiled;
    yield;
    const { problems } = this;
    const bytes = this.bytesOf(path, builtIn);
    const earlier = this.unchanged(path, bytes);
    const text = lazy(() => decodeText(bytes, path));
    const fingerprint =
      earlier?.fingerprint ??
      createHash("sha256")
        .update(`${basename(path)}\n`)
        .update(text().content)
        .digest("base64");
    const twin = this.byContent.get(fingerprint);
    if (twin !== undefined) return twin;
    const file = yield* graphFileOf({ path, builtIn, bytes, fingerprint, earlier, name: "" }, function* () {
      const source = yield* parseFile(text(), path, problems);
      return { proto: source.proto, source };
    });
    this.byContent.set(fingerprint, file);
    return file;
  }

  private *visit(file: GraphFile, importers: readonly GraphFile[]): Pausable<void> {
    if (this.ordered.has(file)) return;
    yield;
    const chain = [...importers, file];
    for (const statement of file.statements) {
      const imported = yield* this.problems.attemptPausing(this.follow(statement, file, chain));
      if (imported === undefined) continue;
      this.name(imported, statement.name);
      file.imports.push(imported);
      yield* this.visit(imported, chain);
    }
    this.ordered.add(file);
  }

  private *follow(
    { name, at }: ImportStatement,
    importer: GraphFile,
    chain: readonly GraphFile[],
  ): Pausable<GraphFile | undefined> {
    if (chain.length > MAX_IMPORT_DEPTH) throw new ProblemFound(at, `imports nest more than ${MAX_IMPORT_DEPTH} deep`);
    const file = this.compiled.get(name) ?? (yield* this.find(name, importer, at));
    if (file === undefined || !chain.includes(file)) return file;
    const cycle = [...chain.slice(chain.indexOf(file)), file].map(({ path }) => displayPath(path));
    throw new ProblemFound(at, `these files import each other in a circle: ${cycle.join(" -> ")}`);
  }

  private *find(name: string, importer: GraphFile, at: Place): Pausable<GraphFile | undefined> {
    const near = importer.builtIn ? undefined : this.searchPath.findNear(name, importer.path);
    const builtIn = near === undefined || near === importer.path ? findBuiltIn(name) : undefined;
    if (near !== undefined && builtIn === undefined) return yield* this.addText(near);
    if (builtIn?.path.endsWith(COMPILED_SUFFIX)) return (yield* this.addSet(builtIn.path, true))[0];
    if (builtIn !== undefined) {
      const file = this.compiled.get(builtIn.name) ?? (yield* this.addText(builtIn.path, true));
      if (file !== undefined) this.name(file, builtIn.name);
      return file;
    }
    const paths = this.searchPath.findInSubfolders(name);
    const files = new Set<GraphFile | undefined>();
    for (const path of paths) files.add(yield* this.addText(path));
    if (files.size === 1) return [...files][0];
    throw new ProblemFound(
      at,
      files.size === 0
        ? `cannot find the import "${name}"; searched ${this.searchPath.describe(importer.path)} and the built-in files; add its root folder with --include`
        : `the import "${name}" could be ${paths.map(displayPath).join(" or ")}; name the right root folder with --include`,
    );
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

function* graphFileOf(origin: FileOrigin, parseNow: () => Pausable<ParsedFile>): Pausable<GraphFile> {
  let parsed: ParsedFile | undefined;
  function* parse(): Pausable<ParsedFile> {
    parsed ??= yield* parseNow();
    return parsed;
  }
  const statements = origin.earlier?.statements ?? statementsOf(yield* parse(), origin.path);
  return { ...origin, statements, imports: [], parse };
}

function statementsOf({ source, proto }: ParsedFile, path: string): ImportStatement[] {
  return (
    source?.imports.map(({ name, kind, at: { line, column } }) => ({ name, kind, at: { file: path, line, column } })) ??
    proto.dependency.map((name, index) => ({
      name,
      at: { file: path },
      kind: proto.publicDependency.includes(index) ? "public" : "plain",
    }))
  );
}
