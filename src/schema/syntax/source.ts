import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import type { TokenCursor } from "./cursor.ts";
import { type OptionStatement, parseOptionStatement } from "./options.ts";
import type { Token } from "./tokens.ts";

/** What the text says about one declaration that its descriptor cannot hold. */
export interface DeclarationSyntax {
  readonly first: Token;
  last: Token;
  /** The `;` or `{` behind which its trailing comment stands. */
  commentAnchor: Token;
  readonly options: OptionStatement[];
}

export interface Import {
  readonly name: string;
  readonly at: Token;
  readonly kind: "plain" | "public" | "weak" | "option";
}

/** A parsed file, whose type names are still as written and whose options are not yet interpreted. */
export interface FileSyntax {
  readonly proto: FileDescriptorProto;
  readonly cursor: TokenCursor;
  /** The file's declarations, by their descriptors. */
  readonly declarations: Map<object, DeclarationSyntax>;
}

export function declare(parse: FileSyntax, descriptor: object, first: Token): DeclarationSyntax {
  const last = parse.cursor.previous;
  const declaration: DeclarationSyntax = { first, last, commentAnchor: last, options: [] };
  parse.declarations.set(descriptor, declaration);
  return declaration;
}

/** Parses `{ … }`. Options and empty statements are dealt with here, and the rest by `statement`. */
export function parseBody(
  parse: FileSyntax,
  descriptor: object,
  first: Token,
  statement: () => void,
): DeclarationSyntax {
  const { cursor } = parse;
  cursor.expect("{");
  const declaration = declare(parse, descriptor, first);
  cursor.until("}", () => {
    if (cursor.take("option")) declaration.options.push(parseOptionStatement(cursor));
    else if (!cursor.take(";")) statement();
  });
  declaration.last = cursor.previous;
  return declaration;
}
