import {
  create,
  createFileRegistry,
  createMutableRegistry,
  type DescEnum,
  type DescFile,
  type DescMessage,
  type FileRegistry,
  type MutableRegistry,
} from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import {
  EmptySchema,
  type FieldDescriptorProto,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
} from "@bufbuild/protobuf/wkt";

type FieldType = DescMessage | DescEnum;

/** The one import that `registryOfOne` gives a file. No real file can have its name. */
const STAND_IN: FileDescriptorProto = create(FileDescriptorProtoSchema, { name: "\0" });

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
    if (imports.length < proto.dependency.length) throw new Error(`${proto.name} lacks an import`);
    const visible = withPublicImports(imports);
    const used = [...typeNamesIn(proto)].flatMap((name) => this.typeNamed(name.replace(/^\./, ""), visible) ?? []);
    const own = registryOfOne(proto, used);
    const file = own.getFile(proto.name);
    if (file === undefined) throw new Error("a registry has the file that it was made from");
    // A descriptor that no compiler has checked may use a type that it does not import.
    if (used.some((type) => !visible.has(type.file) && own.get(type.typeName) === type))
      this.dependsOnOthers.add(proto);
    return this.add(Object.assign(file, { proto, dependencies: imports }));
  }

  /** Finds a type by its full name. Of several copies, one in a `visible` file is preferred. */
  private typeNamed(name: string, visible: ReadonlySet<DescFile>): FieldType | undefined {
    const last = this.types.getMessage(name) ?? this.types.getEnum(name);
    if (last === undefined || visible.has(last.file)) return last;
    for (const file of visible)
      for (const type of nestedTypes(file))
        if (type.typeName === name && (type.kind === "message" || type.kind === "enum")) return type;
    return last;
  }
}

function typeNamesIn({ messageType, extension, service }: FileDescriptorProto): Set<string> {
  const names = new Set<string>();
  const addAll = (fields: readonly FieldDescriptorProto[]): void => {
    for (const { typeName, extendee } of fields) names.add(typeName).add(extendee);
  };
  addAll(extension);
  const messages = [...messageType];
  for (const message of messages) {
    addAll(message.field);
    addAll(message.extension);
    messages.push(...message.nestedType);
  }
  for (const { method } of service)
    for (const { inputType, outputType } of method) names.add(inputType).add(outputType);
  return names;
}

function withPublicImports(imports: readonly DescFile[]): Set<DescFile> {
  const files = new Set(imports);
  for (const { proto, dependencies } of files)
    for (const index of proto.publicDependency) if (dependencies[index] !== undefined) files.add(dependencies[index]);
  return files;
}

/**
 * The library walks every path through the imports that it is given, which takes exponential time.
 * It is therefore told of one import only: a stand-in that holds just the types which the file uses.
 */
function registryOfOne(proto: FileDescriptorProto, used: readonly FieldType[]): FileRegistry {
  const standIn: DescFile = {
    ...EmptySchema.file,
    proto: STAND_IN,
    messages: used.filter((type) => type.kind === "message"),
    enums: used.filter((type) => type.kind === "enum"),
  };
  // A copy by spreading would lose the prototype, which holds the defaults of unset fields.
  const told = Object.assign(Object.create(Object.getPrototypeOf(proto)), proto, { dependency: [STAND_IN.name] });
  return createFileRegistry(told, () => standIn);
}
