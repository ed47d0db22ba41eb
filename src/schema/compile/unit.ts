import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import type { Place } from "../../files/problems.ts";
import type { FileSyntax } from "../syntax/source.ts";

/** One .proto file on its way to becoming a descriptor. */
export interface Unit {
  /** For messages: the file's path, or that of its descriptor set with its name. */
  readonly path: string;
  readonly proto: FileDescriptorProto;
  /** The parsed text, or undefined for a file that came compiled. */
  readonly source: FileSyntax | undefined;
  readonly builtIn: boolean;
  readonly imports: { readonly unit: Unit; readonly isPublic: boolean }[];
}

/** The place of the first of these descriptors that stands in the text. */
export function placeOf(unit: Unit, ...descriptors: (object | undefined)[]): Place {
  for (const descriptor of descriptors) {
    const declaration = descriptor && unit.source?.declarations.get(descriptor);
    if (declaration) return declaration.first;
  }
  return { file: unit.path };
}
