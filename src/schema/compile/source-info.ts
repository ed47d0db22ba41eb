import { create } from "@bufbuild/protobuf";
import {
  type FileDescriptorProto,
  type SourceCodeInfo,
  type SourceCodeInfo_Location,
  SourceCodeInfo_LocationSchema,
  SourceCodeInfoSchema,
} from "@bufbuild/protobuf/wkt";
import { withoutPauses } from "../../files/pace.ts";
import { type Place, Problems } from "../../files/problems.ts";
import { decodeText } from "../../files/read.ts";
import { parseFile } from "../syntax/file.ts";
import type { FileSyntax } from "../syntax/source.ts";
import { type Element, elementsOf, pathOf } from "./elements.ts";
import { loneUnit, placeOf } from "./unit.ts";

/** Lines and comments take more memory than all the rest of a descriptor, and calls need none of them. */

const SERVICE_FIELD = 6;

interface DeferredInfo {
  readonly bytes: Buffer;
  /** The locations of the file's methods, which every load needs. */
  readonly ofMethods: readonly SourceCodeInfo_Location[];
}

const deferred: WeakMap<FileDescriptorProto, DeferredInfo> = new WeakMap();

/** Not enumerable, so that a copy which is made by spreading does not set it off. */
const ON_FIRST_USE: PropertyDescriptor = {
  configurable: true,
  get(this: FileDescriptorProto): SourceCodeInfo {
    const source = withoutPauses(
      parseFile(decodeText(deferred.get(this)?.bytes ?? Buffer.of(), ""), "", new Problems()),
    );
    const location = elementsOf(loneUnit(source.proto)).flatMap((element) => locationOf(element, source));
    const value = create(SourceCodeInfoSchema, { location });
    Object.defineProperty(this, "sourceCodeInfo", { value, writable: true, enumerable: true });
    return value;
  },
};

/** Gives a parsed file a `sourceCodeInfo` that is made on first use, by parsing its bytes again. */
export function deferSourceInfo(source: FileSyntax, elements: readonly Element[], bytes: Buffer): void {
  const methods = elements.filter(({ kind }) => kind === "method");
  deferred.set(source.proto, { bytes, ofMethods: methods.flatMap((method) => locationOf(method, source)) });
  Object.defineProperty(source.proto, "sourceCodeInfo", ON_FIRST_USE);
}

export function methodLocationsOf(file: FileDescriptorProto): readonly SourceCodeInfo_Location[] {
  const inServices = ({ path }: SourceCodeInfo_Location): boolean => path[0] === SERVICE_FIELD;
  return deferred.get(file)?.ofMethods ?? file.sourceCodeInfo?.location.filter(inServices) ?? [];
}

/** Whether any of a file's comments holds this text. */
export function hasInComments(file: FileDescriptorProto, text: string): boolean {
  const bytes = deferred.get(file)?.bytes;
  if (bytes !== undefined && !decodeText(bytes, "").content.includes(text)) return false;
  return (file.sourceCodeInfo?.location ?? []).some(({ leadingComments, trailingComments, leadingDetachedComments }) =>
    [leadingComments, trailingComments, ...leadingDetachedComments].some((comment) => comment.includes(text)),
  );
}

/** A file that has been compiled has no tokens any more, but its descriptor knows the lines. */
export function placeOfElement(element: Element): Place {
  const { unit, proto } = element;
  if (unit.source !== undefined) return placeOf(unit, proto);
  const wanted = pathOf(element).join();
  const [line, column = 0] =
    unit.proto.sourceCodeInfo?.location.find((each) => each.path.join() === wanted)?.span ?? [];
  return line === undefined ? { file: unit.path } : { file: unit.path, line: line + 1, column: column + 1 };
}

function locationOf(element: Element, { declarations, cursor }: FileSyntax): SourceCodeInfo_Location[] {
  const declaration = declarations.get(element.proto);
  if (declaration === undefined || element.kind === "file") return [];
  const { first, last, commentAnchor } = declaration;
  const endLine = last.line === first.line ? [] : [last.line - 1];
  const before = cursor.commentsBefore(first);
  return [
    create(SourceCodeInfo_LocationSchema, {
      path: pathOf(element),
      span: [first.line - 1, first.column - 1, ...endLine, last.column - 1 + last.text.length],
      leadingComments: before.leading,
      leadingDetachedComments: before.detached,
      trailingComments: cursor.commentsAfter(commentAnchor).trailing,
    }),
  ];
}
