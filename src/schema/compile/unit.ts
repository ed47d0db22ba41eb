import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import type { Place, Problem } from "../../files/problems.ts";
import type { FileSyntax } from "../syntax/source.ts";

/**
 * Something wrong, put into words only if someone is told: finding the fix can take a search, which is worth its time
 * only if the fault stops the load.
 */
export type Fault = (stopsLoad: boolean) => Problem[];

/** An import that leads to no file, or to one that cannot be parsed. */
export interface AbsentImport {
  readonly name: string;
  readonly at: Place;
  readonly isPublic: boolean;
  readonly fault: Fault;
}

/** One .proto file on its way to becoming a descriptor. */
export interface Unit {
  /** For messages: the file's path, or that of its descriptor set with its name. */
  readonly path: string;
  readonly proto: FileDescriptorProto;
  /** The parsed text, while the file is compiled. A file that came compiled has none. */
  source: FileSyntax | undefined;
  /** Whether the file came as a descriptor from elsewhere, and so may break rules that the compiler keeps. */
  readonly isUnchecked: boolean;
  readonly imports: readonly { readonly unit: Unit; readonly isPublic: boolean }[];
  readonly absent: readonly AbsentImport[];
}

/** A unit that is only looked into, and not compiled. */
export function loneUnit(proto: FileDescriptorProto): Unit {
  return { path: proto.name, proto, source: undefined, isUnchecked: false, imports: [], absent: [] };
}

/** The place of the first of these descriptors that stands in the text. */
export function placeOf(unit: Unit, ...descriptors: (object | undefined)[]): Place {
  for (const descriptor of descriptors) {
    const declaration = descriptor && unit.source?.declarations.get(descriptor);
    if (declaration) return declaration.first;
  }
  return { file: unit.path };
}
