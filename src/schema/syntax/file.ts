import { create } from "@bufbuild/protobuf";
import { Edition, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import type { Pausable } from "../../files/pace.ts";
import { ProblemFound, type Problems } from "../../files/problems.ts";
import { GUESSED_ENCODING, type Text } from "../../files/read.ts";
import { TokenCursor } from "./cursor.ts";
import { parseTypeOrExtend } from "./message.ts";
import { parseOptionStatement } from "./options.ts";
import { parseService } from "./service.ts";
import { declare, type FileSyntax, type Import } from "./source.ts";
import { tokenize } from "./tokens.ts";

const EDITIONS: ReadonlyMap<string, Edition> = new Map([
  ["2023", Edition.EDITION_2023],
  ["2024", Edition.EDITION_2024],
  ["UNSTABLE", Edition.EDITION_UNSTABLE],
]);
const IMPORT_KINDS: readonly Import["kind"][] = ["public", "weak", "option"];
/** Matches every import, and a few comments and strings. */
const MAYBE_IMPORT: RegExp = /import\s*(?:(?:public|weak|option)\s*)?["'/]/g;

/** Throws `ProblemFound` at the first syntax error. */
export function* parseFile(text: Text, file: string, problems: Problems): Pausable<FileSyntax> {
  const tokens = yield* tokenize(text.content, file);
  for (const token of text.guessedLines.size > 0 ? tokens : []) {
    if (text.guessedLines.has(token.line) && /\P{ASCII}/u.test(token.text)) problems.warn(token, GUESSED_ENCODING);
  }
  const cursor = new TokenCursor(tokens, text.content);
  const proto = create(FileDescriptorProtoSchema);
  const parse: FileSyntax = { cursor, proto, declarations: new Map() };
  const { options } = declare(parse, proto, cursor.peek());
  const scope = { messages: proto.messageType, enums: proto.enumType, extensions: proto.extension };
  parseSyntax(parse);
  while (cursor.peek().kind !== "end") {
    yield;
    if (cursor.take(";") || parseTypeOrExtend(parse, scope)) continue;
    if (cursor.at("service")) proto.service.push(parseService(parse));
    else if (cursor.take("option")) options.push(parseOptionStatement(cursor));
    else if (cursor.take("import")) parseImport(cursor);
    else if (cursor.take("package")) {
      if (proto.package !== "")
        throw new ProblemFound(cursor.previous, "a file has only one package; remove one of them");
      proto.package = cursor.dottedName("the package's name");
      cursor.expect(";");
    } else throw cursor.unexpected("message, enum, service, extend, import, package or option");
  }
  return parse;
}

/** Reads just the imports, which are nearly always in a file's first lines. Throws `ProblemFound` as `parseFile` would. */
export function* parseImports(text: string, file: string): Pausable<Import[]> {
  const last = [...text.matchAll(MAYBE_IMPORT)].at(-1);
  if (last === undefined) return [];
  const cursor = new TokenCursor(yield* tokenize(text, file, last.index), text);
  const imports: Import[] = [];
  for (let depth = 0, startsStatement = true; cursor.peek().kind !== "end"; ) {
    if (startsStatement && cursor.take("import")) imports.push(parseImport(cursor));
    else {
      const { text: word } = cursor.next();
      if (word === "{") depth++;
      else if (word === "}") depth--;
      startsStatement = depth === 0 && (word === ";" || word === "}");
    }
  }
  return imports;
}

function parseSyntax({ cursor, proto }: FileSyntax): void {
  const isEdition = cursor.take("edition");
  if (!isEdition && !cursor.take("syntax")) return;
  cursor.expect("=");
  const at = cursor.peek();
  const value = cursor.bytes("a string").toString();
  cursor.expect(";");
  const known = isEdition ? [...EDITIONS.keys()] : ["proto2", "proto3"];
  if (!known.includes(value)) throw new ProblemFound(at, `expected "${known.join('" or "')}", got ${at.text}`);
  const edition = EDITIONS.get(value);
  if (edition !== undefined) Object.assign(proto, { syntax: "editions", edition });
  else if (value === "proto3") proto.syntax = value;
}

function parseImport(cursor: TokenCursor): Import {
  const kind = IMPORT_KINDS.find((keyword) => cursor.take(keyword)) ?? "plain";
  const at = cursor.peek();
  const name = cursor.bytes("a file's name in quotes").toString();
  cursor.expect(";");
  return { name, at, kind };
}
