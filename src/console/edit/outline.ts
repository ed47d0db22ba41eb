import { setImmediate as letOthersRun } from "node:timers/promises";
import { CST, Lexer, Parser } from "yaml";
import { shield } from "../variables.ts";

/** A few milliseconds of work. Calls are being served meanwhile. */
const TOKENS_AT_A_TIME = 2000;

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Where the routes stand in a source's text, and how one more would be added. */
export interface Outline {
  /** `block` items are whole lines, from the dash's on; `flow` items stand in brackets. */
  readonly style: "block" | "flow";
  readonly items: readonly Span[];
  /** What the first item of an empty list replaces, and the text to put around it. */
  readonly first: (Span & { readonly before: string; readonly after: string }) | undefined;
}

const UNUSABLE: Outline = { style: "block", items: [], first: undefined };

/** Takes text with LF line ends. */
export async function outlineOf(text: string): Promise<Outline> {
  const { root, end } = await firstDocumentOf(text);
  const noRouter = (indent: number): Outline => ({
    ...UNUSABLE,
    first: {
      start: end,
      end,
      before: `${breakBefore(text, end)}${" ".repeat(indent)}router:\n${" ".repeat(indent + 2)}`,
      after: "",
    },
  });
  if (root === undefined) return noRouter(0);
  if (root.type !== "block-map" && root.type !== "flow-collection") return UNUSABLE;

  const entries: readonly CST.CollectionItem[] = root.items;
  const at = entries.findIndex(({ key }) => CST.resolveAsScalar(key)?.value === "router");
  const { key, value: list } = entries[at] ?? {};
  if (list?.type === "flow-collection") return flowOutline(list);
  if (root.type === "flow-collection") {
    const start = root.offset + 1;
    return key
      ? UNUSABLE
      : { style: "flow", items: [], first: { start, end: start, before: '"router": [', after: "]," } };
  }
  if (!key) return noRouter(root.indent);
  if (list?.type === "block-seq") {
    const nextKey = entries.slice(at + 1).find((entry) => entry.key)?.key;
    return blockOutline(text, list, nextKey ? lineStart(text, nextKey.offset) : end);
  }
  if (list !== undefined && !(list.type === "scalar" && /^(~|null|)$/i.test(list.source))) return UNUSABLE;
  // `router:` with nothing in it. A written null goes, and the rest of its line stays.
  const last = list?.offset ?? key.offset;
  const [start, stop] = [list?.offset ?? lineEnd(text, last), lineEnd(text, last)];
  const before = `${text.slice(start + (list?.source.length ?? 0), stop)}${breakBefore(text, stop)}`;
  return { ...UNUSABLE, first: { start, end: stop, before: before + " ".repeat(root.indent + 2), after: "" } };
}

async function firstDocumentOf(text: string): Promise<{ root: CST.Token | undefined; end: number }> {
  const parser = new Parser();
  const tokens: CST.Token[] = [];
  let count = 0;
  for (const lexeme of new Lexer().lex(shield(text))) {
    tokens.push(...parser.next(lexeme));
    if (++count % TOKENS_AT_A_TIME === 0) await letOthersRun();
  }
  tokens.push(...parser.end());
  const [document, next] = tokens.filter(({ type }) => type === "document" || type === "doc-end");
  return { root: document?.type === "document" ? document.value : undefined, end: next?.offset ?? text.length };
}

function blockOutline(text: string, list: CST.BlockSequence, end: number): Outline {
  const dashes = list.items.flatMap(({ start }) => start.find(({ type }) => type === "seq-item-ind")?.offset ?? []);
  const items = dashes.map((dash, index) => {
    const [start, nextDash] = [lineStart(text, dash), dashes[index + 1]];
    let stop = nextDash === undefined ? end : lineStart(text, nextDash);
    // Blank lines, and comments that are no deeper than the dash, belong to what follows.
    for (;;) {
      const previous = lineStart(text, stop - 1);
      const [, indent = "", first = ""] = /^(\s*)(.?)/.exec(text.slice(previous, stop)) ?? [];
      if (first !== "" && (first !== "#" || indent.length > dash - start)) return { start, end: stop };
      stop = previous;
    }
  });
  return { style: "block", items, first: undefined };
}

function flowOutline(list: CST.FlowCollection): Outline {
  const items: Span[] = [];
  for (const { start, key, value } of list.items) {
    if (!key && !value) continue;
    const close = value?.type === "flow-collection" && !key ? value.end[0] : undefined;
    if (value === undefined || close === undefined) return UNUSABLE;
    if (start.some(({ type }) => type === "anchor" || type === "tag")) return UNUSABLE;
    items.push({ start: value.offset, end: close.offset + 1 });
  }
  const start = list.offset + 1;
  return { style: "flow", items, first: { start, end: start, before: "", after: "" } };
}

export function lineStart(text: string, offset: number): number {
  return offset === 0 ? 0 : text.lastIndexOf("\n", offset - 1) + 1;
}

/** Just behind the line's break. */
function lineEnd(text: string, offset: number): number {
  return text.indexOf("\n", offset) + 1 || text.length;
}

/** A file's last line may lack its break. */
export function breakBefore(text: string, offset: number): string {
  return offset === 0 || text[offset - 1] === "\n" ? "" : "\n";
}
