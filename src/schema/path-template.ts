/** A path template, as in `google.api.http`. */
export interface Template {
  /** Literals, `*` for one segment, and at most one `**` for any number. The last is empty after a final slash. */
  readonly segments: readonly string[];
  /** What follows the colon after the last segment; empty if there is none. */
  readonly verb: string;
  readonly variables: readonly TemplateVariable[];
}

export interface TemplateVariable {
  /** A dotted field path. */
  readonly name: string;
  /** The variable stands for `segments.slice(start, end)`. */
  readonly start: number;
  readonly end: number;
}

const VARIABLE: RegExp = /(?<=\/)\{([A-Za-z_][\w.]*)(?:=([^{}]+))?\}(?=$|\/)/g;
/** After a variable, all from the first colon is the verb. After a literal, only what follows the last. */
const VERB: RegExp = /(?<=\}):([^/:{}]+(?::[^/:{}]+)*)$|:([^/:{}]+)$/;

/** Throws an error that says what is wrong. */
export function parseTemplate(text: string): Template {
  const variables: TemplateVariable[] = [];
  const [, afterVariable, verb = afterVariable ?? ""] = VERB.exec(text) ?? [];
  const path = text.replace(VERB, "").replace(VARIABLE, (_, name: string, pattern: string = "*", offset: number) => {
    if (variables.some((other) => other.name === name)) throw new Error(`the variable ${name} occurs twice`);
    if (pattern.endsWith("/")) throw new Error(`the pattern of ${name} ends in a slash`);
    const start = slashesIn(text.slice(0, offset)) - 1;
    variables.push({ name, start, end: start + slashesIn(pattern) + 1 });
    return pattern;
  });
  if (/[{}]/.test(path)) throw new Error("a variable is a whole segment, written {name} or {name=pattern}");
  const segments = path.split("/").slice(1);
  if (!path.startsWith("/") || segments.slice(0, verb === "" ? -1 : undefined).includes(""))
    throw new Error("a template starts with a slash, and has no empty segment");
  if (segments.indexOf("**") !== segments.lastIndexOf("**"))
    throw new Error("with a second **, nothing says where the first ends");
  return { segments, verb, variables };
}

/** The segments with `**` replaced by as many `*` as make `length` in all. Undefined if no path is that long. */
export function segmentsOfLength(segments: readonly string[], length: number): readonly string[] | undefined {
  const rest = segments.indexOf("**");
  if (rest < 0) return segments.length === length ? segments : undefined;
  const count = length - segments.length + 1;
  return count < 0 ? undefined : segments.toSpliced(rest, 1, ...new Array<string>(count).fill("*"));
}

/** A key that is equal for templates that match the same paths. */
export function shapeOf({ segments, verb }: Template): string {
  return `/${segments.join("/")}${verb && `:${verb}`}`;
}

function slashesIn(text: string): number {
  return text.split("/").length - 1;
}
