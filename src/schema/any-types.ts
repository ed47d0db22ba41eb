import { clone, type DescFile } from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import { type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { WELL_KNOWN_FILES } from "./built-in.ts";
import { scopesOf } from "./hiding/edit-file.ts";
import type { RegistryBuilder, SchemaRegistry } from "./registry.ts";

/** The built-in files whose types an `Any` may hold although no file imports them, as google.rpc.Status does ErrorInfo. */
export const ANY_TYPE_PATHS: readonly string[] = [
  "google/rpc",
  "google/type",
  "google/longrunning/operations.proto",
  "google/api/httpbody.proto",
];

export function usesAny(registry: SchemaRegistry): boolean {
  for (const proto of registry.protos()) {
    for (const { message, extensions } of WELL_KNOWN_FILES.has(proto.name) ? [] : scopesOf(proto)) {
      const fields = [...(message?.field ?? []), ...extensions];
      if (fields.some(({ typeName }) => typeName.endsWith("google.protobuf.Any"))) return true;
    }
  }
  return false;
}

/** Adds the files of which the registry has no copy. What the project declares itself always wins. */
export function addMissingFiles(builder: RegistryBuilder, files: Iterable<DescFile>): void {
  const { registry } = builder;
  for (const file of files) {
    const { proto } = file;
    const isKnown =
      registry.lazyFiles.has(proto.name) || [...nestedTypes(file)].some(({ typeName }) => registry.has(typeName));
    if (isKnown) continue;
    try {
      builder.link(withImportsFrom(registry, file));
    } catch {
      // The project's copy of an import is too old for this file, whose types then stay unknown.
    }
  }
}

/** The project may have the file's imports under other names. */
function withImportsFrom(registry: SchemaRegistry, { proto, dependencies }: DescFile): FileDescriptorProto {
  if (proto.dependency.every((name) => registry.lazyFiles.has(name))) return proto;
  const types = dependencies.flatMap((each) => [...nestedTypes(each)]);
  const dependency = [...new Set(types.flatMap(({ typeName }) => registry.get(typeName)?.file.proto.name ?? []))];
  return Object.assign(clone(FileDescriptorProtoSchema, proto), { dependency, publicDependency: [] });
}
