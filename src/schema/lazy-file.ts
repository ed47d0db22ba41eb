import {
  create,
  createFileRegistry,
  type DescEnum,
  type DescExtension,
  type DescFile,
  type DescMessage,
  type DescService,
} from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import {
  EmptySchema,
  type FieldDescriptorProto,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
} from "@bufbuild/protobuf/wkt";

export type NamedDesc = DescMessage | DescEnum | DescExtension | DescService;
type FieldType = DescMessage | DescEnum;

/** The one import that `descriptorOf` gives a file. No real file can have its name. */
const STAND_IN: FileDescriptorProto = create(FileDescriptorProtoSchema, { name: "\0" });

/**
 * A compiled file, whose descriptor is built on first use. It knows only its imports, and no registry, so the schemas
 * of several reloads can share it.
 */
export class LazyFile {
  readonly proto: FileDescriptorProto;
  /** One for each of the proto's `dependency`. */
  readonly imports: readonly LazyFile[];
  /** Whether the file uses types that it does not import, and so can change meaning with any other. */
  dependsOnOthers: boolean = false;
  private built: DescFile | undefined;
  private types: Map<string, NamedDesc> | undefined = undefined;

  constructor(proto: FileDescriptorProto, imports: readonly LazyFile[], built?: DescFile) {
    this.proto = proto;
    this.imports = imports;
    this.built = built;
  }

  get isBuilt(): boolean {
    return this.built !== undefined;
  }

  get descriptor(): DescFile {
    return this.built ?? this.build(() => undefined);
  }

  /** The files whose declarations this one can use, besides its own. */
  get visible(): Set<LazyFile> {
    const files = new Set(this.imports);
    for (const { proto, imports } of files)
      for (const index of proto.publicDependency) if (imports[index] !== undefined) files.add(imports[index]);
    return files;
  }

  typeNamed(name: string): NamedDesc | undefined {
    this.types ??= new Map([...nestedTypes(this.descriptor)].map((type) => [type.typeName, type]));
    return this.types.get(name);
  }

  /** Throws if the file is not valid. `elsewhere` finds the types that a descriptor uses without importing them. */
  build(elsewhere: (name: string) => NamedDesc | undefined): DescFile {
    const visible = [...this.visible];
    const strays: FieldType[] = [];
    const used = [...typeNamesIn(this.proto)].flatMap((name) => {
      const imported = visible.findLast((file) => isFieldType(file.typeNamed(name)))?.typeNamed(name);
      const type = imported ?? elsewhere(name);
      if (!isFieldType(type)) return [];
      if (imported === undefined) strays.push(type);
      return type;
    });
    const dependencies = this.imports.map(({ descriptor }) => descriptor);
    this.built = Object.assign(descriptorOf(this.proto, used), { proto: this.proto, dependencies });
    this.dependsOnOthers = strays.some(({ typeName }) => this.typeNamed(typeName) === undefined);
    return this.built;
  }
}

function isFieldType(type: NamedDesc | undefined): type is FieldType {
  return type?.kind === "message" || type?.kind === "enum";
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
  return new Set([...names].map((name) => name.replace(/^\./, "")));
}

/**
 * The library walks every path through the imports that it is given, which takes exponential time.
 * It is therefore told of one import only: a stand-in that holds just the types which the file uses.
 */
function descriptorOf(proto: FileDescriptorProto, used: readonly FieldType[]): DescFile {
  const standIn: DescFile = {
    ...EmptySchema.file,
    proto: STAND_IN,
    messages: used.filter((type) => type.kind === "message"),
    enums: used.filter((type) => type.kind === "enum"),
  };
  // A copy by spreading would lose the prototype, which holds the defaults of unset fields.
  const told = Object.assign(Object.create(Object.getPrototypeOf(proto)), proto, { dependency: [STAND_IN.name] });
  const file = createFileRegistry(told, () => standIn).getFile(proto.name);
  if (file === undefined) throw new Error("a registry has the file that it was made from");
  return file;
}
