export interface Comment {
  /** The comment's text, with its markers. */
  readonly raw: string;
  readonly firstLine: number;
  readonly lastLine: number;
}

export interface Comments {
  leading?: string;
  trailing?: string;
  /** Whether the trailing comment starts on the token's own line. */
  trailsOnItsLine?: boolean;
  detached?: string[];
}

export interface Commented {
  readonly text: string;
  readonly line: number;
  comments: Comments | undefined;
}

interface Block {
  text: string;
  readonly firstLine: number;
  lastLine: number;
  readonly ofLineComments: boolean;
}

/** Shares out the comments between two tokens by protoc's rules, on which `//@alias=` depends. */
export function attachComments(previous: Commented | undefined, comments: readonly Comment[], next: Commented): void {
  const blocks = blocksOf(comments, previous?.line);
  const endsScope = next.text === "" || "}])".includes(next.text);
  const first = blocks[0];
  if (previous !== undefined && first !== undefined && first.firstLine <= previous.line + 1) {
    const trailsOnItsLine = first.firstLine === previous.line;
    const leadsNext = blocks.length === 1 && !endsScope && next.line <= first.lastLine + (trailsOnItsLine ? 0 : 1);
    if (!leadsNext) {
      previous.comments = { ...previous.comments, trailing: first.text, trailsOnItsLine };
      blocks.shift();
    }
  }
  const last = blocks.at(-1);
  const leads = last !== undefined && last.lastLine >= next.line - 1 && last.firstLine !== previous?.line;
  next.comments = { leading: leads ? blocks.pop()?.text : undefined, detached: blocks.map((block) => block.text) };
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
