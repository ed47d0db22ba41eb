import type { Pausable } from "../../files/pace.ts";
import { type Place, ProblemFound } from "../../files/problems.ts";

export interface Token extends Place {
  readonly kind: "name" | "integer" | "float" | "string" | "symbol" | "end";
  readonly text: string;
  readonly line: number;
  readonly column: number;
  /** Where the token starts in the file's text. */
  readonly offset: number;
  /** The token's position among the file's tokens. */
  readonly index: number;
}

const TOKENS_PER_STEP = 512;
const NUMBER: RegExp = /\.?\d(?:[eE][+-]|[\w.])*/y;
const INTEGER: RegExp = /^(?:0[xX][0-9a-fA-F]+|0[0-7]*|[1-9]\d*)$/;
const FLOAT: RegExp = /^(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[fF]?$/;

const enum CharClass {
  Other,
  Space,
  LineBreak,
  Letter,
  Digit,
  Quote,
  Symbol,
}

const CHAR_CLASSES: Uint8Array = Uint8Array.from({ length: 128 }, (_, code) => {
  const char = String.fromCharCode(code);
  if (char === "\n") return CharClass.LineBreak;
  if (/[ \t\v\f]/.test(char)) return CharClass.Space;
  if (/\w/.test(char)) return /\d/.test(char) ? CharClass.Digit : CharClass.Letter;
  if (/["']/.test(char)) return CharClass.Quote;
  return /[=;,.:{}[\]()<>/+-]/.test(char) ? CharClass.Symbol : CharClass.Other;
});

/**
 * Splits .proto text into tokens, the last of kind `end`. Comments are passed over: `commentsBetween` reads them for
 * whoever asks. With `until`, the tokens end at the first `;` from that offset on.
 */
export function* tokenize(text: string, file: string, until: number = text.length): Pausable<Token[]> {
  const scanner = new Scanner(text, file);
  while (!scanner.scanSome(until)) yield;
  return scanner.tokens;
}

class Scanner {
  readonly tokens: Token[] = [];
  private readonly text: string;
  private readonly file: string;
  private position: number = 0;
  private line: number = 1;
  private lineStart: number = 0;

  constructor(text: string, file: string) {
    this.text = text;
    this.file = file;
  }

  /** Returns whether the tokens are complete. */
  scanSome(until: number): boolean {
    for (let count = 0; count < TOKENS_PER_STEP; count++) {
      this.skipGap();
      const isLast = this.position >= this.text.length || (this.scanToken() === ";" && this.position > until);
      if (!isLast) continue;
      this.add("end", this.position);
      return true;
    }
    return false;
  }

  private skipGap(): void {
    const { text } = this;
    while (this.position < text.length) {
      const charClass = classAt(text, this.position);
      if (charClass === CharClass.Space) this.position++;
      else if (charClass === CharClass.LineBreak) {
        this.line++;
        this.lineStart = ++this.position;
      } else if (text[this.position] !== "/") return;
      else if (text[this.position + 1] === "/") {
        const end = text.indexOf("\n", this.position);
        this.position = end < 0 ? text.length : end;
      } else if (text[this.position + 1] === "*") this.skipBlockComment();
      else return;
    }
  }

  private skipBlockComment(): void {
    const end = this.text.indexOf("*/", this.position + 2);
    if (end < 0) throw new ProblemFound(this.place, 'this comment never ends; close it with "*/"');
    for (; this.position < end + 2; this.position++) {
      if (this.text[this.position] !== "\n") continue;
      this.line++;
      this.lineStart = this.position + 1;
    }
  }

  private scanToken(): string {
    const { text, position } = this;
    const charClass = classAt(text, position);
    if (charClass === CharClass.Letter) return this.add("name", nameEnd(text, position));
    if (charClass === CharClass.Digit || (text[position] === "." && classAt(text, position + 1) === CharClass.Digit))
      return this.scanNumber();
    if (charClass === CharClass.Symbol) return this.add("symbol", position + 1);
    if (charClass === CharClass.Quote) return this.add("string", stringEnd(text, position, this.place));
    const point = text.codePointAt(position) ?? 0;
    const code = point.toString(16).toUpperCase().padStart(4, "0");
    throw new ProblemFound(
      this.place,
      `the character ${JSON.stringify(String.fromCodePoint(point))} (U+${code}) may stand only in a comment or a string`,
    );
  }

  private scanNumber(): string {
    NUMBER.lastIndex = this.position;
    NUMBER.test(this.text);
    const end = NUMBER.lastIndex;
    const number = this.text.slice(this.position, end);
    if (INTEGER.test(number)) return this.add("integer", end);
    if (FLOAT.test(number)) return this.add("float", end);
    throw new ProblemFound(this.place, `"${number}" is not a number`);
  }

  private add(kind: Token["kind"], end: number): string {
    const { file, line, position: offset, tokens } = this;
    const text = this.text.slice(offset, end);
    tokens.push({ kind, text, file, line, column: offset - this.lineStart + 1, offset, index: tokens.length });
    this.position = end;
    return text;
  }

  private get place(): Place {
    return { file: this.file, line: this.line, column: this.position - this.lineStart + 1 };
  }
}

function classAt(text: string, position: number): CharClass {
  const code = position < text.length ? text.charCodeAt(position) : 0;
  return code < 128 ? (CHAR_CLASSES[code] ?? CharClass.Other) : CharClass.Other;
}

function nameEnd(text: string, start: number): number {
  for (let end = start + 1; ; end++) {
    const charClass = classAt(text, end);
    if (charClass !== CharClass.Letter && charClass !== CharClass.Digit) return end;
  }
}

/** V8 keeps a slice of this length or more as a view, and with it the whole text. */
const SHORTEST_VIEW = 13;

/** A piece of a file's text, as a string that does not keep the rest in memory. */
export function detached(piece: string): string {
  // Joining an array writes the characters anew, which `+` would not.
  return piece.length < SHORTEST_VIEW ? piece : [piece.slice(0, 1), piece.slice(1)].join("");
}

function stringEnd(text: string, start: number, place: Place): number {
  for (let position = start + 1; position < text.length && text[position] !== "\n"; position++) {
    if (text[position] === text[start]) return position + 1;
    if (text[position] === "\\" && text[position + 1] !== "\n") position++;
  }
  throw new ProblemFound(place, "this string does not end on its line; add the closing quote");
}

export function numberOf(token: Token): number {
  return token.text.startsWith("0") ? Number(integerOf(token)) : Number(token.text);
}

export function integerOf({ text }: Token): bigint {
  return BigInt(/^0\d/.test(text) ? `0o${text.slice(1)}` : text);
}

/** A string's value is bytes: its escapes can spell what is not UTF-8. */
export function joinedBytesOf(parts: readonly Token[]): Buffer {
  return parts.length === 1 && parts[0] !== undefined ? bytesOf(parts[0]) : Buffer.concat(parts.map(bytesOf));
}

function bytesOf(token: Token): Buffer {
  if (!token.text.includes("\\")) return Buffer.from(token.text.slice(1, -1));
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
