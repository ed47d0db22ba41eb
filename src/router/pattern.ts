import { messageOf } from "../../codecs/core/index.ts";
import { lazyPackage } from "../../codecs/util/index.ts";
import { type Place, ProblemFound } from "../files/problems.ts";

export const re2: () => typeof import("re2js") = lazyPackage("re2js");

/** A regular expression in Go's syntax, which runs in time linear in the text. */
export interface Pattern {
  readonly source: string;
  foundIn(text: string): boolean;
  /** The length of its match at the start of the text, or -1. */
  lengthAtStart(text: string): number;
}

export function compilePattern(source: string, at: Place): Pattern {
  try {
    const compiled = re2().RE2JS.compile(source);
    return {
      source,
      foundIn: (text) => compiled.test(text),
      lengthAtStart(text: string): number {
        const matcher = compiled.matcher(text);
        return matcher.lookingAt() ? matcher.end() : -1;
      },
    };
  } catch (thrown) {
    throw new ProblemFound(
      at,
      `${messageOf(thrown)}; patterns are in Go's (RE2) syntax, which has no look-around or back-references`,
    );
  }
}
