import { YAMLException } from "js-yaml";

/** A line of block YAML, up to its value: its list dashes, its key, and any anchor or tag. */
const LINE_HEAD: RegExp =
  /((?: *[-?](?= ))* *)(?:(?:"[^"\n]*"|'[^'\n]*'|[^\s"'[{#][^\n#]*?) *:(?=\s))?[ \t]*(?:[&!]\S* +)*/y;
/** In brackets: a quoted scalar, a comment, a plain scalar (which may hold quotes), or a bracket. */
const FLOW_TOKEN: RegExp =
  /"[^"\\]*(?:\\.[^"\\]*)*"|(?:'[^']*')+|#[^\n]*|[^\s[\]{},:](?:[^\n[\]{},:#]|:(?![\s[\]{},])|(?<!\s)#)*|[[\]{}]/gs;

/** Gives what `read` does, and the text that it read, which is indented where it had to be. */
export function readLeniently<Value>(written: string, read: (text: string) => Value): { text: string; values: Value } {
  try {
    return { text: written, values: read(written) };
  } catch (thrown) {
    if (!(thrown instanceof YAMLException && thrown.reason === "deficient indentation")) throw thrown;
    const text = withDeeperContinuations(written);
    try {
      return { text, values: read(text) };
    } catch (again) {
      // A bracket that was never closed shows best where the indentation fell.
      throw again instanceof YAMLException && again.reason.includes("flow collection") ? thrown : again;
    }
  }
}

/**
 * YAML wants each further line of a value in brackets or quotes to be indented past its key. Go's parser does not,
 * and people put a closing bracket under the key. This indents such lines, which changes no value and no line number.
 */
function withDeeperContinuations(text: string): string {
  const pieces: string[] = [];
  /** While in a `|` or `>` scalar, the indentation of the line that opened it. */
  let literalAbove = Number.POSITIVE_INFINITY;
  for (let start = 0; start < text.length; ) {
    LINE_HEAD.lastIndex = start;
    const [head = "", lead = ""] = LINE_HEAD.exec(text) ?? [];
    const first = text.charAt(start + head.length);
    const isBlank = head.trim() === "" && /[\r\n]/.test(first);
    const isLiteral = isBlank || head.search(/[^ ]|$/) > literalAbove;
    if (!isLiteral) literalAbove = /[|>]/.test(first) ? ownerIndent(head, lead) : Number.POSITIVE_INFINITY;
    const valueEnd = !isLiteral && /["'[{]/.test(first) ? endOfValue(text, start + head.length) : start;
    const end = text.indexOf("\n", valueEnd) + 1 || text.length;
    pieces.push(text.slice(start, end).replace(/\n(?!$)/g, `\n${" ".repeat(lead.length + 1)}`));
    start = end;
  }
  return pieces.join("");
}

/** The indentation of the key that a value belongs to, or else of its dash. */
function ownerIndent(head: string, lead: string): number {
  return head.includes(":") ? lead.length : lead.trimEnd().length - 1;
}

function endOfValue(text: string, start: number): number {
  FLOW_TOKEN.lastIndex = start;
  let depth = 0;
  do {
    const [token] = FLOW_TOKEN.exec(text) ?? [];
    if (token === undefined) return start;
    if (token === "[" || token === "{") depth++;
    else if (token === "]" || token === "}") depth--;
  } while (depth > 0);
  return FLOW_TOKEN.lastIndex;
}
