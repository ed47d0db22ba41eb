/** A path template, as in `google.api.http`. */
export interface Template {
  /** Literals, `*` for one segment, and `**` for the rest. */
  readonly segments: readonly string[];
  /** What follows the last colon; empty if there is none. */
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

const VARIABLE: RegExp = /(?<=\/)\{([A-Za-z_][\w.]*)(?:=([^{}:]+))?\}(?=$|\/|:[^/:]+$)/g;

/** Throws an error that says what is wrong. */
export function parseTemplate(text: string): Template {
  const variables: TemplateVariable[] = [];
  const flat = text.replace(VARIABLE, (_, name: string, pattern: string = "*", offset: number) => {
    if (variables.some((other) => other.name === name)) throw new Error(`the variable ${name} occurs twice`);
    const start = slashesIn(text.slice(0, offset)) - 1;
    variables.push({ name, start, end: start + slashesIn(pattern) + 1 });
    return pattern;
  });
  if (/[{}]/.test(flat)) throw new Error("a variable is a whole segment, written {name} or {name=pattern}");
  const [, path = "", verb = ""] = /^(.*?)(?::([^/:]+))?$/s.exec(flat) ?? [];
  const segments = path.split("/").slice(1);
  if (!path.startsWith("/") || (segments.includes("") && text !== "/"))
    throw new Error("a template starts with a slash, and has no empty segment");
  if (segments.slice(0, -1).includes("**")) throw new Error("** may only be the last segment");
  return { segments, verb, variables };
}

/** A key that is equal for templates that match the same paths. */
export function shapeOf({ segments, verb }: Template): string {
  return `/${segments.join("/")}${verb && `:${verb}`}`;
}

function slashesIn(text: string): number {
  return text.split("/").length - 1;
}
