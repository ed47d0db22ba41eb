import {
  type DescExtension,
  type DescFile,
  fromBinary,
  getExtension,
  hasExtension,
  type Message,
  type Registry,
} from "@bufbuild/protobuf";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { extensionsOf } from "../../codecs/core/index.ts";
import { LazyFile } from "./lazy-file.ts";
import type { SchemaRegistry } from "./registry.ts";

const extensionsByFile: WeakMap<DescFile, Map<string, DescExtension>> = new WeakMap();

/**
 * The value of a custom option, by its extension's full name. Unrelated options often share a number,
 * 50001 above all, so the extension must be one that the declaring file imports.
 */
export function customOption(options: Message | undefined, name: string, file: DescFile, registry: Registry): unknown {
  if (options?.$unknown === undefined) return undefined;
  return optionValue(options, extensionsSeenFrom(file, registry).get(name));
}

export type OptionReader = (options: Message | undefined, name: string) => unknown;

/** As `customOption`, for one file. Of the files that it sees, only those that declare extensions are built. */
export function optionReaderOf(file: LazyFile, { lazyFiles }: SchemaRegistry): OptionReader {
  const ofOptions = file.proto.optionDependency.flatMap((name) => lazyFiles.get(name) ?? []);
  const seen = [file, ...new LazyFile(file.proto, [...file.imports, ...ofOptions]).visible];
  const declared = seen.flatMap((each) => (each.proto.extension.length > 0 ? each.descriptor.extensions : []));
  const extensions = new Map(declared.map((extension) => [extension.typeName, extension]));
  return (options, name) => (options?.$unknown === undefined ? undefined : optionValue(options, extensions.get(name)));
}

function optionValue(options: Message, extension: DescExtension | undefined): unknown {
  if (extension === undefined || !hasExtension(options, extension)) return undefined;
  const [only, another] = options.$unknown?.filter(({ no }) => no === extension.number) ?? [];
  const isPlainMessage =
    extension.fieldKind === "message" && extension.message.file.proto.package !== "google.protobuf";
  // `getExtension` makes a message type for each call, which takes far longer than to read a REST rule.
  if (isPlainMessage && only?.wireType === WireType.LengthDelimited && another === undefined)
    return fromBinary(extension.message, new BinaryReader(only.data).bytes());
  return getExtension(options, extension);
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
  return extensionsOf(registry).find(({ file }) => file.proto.name === name)?.file;
}
