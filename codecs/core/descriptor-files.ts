import type { DescExtension, DescFile, Registry } from "@bufbuild/protobuf";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";

/** The files that a registry's types come from, each after those that it imports. */
export function filesOf(registry: Registry): Set<DescFile> {
  const files = new Set<DescFile>();
  const add = (file: DescFile): void => {
    if (files.has(file)) return;
    file.dependencies.forEach(add);
    files.add(file);
  };
  for (const type of registry) add(type.file);
  return files;
}

/** A registry that builds its descriptors on first use, and can tell these two things without building them all. */
export interface LazyRegistry extends Registry {
  extensions(): DescExtension[];
  /** Each file comes after those that it imports. */
  protos(): FileDescriptorProto[];
}

function isLazy(registry: Registry): registry is LazyRegistry {
  return "protos" in registry;
}

export function extensionsOf(registry: Registry): DescExtension[] {
  return isLazy(registry) ? registry.extensions() : [...registry].filter((type) => type.kind === "extension");
}

export function protosOf(registry: Registry): FileDescriptorProto[] {
  return isLazy(registry) ? registry.protos() : [...filesOf(registry)].map(({ proto }) => proto);
}
