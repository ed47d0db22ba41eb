import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import type { Pausable } from "../files/pace.ts";
import { ProblemFound, type Problems } from "../files/problems.ts";
import { decodeText } from "../files/read.ts";
import type { CompiledFile, ImportStatement } from "./cache.ts";
import type { Fault } from "./compile/unit.ts";
import { parseFile, parseImports } from "./syntax/file.ts";
import type { FileSyntax } from "./syntax/source.ts";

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
  readonly isText: boolean;
  readonly bytes: Buffer;
  readonly fingerprint: string;
  /** What an earlier load made of the same bytes at this path. */
  readonly earlier: CompiledFile | undefined;
  readonly statements: readonly ImportStatement[];
  /** For each statement, the imported file, or why there is none. */
  readonly imports: (GraphFile | Fault)[];
  /** The name by which other files import this one. Empty until it is known. */
  name: string;
  /** Whether the file was named by itself, and did not just lie in a folder. */
  isNamed: boolean;
  /** Parses the file, unless `earlier` can stand in for it. Throws `ProblemFound` if it is not valid. */
  parse(): Pausable<ParsedFile>;
}

type Origin = Pick<GraphFile, "path" | "builtIn" | "bytes" | "earlier">;

/** The file holds neither its text nor its tokens, which for a large schema would not fit in memory all at once. */
export function textFileOf(
  origin: Origin & Pick<GraphFile, "fingerprint" | "statements">,
  isDangling: boolean,
  problems: Problems,
): GraphFile {
  const { path, builtIn, bytes, earlier, fingerprint, statements } = origin;
  function* parse(): Pausable<ParsedFile> {
    if (isDangling) throw new ProblemFound({ file: path }, "this link leads to no file");
    const text = decodeText(bytes, path);
    if (!/\S/.test(text.content)) problems.warn({ file: path }, "the file is empty; restore it, or remove it");
    const source = yield* parseFile(text, path, problems);
    return { proto: source.proto, source };
  }
  return {
    path,
    builtIn,
    bytes,
    earlier,
    fingerprint,
    statements,
    isText: true,
    name: "",
    isNamed: false,
    imports: [],
    parse,
  };
}

export function descriptorFileOf(
  origin: Origin & Pick<GraphFile, "name">,
  decode: () => FileDescriptorProto,
): GraphFile {
  const statements = origin.earlier?.statements ?? statementsInDescriptor(decode(), origin.path);
  function* parse(): Pausable<ParsedFile> {
    yield;
    return { proto: decode(), source: undefined };
  }
  return { ...origin, isText: false, fingerprint: "", isNamed: false, statements, imports: [], parse };
}

/** A file's text, or what is readable of a file that is not text. */
export function looseTextOf(bytes: Buffer): string {
  try {
    return decodeText(bytes, "").content;
  } catch {
    return bytes.toString("latin1");
  }
}

/** A text that cannot be parsed imports nothing. Its fault is found when it is compiled. */
export function* statementsInText(text: string, file: string): Pausable<ImportStatement[]> {
  try {
    const imports = yield* parseImports(text, file);
    return imports.map(({ name, kind, at: { line, column } }) => ({ name, kind, at: { file, line, column } }));
  } catch (thrown) {
    if (thrown instanceof ProblemFound) return [];
    throw thrown;
  }
}

function statementsInDescriptor(
  { dependency, publicDependency }: FileDescriptorProto,
  file: string,
): ImportStatement[] {
  return dependency.map((name, index) => ({
    name,
    at: { file },
    kind: publicDependency.includes(index) ? "public" : "plain",
  }));
}
