import {
  createFileRegistry,
  createMutableRegistry,
  type DescFile,
  type FileRegistry,
  type MutableRegistry,
} from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";

/** Builds a registry file by file, so that the work can pause, and a file can be one that another registry has too. */
export class RegistryBuilder {
  readonly registry: FileRegistry;
  /** The files that use types which they do not import, and so can change meaning with any other. */
  readonly dependsOnOthers: Set<FileDescriptorProto> = new Set();
  private readonly types: MutableRegistry = createMutableRegistry();
  private readonly files: Map<string, DescFile> = new Map();

  constructor() {
    const { types, files } = this;
    this.registry = {
      kind: "registry",
      [Symbol.iterator]: () => types[Symbol.iterator](),
      get: (name) => types.get(name),
      getMessage: (name) => types.getMessage(name),
      getEnum: (name) => types.getEnum(name),
      getExtension: (name) => types.getExtension(name),
      getExtensionFor: (extendee, number) => types.getExtensionFor(extendee, number),
      getService: (name) => types.getService(name),
      getFile: (name) => files.get(name),
      get files(): Iterable<DescFile> {
        return files.values();
      },
    };
  }

  add(file: DescFile): DescFile {
    this.files.set(file.proto.name, file);
    for (const type of nestedTypes(file)) this.types.add(type);
    return file;
  }

  /** Makes and adds the descriptor of a file whose imports have been added. Throws if it is not valid. */
  link(proto: FileDescriptorProto): DescFile {
    const imports = proto.dependency.flatMap((name) => this.files.get(name) ?? []);
    try {
      return this.add(describe(proto, imports, withPublicImports(imports)));
    } catch {
      // A descriptor that no compiler has checked may use a type that it does not import.
      this.dependsOnOthers.add(proto);
      return this.add(describe(proto, imports, this.files.values()));
    }
  }
}

function withPublicImports(imports: readonly DescFile[]): Set<DescFile> {
  const files = new Set(imports);
  for (const { proto, dependencies } of files)
    for (const index of proto.publicDependency) if (dependencies[index] !== undefined) files.add(dependencies[index]);
  return files;
}

/**
 * The library walks every path through the imports that it is given, which takes exponential time.
 * It is therefore told of one import only: a stand-in that leads straight to all that is visible.
 */
function describe(proto: FileDescriptorProto, imports: readonly DescFile[], visible: Iterable<DescFile>): DescFile {
  const [first, ...rest] = [...visible].map((file): DescFile => ({ ...file, dependencies: [] }));
  const { dependency } = proto;
  const told = Object.create(Object.getPrototypeOf(proto));
  Object.assign(told, proto, { dependency: first === undefined ? [] : [first.proto.name] });
  const made = createFileRegistry(told, () => first && { ...first, dependencies: rest }).getFile(proto.name);
  if (made === undefined || imports.length < dependency.length) throw new Error(`${proto.name} lacks an import`);
  return Object.assign(made, { proto, dependencies: imports });
}
