import { clone, type DescFile, type FileRegistry } from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import { type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import type { RegistryBuilder } from "./registry.ts";

/** The built-in files whose types an `Any` may hold although no file imports them, as google.rpc.Status does ErrorInfo. */
export const ANY_TYPE_PATHS: readonly string[] = [
  "google/rpc",
  "google/type",
  "google/longrunning/operations.proto",
  "google/api/httpbody.proto",
];

export function usesAny(registry: FileRegistry): boolean {
  for (const type of registry) {
    const fields = type.kind === "message" ? type.fields : type.kind === "extension" ? [type] : [];
    const holdsAny = fields.some(({ message }) => message?.typeName === "google.protobuf.Any");
    if (holdsAny && type.typeName !== "google.protobuf.Option") return true;
  }
  return false;
}

/** Adds the files of which the registry has no copy. What the project declares itself always wins. */
export function addMissingFiles(builder: RegistryBuilder, files: Iterable<DescFile>): void {
  const { registry } = builder;
  for (const file of files) {
    const { proto } = file;
    const isKnown =
      registry.getFile(proto.name) || [...nestedTypes(file)].some(({ typeName }) => registry.get(typeName));
    if (isKnown) continue;
    try {
      builder.link(withImportsFrom(registry, file));
    } catch {
      // The project's copy of an import is too old for this file, whose types then stay unknown.
    }
  }
}

/** The project may have the file's imports under other names. */
function withImportsFrom(registry: FileRegistry, { proto, dependencies }: DescFile): FileDescriptorProto {
  if (proto.dependency.every((name) => registry.getFile(name))) return proto;
  const types = dependencies.flatMap((each) => [...nestedTypes(each)]);
  const dependency = [...new Set(types.flatMap(({ typeName }) => registry.get(typeName)?.file.proto.name ?? []))];
  return Object.assign(clone(FileDescriptorProtoSchema, proto), { dependency, publicDependency: [] });
}
