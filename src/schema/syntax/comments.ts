import { detached, type Token } from "./tokens.ts";

interface Comment {
  /** The comment's text, with its markers. */
  readonly raw: string;
  readonly firstLine: number;
  readonly lastLine: number;
}

/** The comments between two tokens. The trailing one belongs to the first token, and the others to the second. */
export interface Comments {
  readonly trailing: string | undefined;
  /** Whether the trailing comment starts on the first token's own line. */
  readonly trailsOnItsLine: boolean;
  readonly leading: string | undefined;
  readonly detached: string[];
}

interface Block {
  text: string;
  readonly firstLine: number;
  lastLine: number;
  readonly ofLineComments: boolean;
}

const COMMENT_OR_BREAK: RegExp = /\/\/[^\n]*|\/\*[\s\S]*?\*\/|\n/g;

/** Shares out the comments between two tokens by protoc's rules, on which `//@alias=` depends. */
export function commentsBetween(text: string, previous: Token | undefined, next: Token): Comments {
  const gap = text.slice(previous === undefined ? 0 : previous.offset + previous.text.length, next.offset);
  const blocks = gap.includes("/") ? blocksOf(commentsIn(gap, previous?.line ?? 1), previous?.line) : [];
  const endsScope = next.text === "" || "}])".includes(next.text);
  const first = blocks[0];
  const startsOnLine = first !== undefined && first.firstLine === previous?.line;
  let trailing: Block | undefined;
  if (previous !== undefined && first !== undefined && first.firstLine <= previous.line + 1) {
    const leadsNext = blocks.length === 1 && !endsScope && next.line <= first.lastLine + (startsOnLine ? 0 : 1);
    if (!leadsNext) trailing = blocks.shift();
  }
  const last = blocks.at(-1);
  const leads = last !== undefined && last.lastLine >= next.line - 1 && last.firstLine !== previous?.line;
  const leading = leads ? blocks.pop() : undefined;
  return {
    trailing: trailing && detached(trailing.text),
    trailsOnItsLine: trailing !== undefined && startsOnLine,
    leading: leading && detached(leading.text),
    detached: blocks.map((block) => detached(block.text)),
  };
}

function commentsIn(gap: string, gapLine: number): Comment[] {
  const comments: Comment[] = [];
  let line = gapLine;
  for (const raw of gap.match(COMMENT_OR_BREAK) ?? []) {
    const firstLine = line;
    if (raw === "\n") line++;
    else {
      if (raw.startsWith("/*")) line += raw.split("\n").length - 1;
      comments.push({ raw, firstLine, lastLine: line });
    }
  }
  return comments;
}

/** Line comments on adjacent lines form one block, unless the first stands behind a token. */
function blocksOf(comments: readonly Comment[], previousLine: number | undefined): Block[] {
  const blocks: Block[] = [];
  for (const { raw, firstLine, lastLine } of comments) {
    const ofLineComments = raw.startsWith("//");
    const text = ofLineComments ? `${raw.slice(2)}\n` : raw.slice(2, -2).replace(/\n[ \t]*\*?/g, "\n");
    const open = blocks.at(-1);
    if (ofLineComments && open?.ofLineComments && open.lastLine === firstLine - 1 && open.firstLine !== previousLine) {
      open.text += text;
      open.lastLine = lastLine;
    } else blocks.push({ text, firstLine, lastLine, ofLineComments });
  }
  return blocks;
}
