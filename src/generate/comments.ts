import type { AnyDesc, DescFile } from "@bufbuild/protobuf";
import { visitDeclarations } from "../schema/declarations.ts";

const commentsByFile: WeakMap<DescFile, Map<object, string>> = new WeakMap();

/** The comments before and after a declaration, without their markers. */
export function commentOf(declaration: Exclude<AnyDesc, DescFile>): string {
  const file = "file" in declaration ? declaration.file : declaration.parent.file;
  const comments = commentsByFile.get(file) ?? commentsIn(file);
  commentsByFile.set(file, comments);
  return comments.get(declaration.proto) ?? "";
}

function commentsIn({ proto }: DescFile): Map<object, string> {
  const locations = new Map(proto.sourceCodeInfo?.location.map((location) => [location.path.join(), location]));
  const comments = new Map<object, string>();
  visitDeclarations(proto, (declaration, path) => {
    const { leadingComments = "", trailingComments = "" } = locations.get(path.join()) ?? {};
    comments.set(declaration, paragraphs(tidy(leadingComments), tidy(trailingComments)));
  });
  return comments;
}

/** An `@alias=` is an instruction, not prose. */
function tidy(comment: string): string {
  return linesOf(comment.replace(/^\*+/, "").replace(/@alias=[ \t]*\S*/g, ""))
    .map((line) => line.replace(/^ /, "").trimEnd())
    .join("\n")
    .trim();
}

/** Splits at all that some language takes for the end of a line, and drops the other control characters. */
export function linesOf(text: string): string[] {
  return text
    .toWellFormed()
    .split(/\r\n|[\n\r\v\f\u0085\u2028\u2029]/)
    .map((line) => line.replace(/(?!\t)[\p{Cc}\ufeff\ufffe\uffff]/gu, ""));
}

/** Joins those that are not empty. */
export function paragraphs(...texts: (string | false | undefined)[]): string {
  return texts.filter(Boolean).join("\n\n");
}

/** The text as line comments, which nothing in it can end. */
export function lineComments(text: string, marker: string): string[] {
  return text === "" ? [] : linesOf(text).map((line) => `${marker}${line}`.trimEnd());
}
