import type { SourceCodeInfo_Location } from "@bufbuild/protobuf/wkt";
import { type Place, ProblemFound } from "../files/problems.ts";

const MARKER = "@alias=";

/** `option` reads one of the method's options. */
export function optionAliases(option: (name: string) => unknown): string[] {
  const cpp = option("trpc.cpp_ext");
  const cppAliases: unknown = cpp instanceof Object && "alias" in cpp ? cpp.alias : undefined;
  return [option("trpc.alias"), option("trpc.v2.alias"), cppAliases]
    .flat()
    .flatMap((alias) => (typeof alias === "string" && alias.trim() !== "" ? [alias.trim()] : []));
}

/** Reads `//@alias=` as trpc-cmdline does. */
export function commentAlias(location: SourceCodeInfo_Location | undefined, at: Place): string | undefined {
  const leading = aliasIn(location?.leadingComments ?? "");
  const trailing = aliasIn(location?.trailingComments ?? "");
  if (leading !== undefined && trailing !== undefined && leading !== trailing) {
    throw new ProblemFound(
      at,
      `the comments before and after this method give the aliases ${leading} and ${trailing}; keep one`,
    );
  }
  return leading ?? trailing;
}

function aliasIn(comment: string): string | undefined {
  const [before = "", after, another] = comment.split(MARKER);
  if (after === undefined || another !== undefined) return undefined;
  // More slashes before the marker mean a method that is commented out. The first line is allowed one pair.
  const lineStart = before.lastIndexOf("\n") + 1;
  if (before.slice(lineStart).split("//").length > (lineStart === 0 ? 2 : 1)) return undefined;
  const [word = ""] = after.trim().split(/[ \n]/, 1);
  return word.trim().replace(/^["']+|["']+$/g, "") || undefined;
}
