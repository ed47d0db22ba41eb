import { clone, type DescFile, type FileRegistry } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  type EnumDescriptorProto,
  type FieldDescriptorProto,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
} from "@bufbuild/protobuf/wkt";
import { visitDeclarations } from "../declarations.ts";
import { RegistryBuilder } from "../registry.ts";

/** A file or a message, as something that declares types. */
export interface DeclarationScope {
  /** What the full names of its declarations start with, the dot included. */
  readonly prefix: string;
  /** Undefined for the file. */
  readonly message: DescriptorProto | undefined;
  readonly messages: DescriptorProto[];
  readonly enums: EnumDescriptorProto[];
  readonly extensions: FieldDescriptorProto[];
}

/** Each scope comes before those within it, and what is removed from it by then is not visited. */
export function* scopesOf(file: FileDescriptorProto): Generator<DeclarationScope> {
  const prefix = file.package && `${file.package}.`;
  const scopes: DeclarationScope[] = [
    { prefix, message: undefined, messages: file.messageType, enums: file.enumType, extensions: file.extension },
  ];
  for (const scope of scopes) {
    yield scope;
    for (const message of scope.messages) {
      const { name, nestedType: messages, enumType: enums, extension: extensions } = message;
      scopes.push({ prefix: `${scope.prefix}${name}.`, message, messages, enums, extensions });
    }
  }
}

export function removeFrom<Item>(items: Item[], isUnwanted: (item: Item) => boolean): void {
  const kept = items.filter((item) => !isUnwanted(item));
  items.length = 0;
  for (const item of kept) items.push(item);
}

/**
 * A copy of a file, after `edit` has removed declarations from it. Comments are found by position, so each is moved
 * to its declaration's new one. Those that belong to no declaration are dropped, since they may be about anything.
 */
export function editedFile(
  original: FileDescriptorProto,
  edit: (copy: FileDescriptorProto) => void,
): FileDescriptorProto {
  const copy = clone(FileDescriptorProtoSchema, original);
  const info = copy.sourceCodeInfo;
  const byPath = new Map(info?.location.map((location) => [location.path.join(), location]));
  const oldPaths = new Map<object, string>();
  visitDeclarations(copy, (declaration, path) => oldPaths.set(declaration, path.join()));
  edit(copy);
  if (info === undefined) return copy;
  info.location = [];
  visitDeclarations(copy, (declaration, path) => {
    const location = byPath.get(oldPaths.get(declaration) ?? "none");
    if (location !== undefined) info.location.push(Object.assign(location, { path, leadingDetachedComments: [] }));
  });
  return copy;
}

/** A registry in which the files that `isAffected` picks, and all that import them, are what `rewrite` makes of them. */
export function rewrittenRegistry(
  registry: FileRegistry,
  isAffected: (file: DescFile) => boolean,
  rewrite: (file: DescFile) => FileDescriptorProto,
): FileRegistry {
  const builder = new RegistryBuilder();
  const rewritten = new Set<string>();
  for (const file of registry.files) {
    if (isAffected(file) || file.proto.dependency.some((name) => rewritten.has(name))) {
      rewritten.add(file.proto.name);
      builder.link(rewrite(file));
    } else builder.add(file);
  }
  return rewritten.size === 0 ? registry : builder.registry;
}
