import type { MethodName } from "../schema/served.ts";

/** The names and patterns by which `expose` and `methods` pick methods, such as `pkg.*` or `pkg.Service/Get`. */

/** Says how narrowly a pattern picks a method: the higher, the narrower. Undefined if it does not pick it. */
export type MethodPattern = (method: MethodName) => number | undefined;

export function compileMethodPattern(written: string): MethodPattern {
  // A method's name may follow its service's after a slash or a dot, so both are compared as a dot.
  const text = written.trim().replace(/^\//, "").replace("/", ".");
  const pieces = text.split("*");
  return ({ service, name }) => {
    for (const spelling of [service, service.slice(service.lastIndexOf(".") + 1)]) {
      const full = `${spelling}.${name}`;
      const leftOut = service.length - spelling.length;
      if (text === full) return Number.MAX_SAFE_INTEGER;
      if (text === spelling) return service.length + 1;
      // A service goes by its short name only where that is written out, or `N*` would reach into every package.
      const mayMatch = pieces.length > 1 && (leftOut === 0 || text.startsWith(`${spelling}.`));
      if (mayMatch && matchesPieces(pieces, full)) return leftOut + text.length - (pieces.length - 1);
    }
    return undefined;
  };
}

export interface ExposeItem {
  readonly text: string;
  readonly pattern: MethodPattern;
  readonly leavesOut: boolean;
}

export function exposeItemsOf(expose: readonly string[] = []): ExposeItem[] {
  return expose
    .filter((item) => !/^(false|no|off)$/i.test(item))
    .map((item) => {
      const text = item.replace(/^\s*!\s*/, "");
      return {
        text,
        pattern: compileMethodPattern(/^(true|yes|on)$/i.test(text) ? "*" : text),
        leavesOut: text !== item,
      };
    });
}

/** Whether `name` consists of the pieces in order, with any text between them. */
function matchesPieces(pieces: readonly string[], name: string): boolean {
  const [first = "", last = ""] = [pieces[0], pieces.at(-1)];
  let offset = first.length;
  if (!name.startsWith(first)) return false;
  for (const piece of pieces.slice(1, -1)) {
    const found = name.indexOf(piece, offset);
    if (found < 0) return false;
    offset = found + piece.length;
  }
  return name.length - last.length >= offset && name.endsWith(last);
}
