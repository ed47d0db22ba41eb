/** Paths in the syntax of Go's gjson and sjson, which tRPC-Gateway's props are written in. */

export interface PathStep {
  readonly name: string;
  /** What the step means in an array: a place, the place after the last, or every element. */
  readonly index: number | "append" | "each" | undefined;
}

export type JsonPath = readonly PathStep[];

const STEP: RegExp = /((?:\\.|[^.\\])*)(?:\.|$)/gsy;
/** Wildcards, pipes, queries, multi-paths and modifiers, in a step whose escapes are gone. */
const UNSUPPORTED: RegExp =
  /[*?|]|^#[([]|^[[{]|^@(?:this|reverse|ugly|pretty|valid|flatten|join|keys|values|tostr|fromstr|group|dig)(?::|$)/;

/** Parses the path of what is read or removed, where `#` is every element of an array. */
export function parsePath(written: string): JsonPath {
  if (written === "") throw new Error("a JSON path may not be empty");
  const steps = [...written.matchAll(STEP)].filter(({ index }) => index < written.length);
  if (steps.map(([whole]) => whole).join("") !== written)
    throw new Error(`the JSON path "${written}" ends in a backslash`);
  return steps.map(([, step = ""]) => {
    if (UNSUPPORTED.test(step.replace(/\\./gs, "_")))
      throw new Error(
        `the JSON path "${written}" has a wildcard, a query or a modifier, which are not supported; a backslash makes a character plain`,
      );
    const index = /^\d+$/.test(step) ? Number(step) : step === "-1" ? "append" : step === "#" ? "each" : undefined;
    return { name: step.replace(/^:/, "").replace(/\\(.)/gs, "$1"), index };
  });
}

/** Parses the path of what is written, which must be one place. */
export function parsePlace(written: string): JsonPath {
  const path = parsePath(written);
  if (path.some(({ index }) => index === "each")) throw new Error(`the JSON path "${written}" may not have a # here`);
  return path;
}
