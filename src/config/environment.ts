import type { Place, Problems } from "../files/problems.ts";

/** As in tRPC-Go, a variable's name ends at the first brace and holds no space or quote. A path and a default may. */
export const VARIABLE: RegExp = /\$\{(file:(?!-)[^}\n]*?|[^}\s"]*?)(?::-([^}\n]*))?\}/g;
export const FILE_PREFIX = "file:";

/** A value that means the same wherever it stands in YAML, and so can be written into the text. */
const INERT: RegExp = /^(?:[\w./](?:[\w./@+=:-]*[\w./@+=-])?)?$/;
/** The start of an item of a list, or of a key of a map. */
const BLOCK_YAML: RegExp = /^\s*(?:-|[\w"'./-]+:)\s/;
const OPENS_BLOCK_SCALAR: RegExp = /[:-]\s+[|>][-+\d]*\s*(?:#.*)?$/;

/**
 * A placeholder is one of these marks, a number and `END`. They are characters of Unicode's private area, which YAML
 * reads as letters. Each starts out as `QUOTED`, and the parser changes those that it finds outside quotes.
 */
export const Mark = { QUOTED: "\ue000", PLAIN: "\ue001", PLAIN_IN_BRACKETS: "\ue002", END: "\ue003" } as const;

/** A variable whose value is put in only once the text has been parsed, so that it cannot change the structure. */
export interface DeferredVariable {
  readonly name: string;
  readonly fallback: string | undefined;
  readonly place: Place;
}

export interface ExpandedText {
  readonly text: string;
  /** The variables, by the numbers of their placeholders. */
  readonly deferred: readonly DeferredVariable[];
}

/** Replaces each `${NAME}`, `${NAME:-default}` and `${file:PATH}` in a file's text by its value or by a placeholder. */
export function expandVariables(text: string, file: string, problems: Problems): ExpandedText {
  const deferred: DeferredVariable[] = [];
  if (!text.includes("${")) return { text, deferred };
  const lines = text.split("\n").map((line, index, all) =>
    line.replace(VARIABLE, (written: string, name: string, fallback: string | undefined, offset: number) => {
      const place = { file, line: index + 1, column: offset + 1 };
      const defer = (): string => `${Mark.QUOTED}${deferred.push({ name, fallback, place }) - 1}${Mark.END}`;
      if (name.startsWith(FILE_PREFIX)) return defer();
      const value = variableValue(name);
      if (!value && fallback !== undefined) return fallback;
      if (value === undefined && name !== "" && !/(^|\s)#/.test(line.slice(0, offset)))
        problems.warn(
          place,
          `the variable ${name} is not set, so it stands for nothing; set it, or write \${${name}:-default}`,
        );
      if (!value) return "";
      problems.inputs.secrets.add(value, `\${${name}}`);
      const suppliesLines =
        line.trim() === written &&
        BLOCK_YAML.test(value) &&
        !OPENS_BLOCK_SCALAR.test(all.findLast((each, at) => at < index && each.trim() !== "") ?? "");
      return INERT.test(value) || suppliesLines ? value : defer();
    }),
  );
  return { text: lines.join("\n"), deferred };
}

export function variableValue(name: string): string | undefined {
  return Object.hasOwn(process.env, name) ? process.env[name] : undefined;
}
