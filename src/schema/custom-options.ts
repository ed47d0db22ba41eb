import {
  type DescExtension,
  type DescFile,
  getExtension,
  hasExtension,
  type Message,
  type Registry,
} from "@bufbuild/protobuf";

const extensionsByFile: WeakMap<DescFile, Map<string, DescExtension>> = new WeakMap();

/**
 * The value of a custom option, by its extension's full name. Unrelated options often share a number,
 * 50001 above all, so the extension must be one that the declaring file imports.
 */
export function customOption(options: Message | undefined, name: string, file: DescFile, registry: Registry): unknown {
  if (options?.$unknown === undefined) return undefined;
  const extension = extensionsSeenFrom(file, registry).get(name);
  return extension !== undefined && hasExtension(options, extension) ? getExtension(options, extension) : undefined;
}

/** The extensions that a file can use as options, by their full names. */
export function extensionsSeenFrom(file: DescFile, registry: Registry): Map<string, DescExtension> {
  const known = extensionsByFile.get(file);
  if (known !== undefined) return known;
  const files = new Set([
    file,
    ...file.dependencies,
    ...file.proto.optionDependency.flatMap((name) => fileWithExtensions(name, registry) ?? []),
  ]);
  for (const { proto, dependencies } of files) {
    for (const index of proto.publicDependency) files.add(dependencies[index] ?? file);
  }
  const extensions = new Map(
    [...files].flatMap((each) => each.extensions).map((extension) => [extension.typeName, extension]),
  );
  extensionsByFile.set(file, extensions);
  return extensions;
}

function fileWithExtensions(name: string, registry: Registry): DescFile | undefined {
  return [...registry].find(({ kind, file }) => kind === "extension" && file.proto.name === name)?.file;
}
