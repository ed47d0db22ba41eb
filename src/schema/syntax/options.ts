import type { TokenCursor } from "./cursor.ts";
import type { Token } from "./tokens.ts";

/** Options as written. What they mean is known only once their extensions are resolved. */

export interface FieldName {
  readonly at: Token;
  readonly text: string;
  /** Written in parentheses or brackets: an extension, or the type URL of an Any. */
  readonly qualified: boolean;
}

export type OptionValue =
  | { readonly kind: "token"; readonly at: Token; readonly negative: boolean }
  | { readonly kind: "string"; readonly at: Token; readonly parts: readonly Token[] }
  | { readonly kind: "list"; readonly at: Token; readonly items: readonly OptionValue[] }
  | { readonly kind: "message"; readonly at: Token; readonly members: readonly OptionField[] };

export interface OptionField {
  readonly name: FieldName;
  readonly value: OptionValue;
}

export interface OptionStatement {
  /** `(a.b).c` has two steps. */
  readonly path: readonly FieldName[];
  readonly value: OptionValue;
  /** The name and the value, as they are written. */
  readonly text: string;
}

/** Parses what follows the keyword `option`. */
export function parseOptionStatement(cursor: TokenCursor): OptionStatement {
  const option = parseOption(cursor);
  cursor.expect(";");
  return option;
}

/** Parses `[a = 1, (b) = 2]`, if such a list comes next. */
export function parseOptionList(cursor: TokenCursor): OptionStatement[] {
  if (!cursor.take("[")) return [];
  const options = [parseOption(cursor)];
  while (cursor.take(",")) options.push(parseOption(cursor));
  cursor.expect("]");
  return options;
}

function parseOption(cursor: TokenCursor): OptionStatement {
  const first = cursor.peek();
  const path: FieldName[] = [];
  do {
    const at = cursor.peek();
    const qualified = cursor.take("(");
    path.push({
      at,
      qualified,
      text: qualified ? cursor.dottedName("an option's name") : cursor.name("an option's name"),
    });
    if (qualified) cursor.expect(")");
  } while (cursor.take("."));
  cursor.expect("=");
  return { path, value: parseValue(cursor), text: cursor.textFrom(first) };
}

function parseValue(cursor: TokenCursor): OptionValue {
  const at = cursor.peek();
  if (at.kind === "string") return { kind: "string", at, parts: cursor.strings("a string") };
  if (cursor.take("{") || cursor.take("<")) {
    const members: OptionField[] = [];
    cursor.until(at.text === "{" ? "}" : ">", () => members.push(parseOptionField(cursor)));
    return { kind: "message", at, members };
  }
  const negative = cursor.take("-");
  if (!negative) cursor.take("+");
  if (!["name", "integer", "float"].includes(cursor.peek().kind)) throw cursor.unexpected("a value");
  return { kind: "token", at: cursor.next(), negative };
}

/** Parses one field of a message in the text format. */
function parseOptionField(cursor: TokenCursor): OptionField {
  const at = cursor.peek();
  const qualified = cursor.take("[");
  let text = qualified ? cursor.dottedName("an extension's name") : cursor.name("a field's name");
  if (qualified) {
    while (cursor.take("/")) text += `/${cursor.dottedName("a type's name")}`;
    cursor.expect("]");
  }
  if (!cursor.take(":") && !["{", "<", "["].includes(cursor.peek().text)) throw cursor.unexpected('":"');
  const value = cursor.at("[") ? parseList(cursor) : parseValue(cursor);
  if (!cursor.take(",")) cursor.take(";");
  return { name: { at, text, qualified }, value };
}

function parseList(cursor: TokenCursor): OptionValue {
  const at = cursor.next();
  const items: OptionValue[] = [];
  cursor.until("]", () => {
    if (items.length > 0) cursor.expect(",");
    items.push(parseValue(cursor));
  });
  return { kind: "list", at, items };
}
