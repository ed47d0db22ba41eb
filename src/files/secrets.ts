export type Mask = (text: string) => string;
export type Secret = readonly [value: string, standIn: string];

/** Shorter values are no secrets, and would be found in every other word. */
const LEAST_MASKED_LENGTH = 4;
/** A shorter value may be a word of the message itself, such as `true`, and so is masked only between quotes. */
const LEAST_UNQUOTED_LENGTH = 8;

/** The values that variables and secret files have put into one load, which its messages must not show. */
export class Secrets {
  private readonly standIns: Map<string, string> = new Map();
  private masks: readonly [anywhere: Mask, quoted: Mask] | undefined = undefined;

  /** Those that came from files. */
  get ofFiles(): Secret[] {
    return [...this.standIns].filter(([, standIn]) => standIn.startsWith("${file:"));
  }

  add(value: string, standIn: string): void {
    if (this.standIns.get(value)?.startsWith("${file:")) return;
    this.standIns.set(value, standIn);
    this.masks = undefined;
  }

  /** For a text that is all the user's, such as a file's name. */
  maskValue(value: string): string {
    return this.compiled()[1](value);
  }

  mask(message: string): string {
    if (this.standIns.size === 0) return message;
    const [anywhere, quoted] = this.compiled();
    // A stand-in is left as it is, since a message may pass through here twice.
    return anywhere(message).replace(/"(?:[^"\\]|\\.)*"/gs, (span) =>
      /^"\$\{[^}]*\}"$/.test(span) ? span : quoted(span),
    );
  }

  private compiled(): readonly [anywhere: Mask, quoted: Mask] {
    this.masks ??= [maskOf([...this.standIns], LEAST_UNQUOTED_LENGTH), maskOf([...this.standIns])];
    return this.masks;
  }
}

/** Replaces each secret in any case, with JSON's escapes, and in the items or lines that it may have been cut into. */
export function maskOf(secrets: readonly Secret[], leastLength: number = LEAST_MASKED_LENGTH): Mask {
  const standIns = new Map<string, string>();
  for (const [secret, standIn] of secrets) {
    const cuts = [secret, ...secret.split(/[,\n]/), ...secret.split(/[,"'[\]{}\n]|: | #/)];
    for (const piece of cuts.map((each) => each.trim().toLowerCase())) {
      if (piece.length >= leastLength) standIns.set(piece, standIn).set(JSON.stringify(piece).slice(1, -1), standIn);
    }
  }
  if (standIns.size === 0) return (text) => text;
  const longestFirst = [...standIns.keys()].sort((left, right) => right.length - left.length);
  return (text) => replaceAll(text, longestFirst, standIns);
}

/** Not by one regular expression, which a secret of tens of kilobytes would make too large to compile. */
function replaceAll(text: string, pieces: readonly string[], standIns: ReadonlyMap<string, string>): string {
  const lower = text.toLowerCase();
  const present = pieces.filter((piece) => lower.includes(piece));
  if (present.length === 0) return text;
  // A few letters change their length with their case, and then only the lower-case text has the right offsets.
  const source = lower.length === text.length ? text : lower;
  let result = "";
  for (let at = 0; at < lower.length; ) {
    const piece = present.find((each) => lower.startsWith(each, at));
    result += piece === undefined ? source[at] : standIns.get(piece);
    at += piece?.length ?? 1;
  }
  return result;
}
