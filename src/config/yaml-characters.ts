/** Characters that web pages, chat and input methods put into a file, which look like YAML's own and are not. */

export interface OddCharacter {
  readonly line: number;
  readonly column: number;
  readonly message: string;
}

const MOST_REPORTED = 20;
/** A longer line was written by a program, and the patterns would take long on it. */
const LONGEST_LINE = 2000;
const SPACES = "\\u00a0\\u2000-\\u200a\\u202f\\u205f\\u3000";
const UNSEEN = "\\u00ad\\u200b\\u200e\\u200f\\u2060\\ufeff";
const ANY: RegExp = new RegExp(`[${SPACES}${UNSEEN}：，“‘–—]`);

/** Each pattern ends in the character, where it stands in for syntax. In a sentence the same ones are harmless. */
const MISUSES: readonly RegExp[] = [
  new RegExp(`[${UNSEEN}]`),
  new RegExp(`(?:^[ -]*|^[ -]*[\\w.-]+:? *|[,[{] *|[,{] *[\\w.-]+: *)[${SPACES}]`),
  new RegExp(`[${SPACES}](?= *(?:$|[#,\\]}]))`),
  /(?:^[ -]*|[,{] *)[\w.-]+ *：/,
  /[[{][ -~]*，/,
  /(?:^[ -]*|: +|[,[{] *)[“‘]/,
  /^ *[–—](?= )/,
];

const NAMES: readonly (readonly [characters: RegExp, name: string, fix: string])[] = [
  [/\u00a0/, "a no-break space", "replace it by a plain space"],
  [/\u3000/, "a full-width space", "replace it by a plain space"],
  [new RegExp(`[${SPACES}]`), "a typographic space", "replace it by a plain space"],
  [/：/, "a full-width colon", 'replace it by ":" and a space'],
  [/，/, "a full-width comma", 'replace it by ","'],
  [/[“‘]/, "a curly quote", "use straight quotes, or none"],
  [/[–—]/, "a typographic dash", 'replace it by "-"'],
];

/** The first of each line, outside comments and quotes. */
export function oddCharactersIn(text: string): OddCharacter[] {
  if (!ANY.test(text)) return [];
  const found: OddCharacter[] = [];
  for (const [index, written] of text.split("\n").entries()) {
    if (found.length === MOST_REPORTED) break;
    if (written.length > LONGEST_LINE || !ANY.test(written)) continue;
    const line = written
      .replace(/(?<=^|[\s,[{:])(?:"(?:[^"\\]|\\.)*"|'[^']*')/g, (quoted) => "x".repeat(quoted.length))
      .replace(/(?:^|[ \t])#.*/, "");
    const column = Math.min(...MISUSES.map((misuse) => endOf(misuse.exec(line))));
    if (Number.isFinite(column)) found.push({ line: index + 1, column, message: messageFor(line.charAt(column - 1)) });
  }
  return found;
}

function endOf(match: RegExpExecArray | null): number {
  return match === null ? Number.POSITIVE_INFINITY : match.index + match[0].length;
}

function messageFor(character: string): string {
  const [, name = "an invisible character", fix = "remove it"] = NAMES.find(([each]) => each.test(character)) ?? [];
  const code = character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0");
  return `this is ${name} (U+${code}), which YAML reads as a letter; ${fix}`;
}
