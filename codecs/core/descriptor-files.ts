import type { DescFile, Registry } from "@bufbuild/protobuf";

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
