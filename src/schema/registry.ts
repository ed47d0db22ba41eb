import type { DescEnum, DescExtension, DescFile, DescMessage, DescService, FileRegistry } from "@bufbuild/protobuf";
import type { DescriptorProto, FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import type { LazyRegistry } from "../../codecs/core/index.ts";
import { LazyFile, type NamedDesc } from "./lazy-file.ts";

const filesByDescriptor: WeakMap<DescFile, LazyFile> = new WeakMap();

/** Builds a registry file by file, so that the work can pause, and a file can be one that another registry has too. */
export class RegistryBuilder {
  readonly registry: SchemaRegistry = new SchemaRegistry();

  add(file: DescFile): DescFile {
    this.registry.add(lazyFileOf(file));
    return file;
  }

  /** Makes and adds the descriptor of a file whose imports have been added. Throws if it is not valid. */
  link(proto: FileDescriptorProto): DescFile {
    return this.linkNow(proto).descriptor;
  }

  linkNow(proto: FileDescriptorProto): LazyFile {
    const file = this.fileOf(proto);
    filesByDescriptor.set(
      file.build((name) => this.registry.get(name)),
      file,
    );
    return this.registry.add(file);
  }

  /** For a file that our compiler has checked, and that therefore cannot fail when it is first used. */
  linkLater(proto: FileDescriptorProto): LazyFile {
    return this.registry.add(this.fileOf(proto));
  }

  private fileOf(proto: FileDescriptorProto): LazyFile {
    const imports = proto.dependency.flatMap((name) => this.registry.lazyFiles.get(name) ?? []);
    if (imports.length < proto.dependency.length) throw new Error(`${proto.name} lacks an import`);
    return new LazyFile(proto, imports);
  }
}

export function lazyFileOf(descriptor: DescFile): LazyFile {
  const file =
    filesByDescriptor.get(descriptor) ??
    new LazyFile(descriptor.proto, descriptor.dependencies.map(lazyFileOf), descriptor);
  filesByDescriptor.set(descriptor, file);
  return file;
}

/** A look-up builds the file that has the name, and its imports. To go through all types or files builds them all. */
export class SchemaRegistry implements FileRegistry, LazyRegistry {
  readonly kind: "registry" = "registry";
  readonly lazyFiles: Map<string, LazyFile> = new Map();
  /** The file of each full name. Of several, the last counts. */
  private readonly owners: Map<string, LazyFile> = new Map();
  private readonly extensionNames: Set<string> = new Set();

  add(file: LazyFile): LazyFile {
    const { name, package: scope, messageType, enumType, extension, service } = file.proto;
    const prefix = scope && `${scope}.`;
    this.lazyFiles.set(name, file);
    this.index(file, prefix, { nestedType: messageType, enumType, extension });
    for (const each of service) this.owners.set(prefix + each.name, file);
    return file;
  }

  has(name: string): boolean {
    return this.owners.has(name);
  }

  get(name: string): NamedDesc | undefined {
    return this.owners.get(name)?.typeNamed(name);
  }

  getMessage(name: string): DescMessage | undefined {
    const type = this.get(name);
    return type?.kind === "message" ? type : undefined;
  }

  getEnum(name: string): DescEnum | undefined {
    const type = this.get(name);
    return type?.kind === "enum" ? type : undefined;
  }

  getService(name: string): DescService | undefined {
    const type = this.get(name);
    return type?.kind === "service" ? type : undefined;
  }

  getExtension(name: string): DescExtension | undefined {
    const type = this.get(name);
    return type?.kind === "extension" ? type : undefined;
  }

  getExtensionFor({ typeName }: DescMessage, number: number): DescExtension | undefined {
    return this.extensions().findLast((each) => each.number === number && each.extendee.typeName === typeName);
  }

  getFile(name: string): DescFile | undefined {
    return this.lazyFiles.get(name)?.descriptor;
  }

  extensions(): DescExtension[] {
    return [...this.extensionNames].flatMap((name) => this.getExtension(name) ?? []);
  }

  protos(): FileDescriptorProto[] {
    return [...this.lazyFiles.values()].map(({ proto }) => proto);
  }

  get files(): Iterable<DescFile> {
    return this.descriptors();
  }

  *[Symbol.iterator](): Generator<NamedDesc> {
    for (const [name, file] of this.owners) {
      const type = file.typeNamed(name);
      if (type !== undefined) yield type;
    }
  }

  private *descriptors(): Generator<DescFile> {
    for (const { descriptor } of this.lazyFiles.values()) yield descriptor;
  }

  private index(
    file: LazyFile,
    prefix: string,
    scope: Pick<DescriptorProto, "nestedType" | "enumType" | "extension">,
  ): void {
    for (const message of scope.nestedType) {
      if (message.options?.mapEntry) continue;
      this.owners.set(prefix + message.name, file);
      this.index(file, `${prefix}${message.name}.`, message);
    }
    for (const { name } of scope.enumType) this.owners.set(prefix + name, file);
    for (const { name } of scope.extension) {
      this.owners.set(prefix + name, file);
      this.extensionNames.add(prefix + name);
    }
  }
}
