import { type Document, isMap, isSeq, parseDocument, type YAMLMap } from "yaml";
import { ConsoleError } from "../error.ts";
import { shield, unshield } from "../variables.ts";

/** One route by itself: a list of one item, with its dash in the first column, as in the docs. */
export interface Snippet {
  readonly text: string;
  /** The parsed route, in which variables are shielded and all scalars are text. */
  readonly document: Document;
  readonly route: YAMLMap;
}

const EXAMPLE = '"- method: /path"';

/** Reads a route as someone typed or pasted it: with or without its dash, at any indentation. */
export function readSnippet(typed: string): Snippet {
  const lines = typed
    .replace(/\r\n?/g, "\n")
    .replace(/^\uFEFF?(\s*\n)?/, "")
    .trimEnd()
    .split("\n");
  const first = lines.findIndex((line) => !/^\s*(#|$)/.test(line));
  const [, indent = "", dash] = /^( *)(-(?!\S))?/.exec(lines[first] ?? "") ?? [];
  const flush = lines.map((line) => outdented(line, indent.length));
  const dashed = dash
    ? flush
    : flush.map((line, at) => (at === first ? `- ${line}` : at > first ? indented(line, 2) : line));
  const text = `${dashed.join("\n")}\n`;
  const document = parseShielded(text);
  const [error] = document.errors;
  if (error !== undefined) {
    const line = text.slice(0, error.pos[0]).split("\n").length;
    const cause = error.code === "MULTIPLE_DOCS" ? 'remove the "---"' : unshield(error.message);
    throw new ConsoleError(422, `Line ${line} is not valid YAML: ${cause}.`);
  }
  const [route, ...more] = isSeq(document.contents) ? document.contents.items : [];
  if (more.length > 0) throw new ConsoleError(422, `This text has ${more.length + 1} routes; change one at a time.`);
  if (!isMap(route) || /^(---|\.\.\.)(\s|$)/m.test(text))
    throw new ConsoleError(422, `Expected the keys of one route, as in ${EXAMPLE}.`);
  return { text, document, route };
}

export function parseShielded(text: string): Document {
  return parseDocument(shield(text), { schema: "failsafe", prettyErrors: false, logLevel: "error" });
}

/** Prints the changed document in the style of its text, and leaves each line that has not changed as it was. */
export function reprinted({ text, document }: Snippet): string {
  const [, outer = "", inner] = /^([ -]*)\w+:.*\n( *)- /m.exec(text) ?? [];
  const style = {
    lineWidth: 0,
    indentSeq: inner?.length !== outer.length,
    flowCollectionPadding: !/[[{](?![\s\]}])/.test(shield(text)),
    // The anchors that the route refers to may be elsewhere in the file.
    verifyAliasOrder: false,
  };
  // The printer moves a comment from behind `key:` to the next line.
  const behindKeys = new Set(Array.from(text.matchAll(/: +(#.*)/g), ([, comment]) => comment));
  const linesOf = (each: Document): string[] =>
    unshield(each.toString(style))
      .replace(/:\n *(#.*)/g, (moved, comment: string) => (behindKeys.has(comment) ? `: ${comment}` : moved))
      .split("\n");
  const gist = (line: string): string => `${line.search(/\S/)}${line.replace(/\s/g, "")}`;
  const written = new Map(text.split("\n").map((line) => [gist(line), line]));
  const unchanged = new Set(linesOf(parseShielded(text)));
  return linesOf(document)
    .map((line) => (unchanged.has(line) ? (written.get(gist(line)) ?? line) : line))
    .join("\n");
}

export function indented(line: string, width: number): string {
  return line === "" ? line : " ".repeat(width) + line;
}

export function outdented(line: string, width: number): string {
  return line.slice(Math.min(width, line.search(/[^ ]|$/)));
}
