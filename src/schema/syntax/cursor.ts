import { ProblemFound } from "../../files/problems.ts";
import { type Comments, commentsBetween } from "./comments.ts";
import { detached, joinedBytesOf, numberOf, type Token } from "./tokens.ts";

const MAX_NESTING = 64;

/** The parsers' view of the tokens. */
export class TokenCursor {
  private readonly tokens: readonly Token[];
  private readonly text: string;
  private index: number = 0;
  private depth: number = 0;

  constructor(tokens: readonly Token[], text: string) {
    this.tokens = tokens;
    this.text = text;
  }

  commentsBefore(token: Token): Comments {
    return commentsBetween(this.text, this.tokens[token.index - 1], token);
  }

  commentsAfter(token: Token): Comments {
    return commentsBetween(this.text, token, this.tokens[token.index + 1] ?? token);
  }

  peek(ahead: number = 0): Token {
    const token = this.tokens[Math.max(this.index + ahead, 0)] ?? this.tokens.at(-1);
    if (token === undefined) throw new Error("a token list always has its end token");
    return token;
  }

  get previous(): Token {
    return this.peek(-1);
  }

  next(): Token {
    const token = this.peek();
    this.index++;
    return token;
  }

  at(text: string, ahead: number = 0): boolean {
    return this.peek(ahead).text === text;
  }

  take(text: string): boolean {
    if (!this.at(text)) return false;
    this.index++;
    return true;
  }

  expect(text: string): Token {
    if (this.at(text)) return this.next();
    // A forgotten semicolon belongs to the line that lacks it.
    const { file, line, column, text: before } = this.previous;
    const error = this.unexpected(`"${text}"`);
    throw text === ";" ? new ProblemFound({ file, line, column: column + before.length }, error.message) : error;
  }

  name(what: string): string {
    return detached(this.word(what));
  }

  /** Takes a name such as `a.b.C` or `.a.b.C`. */
  dottedName(what: string): string {
    let name = this.take(".") ? "." : "";
    name += this.word(what);
    while (this.take(".")) name += `.${this.word(what)}`;
    return detached(name);
  }

  /** Takes a string literal, and those that follow it and so are part of it. */
  strings(what: string): Token[] {
    if (this.peek().kind !== "string") throw this.unexpected(what);
    const parts = [this.next()];
    while (this.peek().kind === "string") parts.push(this.next());
    return parts;
  }

  bytes(what: string): Buffer {
    return joinedBytesOf(this.strings(what));
  }

  /** The text from this token to the last that was taken. */
  textFrom(first: Token): string {
    return this.text.slice(first.offset, this.previous.offset + this.previous.text.length);
  }

  integer(what: string, min: number, max: number): number {
    const start = this.peek();
    const sign = this.take("-") ? -1 : 1;
    if (this.peek().kind !== "integer") throw this.unexpected(what);
    const value = sign * numberOf(this.next()) + 0;
    if (value < min || value > max) throw new ProblemFound(start, `${what} must be between ${min} and ${max}`);
    return value;
  }

  /** Calls `statement` up to the closing token, whose opener has been taken. */
  until(closer: string, statement: () => void): void {
    const opener = this.previous;
    if (++this.depth > MAX_NESTING) throw new ProblemFound(opener, `nested more than ${MAX_NESTING} levels deep`);
    while (!this.take(closer)) {
      if (this.peek().kind === "end")
        throw new ProblemFound(opener, `this "${opener.text}" is never closed; add "${closer}"`);
      statement();
    }
    this.depth--;
  }

  unexpected(expected: string): ProblemFound {
    const token = this.peek();
    const got = token.kind === "end" ? "the end of the file" : token.kind === "string" ? token.text : `"${token.text}"`;
    return new ProblemFound(token, `expected ${expected}, got ${got}`);
  }

  private word(what: string): string {
    if (this.peek().kind !== "name") throw this.unexpected(what);
    return this.next().text;
  }
}
