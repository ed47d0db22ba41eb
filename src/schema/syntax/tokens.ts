import type { Pausable } from "../../files/pace.ts";
import { type Place, ProblemFound } from "../../files/problems.ts";
import { attachComments, type Comment, type Commented } from "./comments.ts";

export interface Token extends Commented, Place {
  readonly kind: "name" | "integer" | "float" | "string" | "symbol" | "end";
  readonly line: number;
  readonly column: number;
}

const TOKENS_PER_STEP = 512;
const SPACE: RegExp = /[ \t\n\v\f]*/y;
const TOKEN: RegExp = /([A-Za-z_]\w*)|(\.?\d(?:[eE][+-]|[\w.])*)|[=;,.:{}[\]()<>/+-]/y;
const INTEGER: RegExp = /^(?:0[xX][0-9a-fA-F]+|0[0-7]*|[1-9]\d*)$/;
const FLOAT: RegExp = /^(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[fF]?$/;

/** Splits .proto text into tokens, the last of kind `end`, each with the comments that belong to it. */
export function* tokenize(text: string, file: string): Pausable<Token[]> {
  const tokens: Token[] = [];
  let comments: Comment[] = [];
  let position = 0;
  let line = 1;
  let lineStart = 0;
  let nextBreak = text.indexOf("\n");
  const moveTo = (end: number): void => {
    for (; nextBreak >= 0 && nextBreak < end; nextBreak = text.indexOf("\n", lineStart)) {
      line++;
      lineStart = nextBreak + 1;
    }
    position = end;
  };

  for (;;) {
    SPACE.lastIndex = position;
    SPACE.test(text);
    moveTo(SPACE.lastIndex);
    const place = { file, line, column: position - lineStart + 1 };
    const start = position;
    if (text.startsWith("//", start)) {
      moveTo(nextBreak < 0 ? text.length : nextBreak);
      comments.push({ raw: text.slice(start, position), firstLine: line, lastLine: line });
    } else if (text.startsWith("/*", start)) {
      const end = text.indexOf("*/", start + 2);
      if (end < 0) throw new ProblemFound(place, 'this comment never ends; close it with "*/"');
      moveTo(end + 2);
      comments.push({ raw: text.slice(start, position), firstLine: place.line, lastLine: line });
    } else {
      const token = tokenAt(text, start, place);
      if (comments.length > 0) {
        attachComments(tokens.at(-1), comments, token);
        comments = [];
      }
      tokens.push(token);
      if (token.kind === "end") return tokens;
      position += token.text.length;
      if (tokens.length % TOKENS_PER_STEP === 0) yield;
    }
  }
}

function tokenAt(text: string, position: number, place: Required<Place>): Token {
  const { file, line, column } = place;
  const token = (kind: Token["kind"], source: string): Token => ({
    kind,
    text: source,
    file,
    line,
    column,
    comments: undefined,
  });
  if (position === text.length) return token("end", "");
  const first = String.fromCodePoint(text.codePointAt(position) ?? 0);
  if (first === '"' || first === "'") return token("string", text.slice(position, stringEnd(text, position, place)));
  TOKEN.lastIndex = position;
  const [source, name, number] = TOKEN.exec(text) ?? [];
  if (source === undefined) {
    const code = first.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0");
    throw new ProblemFound(
      place,
      `the character ${JSON.stringify(first)} (U+${code}) may stand only in a comment or a string`,
    );
  }
  if (number === undefined) return token(name === undefined ? "symbol" : "name", source);
  if (INTEGER.test(number)) return token("integer", number);
  if (FLOAT.test(number)) return token("float", number);
  throw new ProblemFound(place, `"${number}" is not a number`);
}

function stringEnd(text: string, start: number, place: Place): number {
  for (let position = start + 1; position < text.length && text[position] !== "\n"; position++) {
    if (text[position] === text[start]) return position + 1;
    if (text[position] === "\\" && text[position + 1] !== "\n") position++;
  }
  throw new ProblemFound(place, "this string does not end on its line; add the closing quote");
}

export function integerOf({ text }: Token): bigint {
  return BigInt(/^0\d/.test(text) ? `0o${text.slice(1)}` : text);
}

/** A string's value is bytes: its escapes can spell what is not UTF-8. */
export function bytesOf(token: Token): Buffer {
  const parts = token.text.slice(1, -1).split(ESCAPE);
  return Buffer.concat(parts.map((part, index) => (index % 2 === 0 ? Buffer.from(part) : unescaped(part, token))));
}

const ESCAPE: RegExp =
  /((?:\\u[0-9a-fA-F]{4}){1,2}(?<![dD][89abAB]..)|\\(?:U[0-9a-fA-F]{8}|[0-7]{1,3}|[xX][0-9a-fA-F]{1,2}|.))/;
const LETTER_ESCAPES: Readonly<Record<string, string>> = {
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
  "\\": "\\",
  "'": "'",
  '"': '"',
  "?": "?",
};

function unescaped(sequence: string, token: Token): Buffer {
  const letter = sequence.charAt(1);
  const digits = sequence.slice(2);
  if (/[0-7]/.test(letter)) return Buffer.of(Number.parseInt(sequence.slice(1), 8));
  if (digits !== "") {
    const number = Number.parseInt(digits, 16);
    if (letter === "u") return Buffer.from(JSON.parse(`"${sequence}"`));
    if (letter !== "U") return Buffer.of(number);
    if (number <= 0x10ffff) return Buffer.from(String.fromCodePoint(number));
  }
  const simple = digits === "" ? LETTER_ESCAPES[letter] : undefined;
  if (simple === undefined)
    throw new ProblemFound(token, `${sequence} is not a valid escape; write \\\\ for a backslash`);
  return Buffer.from(simple);
}
