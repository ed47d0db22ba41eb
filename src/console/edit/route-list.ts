import { parse } from "yaml";
import { isJson } from "../../../codecs/formats/index.ts";
import { ConsoleError } from "../error.ts";
import { shield, unshield } from "../variables.ts";
import { breakBefore, lineStart, type Outline, outlineOf, type Span } from "./outline.ts";
import { indented, outdented, type Snippet } from "./snippet.ts";

export interface Splice {
  readonly text: string;
  /** The line on which the route is, or was. */
  readonly line: number;
}

/** The `router` list in a source's text. A change replaces the text of one item, and nothing around it. */
export class RouteList {
  private readonly text: string;
  private readonly outline: Outline;

  static async of(text: string): Promise<RouteList> {
    return new RouteList(text, await outlineOf(text));
  }

  private constructor(text: string, outline: Outline) {
    this.text = text;
    this.outline = outline;
  }

  get length(): number {
    return this.outline.items.length;
  }

  /** The text of one route, with its dash in the first column. */
  item(index: number): string {
    const span = this.spanOf(index);
    const lines = this.linesOf(span).map((line) => outdented(line, this.indentAt(span)));
    return this.outline.style === "block" ? `${lines.join("\n")}\n` : asItem(lines);
  }

  /** The route as this list can hold it: within brackets there are no blocks, and a JSON file stays JSON. */
  fitted({ text, document, route }: Snippet): string {
    if (this.outline.style === "block") return text;
    const [start, end] = route.range ?? [];
    const own = route.flow
      ? text
          .slice(start, end)
          .split("\n")
          .map((line) => outdented(line, 2))
      : undefined;
    if (own !== undefined && (isJson(own.join("\n")) || !isJson(this.text))) return asItem(own);
    if (isJson(this.text)) {
      const [value] = parse(shield(text), { logLevel: "error" });
      return asItem(unshield(JSON.stringify(value, undefined, 2)).split("\n"));
    }
    const flow = document.toString({ collectionStyle: "flow", lineWidth: 0, verifyAliasOrder: false });
    return asItem([unshield(flow).trim().slice(1, -1).trim()]);
  }

  /** Takes a fitted item. */
  replace(index: number, item: string): Splice {
    const span = this.spanOf(index);
    const width = this.indentAt(span);
    if (this.outline.style === "flow") return this.splice(span, "", inBrackets(item, width));
    // A comment may have stood left of the dash, and a blank line may have had spaces.
    const written = new Map(this.linesOf(span).map((line) => [outdented(line, width), line]));
    const lines = item
      .trimEnd()
      .split("\n")
      .map((line) => written.get(line) ?? indented(line, width));
    return this.splice(span, "", lines.join("\n") + (breakBefore(this.text, span.end) ? "" : "\n"));
  }

  /** Takes a fitted item. */
  append(item: string): Splice {
    const { style, items, first } = this.outline;
    const last = items.at(-1);
    if (last !== undefined) {
      const [end, width] = [{ start: last.end, end: last.end }, this.indentAt(last)];
      if (style === "block") return this.splice(end, breakBefore(this.text, last.end), inBlock(item, width));
      const hasOwnLine = last.start - lineStart(this.text, last.start) === width;
      return this.splice(end, hasOwnLine ? `,\n${" ".repeat(width)}` : ", ", inBrackets(item, width));
    }
    if (first === undefined)
      throw new ConsoleError(
        422,
        "The router list of this source is not written out plainly, so it must be edited by hand.",
      );
    if (style === "flow")
      return this.splice(first, first.before, inBrackets(item, this.indentAt(first) + 2) + first.after);
    return this.splice(
      first,
      first.before,
      inBlock(item, first.before.length - first.before.lastIndexOf("\n") - 1).trimStart(),
    );
  }

  remove(index: number): Splice {
    const { start, end } = this.spanOf(index);
    if (this.outline.style === "block") return this.splice({ start, end }, "", "");
    // One comma goes with it: its own, or the one before it if it is last.
    const own = /^(?:\s|#.*\n)*,/.exec(this.text.slice(end))?.[0];
    if (own !== undefined) {
      const stop = end + own.length;
      const kept = own.slice(0, -1).trim() === "" ? "" : own.slice(0, -1);
      return this.splice({ start, end: kept ? stop : stop + this.text.slice(stop).search(/\S/) }, "", kept);
    }
    const from = this.outline.items[index - 1]?.end ?? start;
    const gap = this.text.slice(from, start).replace(/^((?:\s|#.*\n)*),/, "$1");
    return { ...this.splice({ start: from, end }, "", gap.trim() === "" ? "" : gap), line: this.lineAt(start) };
  }

  private spanOf(index: number): Span {
    const span = this.outline.items[index];
    if (span === undefined) throw new ConsoleError(404, "There is no such route in this source.");
    return span;
  }

  private linesOf({ start, end }: Span): string[] {
    return this.text.slice(start, end).replace(/\n$/, "").split("\n");
  }

  /** The indentation of the line on which the span starts. */
  private indentAt({ start }: Span): number {
    const from = lineStart(this.text, start);
    return this.text.slice(from).search(/[^ ]|$/);
  }

  private lineAt(offset: number): number {
    return this.text.slice(0, offset).split("\n").length;
  }

  private splice({ start, end }: Span, before: string, item: string): Splice {
    return {
      text: this.text.slice(0, start) + before + item + this.text.slice(end),
      line: this.lineAt(start) + before.split("\n").length - 1,
    };
  }
}

function asItem(lines: readonly string[]): string {
  return `- ${lines
    .map((line) => indented(line, 2))
    .join("\n")
    .trimStart()}\n`;
}

function inBlock(item: string, width: number): string {
  return item
    .split("\n")
    .map((line) => indented(line, width))
    .join("\n");
}

function inBrackets(item: string, width: number): string {
  return inBlock(item.slice(2).replace(/^ {2}/gm, ""), width).trim();
}
