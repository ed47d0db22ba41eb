import type { DescEnum, DescExtension, DescFile, DescMessage, DescMethod } from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { editedFile, removeFrom, scopesOf } from "../schema/hiding/edit-file.ts";

export type DeclaredType = DescMessage | DescEnum;

/** What reflection leaves out of the files that it describes. */
export interface Omissions {
  showsMethod(path: string): boolean;
  /** Whether a type of this full name is described although no method that is shown leads to it. */
  showsUnusedType(name: string): boolean;
}

/** The files, by name, without what is omitted. A file of which nothing is left is gone, from the imports too. */
export function filesWithout(files: readonly DescFile[], omissions: Omissions): Map<string, FileDescriptorProto> {
  const kept = keptNames(files, omissions);
  const pruned = new Map<string, FileDescriptorProto>();
  for (const file of files) {
    if (pruned.has(file.proto.name)) continue;
    const isWhole = [...nestedTypes(file)].every((type) =>
      type.kind === "service" ? type.methods.map(pathOf).every(omissions.showsMethod) : kept.has(type.typeName),
    );
    const edit = (copy: FileDescriptorProto): void => removeOmitted(copy, kept, omissions);
    pruned.set(file.proto.name, isWhole ? file.proto : editedFile(file.proto, edit));
  }
  for (const { proto } of files) {
    const left = pruned.get(proto.name);
    if (left !== undefined && isEmpty(left) && !isEmpty(proto)) pruned.delete(proto.name);
  }
  for (const [name, proto] of pruned) {
    if (proto.dependency.every((each) => pruned.has(each))) continue;
    pruned.set(
      name,
      editedFile(proto, (copy) => keepImports(copy, pruned)),
    );
  }
  return pruned;
}

/** The types that these lead to by their fields, themselves included. */
export function typesReachedFrom(roots: Iterable<DeclaredType>): Set<DeclaredType> {
  const types = new Set(roots);
  for (const type of types)
    for (const field of type.kind === "message" ? type.fields : []) types.add(field.message ?? field.enum ?? type);
  return types;
}

function pathOf({ parent, name }: DescMethod): string {
  return `/${parent.typeName}/${name}`;
}

/** The full names of the types and extensions that stay. Google's own are no secret, and other tools expect them whole. */
function keptNames(files: readonly DescFile[], { showsMethod, showsUnusedType }: Omissions): Set<string> {
  const declared = files.flatMap((file) => [...nestedTypes(file)]);
  let roots = declared.flatMap((type): DeclaredType[] => {
    if (type.kind === "extension") return [];
    if (type.kind === "service")
      return type.methods.filter((each) => showsMethod(pathOf(each))).flatMap(({ input, output }) => [input, output]);
    return type.file.name.startsWith("google/") || showsUnusedType(type.typeName) ? [type] : [];
  });
  const kept = new Set<string>();
  const extensions = declared.filter((type): type is DescExtension => type.kind === "extension");
  while (roots.length > 0) {
    for (const { typeName } of typesReachedFrom(roots)) kept.add(typeName);
    const added = extensions.filter(({ typeName, extendee }) => !kept.has(typeName) && kept.has(extendee.typeName));
    for (const { typeName } of added) kept.add(typeName);
    roots = added.flatMap((extension) => extension.message ?? extension.enum ?? []);
  }
  return kept;
}

function removeOmitted(file: FileDescriptorProto, kept: ReadonlySet<string>, { showsMethod }: Omissions): void {
  // Inner scopes go first, since a message that is omitted stays as an empty shell while it declares what is not.
  for (const { prefix, message, messages, enums, extensions } of [...scopesOf(file)].reverse()) {
    const isOmitted = ({ name }: { readonly name: string }): boolean => !kept.has(prefix + name);
    const isShell = message !== undefined && !message.options?.mapEntry && !kept.has(prefix.slice(0, -1));
    removeFrom(enums, isOmitted);
    removeFrom(extensions, isOmitted);
    removeFrom(messages, (each) =>
      each.options?.mapEntry
        ? isShell
        : isOmitted(each) && each.nestedType.length + each.enumType.length + each.extension.length === 0,
    );
    if (isShell) Object.assign(message, { field: [], oneofDecl: [], reservedName: [], options: undefined });
  }
  const prefix = file.package && `${file.package}.`;
  for (const { name: service, method } of file.service)
    removeFrom(method, ({ name }) => !showsMethod(`/${prefix}${service}/${name}`));
  removeFrom(file.service, ({ method }) => method.length === 0);
}

function isEmpty({ messageType, enumType, extension, service, publicDependency }: FileDescriptorProto): boolean {
  return [messageType, enumType, extension, service, publicDependency].every(({ length }) => length === 0);
}

function keepImports(file: FileDescriptorProto, present: ReadonlyMap<string, unknown>): void {
  const before = file.dependency;
  const moved = (indexes: readonly number[]): number[] =>
    indexes.map((index) => file.dependency.indexOf(before[index] ?? "")).filter((index) => index >= 0);
  file.dependency = before.filter((name) => present.has(name));
  file.publicDependency = moved(file.publicDependency);
  file.weakDependency = moved(file.weakDependency);
}
