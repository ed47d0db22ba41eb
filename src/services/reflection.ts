import { type JsonObject, toBinary } from "@bufbuild/protobuf";
import { type FieldDescriptorProto, type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { numberOfStatus } from "../../codecs/core/index.ts";
import { scopesOf } from "../schema/hiding/edit-file.ts";
import { fileOf, type Method } from "../schema/methods.ts";
import { filesWithout, type Omissions } from "./described-files.ts";

interface DescribedExtension {
  readonly field: FieldDescriptorProto;
  readonly file: FileDescriptorProto;
}

/** Answers gRPC reflection requests about some methods, their files and what those import, and nothing else. */
export class Reflection {
  private readonly services: Set<string>;
  private readonly files: ReadonlyMap<string, FileDescriptorProto>;
  private readonly symbols: Map<string, FileDescriptorProto> = new Map();
  private readonly extensions: DescribedExtension[] = [];

  /** Without `omissions`, the files are described whole. Of two files or symbols of one name, the first counts. */
  constructor(methods: readonly Method[], omissions?: Omissions) {
    const files = new Set(methods.map(fileOf));
    for (const { imports } of files) for (const imported of imports) files.add(imported);
    this.services = new Set(methods.map(({ service }) => service));
    this.files =
      omissions === undefined
        ? new Map([...files].reverse().map(({ proto }) => [proto.name, proto]))
        : filesWithout([...new Set([...files].map(({ descriptor }) => descriptor))], omissions);
    for (const name of new Set([...files].map(({ proto }) => proto.name))) {
      const file = this.files.get(name);
      if (file !== undefined) this.index(file);
    }
  }

  answer(request: JsonObject): JsonObject {
    const notFound = { error_response: { error_code: numberOfStatus("NOT_FOUND"), error_message: "not found" } };
    return { valid_host: request.host ?? "", original_request: request, ...(this.lookUp(request) ?? notFound) };
  }

  private index(file: FileDescriptorProto): void {
    for (const { prefix, message, messages, enums, extensions } of scopesOf(file)) {
      for (const { name } of [...messages, ...enums, ...extensions, ...(message === undefined ? file.service : [])])
        if (!this.symbols.has(prefix + name)) this.symbols.set(prefix + name, file);
      for (const field of extensions) this.extensions.push({ field, file });
    }
  }

  private lookUp(request: JsonObject): JsonObject | undefined {
    const { list_services: list, all_extension_numbers_of_type: extended } = request;
    if (list !== undefined)
      return { list_services_response: { service: [...this.services].sort().map((name) => ({ name })) } };
    if (typeof extended === "string") {
      const numbers = this.extensionsOf(extended).map(({ field }) => field.number);
      return this.symbols.has(extended)
        ? { all_extension_numbers_response: { base_type_name: extended, extension_number: numbers } }
        : undefined;
    }
    const file = this.fileFor(request);
    const encode = (proto: FileDescriptorProto): string =>
      Buffer.from(toBinary(FileDescriptorProtoSchema, proto)).toString("base64");
    return file && { file_descriptor_response: { file_descriptor_proto: this.withImports(file).map(encode) } };
  }

  private fileFor({
    file_by_filename: name,
    file_containing_symbol: symbol,
    file_containing_extension: extension,
  }: JsonObject): FileDescriptorProto | undefined {
    if (typeof name === "string") return this.files.get(name);
    // A method or a field is found by what it is in.
    if (typeof symbol === "string")
      return this.symbols.get(symbol) ?? this.symbols.get(symbol.slice(0, symbol.lastIndexOf(".")));
    const { containing_type: type, extension_number: wanted } = Object(extension);
    return this.extensionsOf(String(type)).find(({ field }) => field.number === wanted)?.file;
  }

  private extensionsOf(typeName: string): DescribedExtension[] {
    return this.extensions.filter(({ field }) => field.extendee.replace(/^\./, "") === typeName);
  }

  private withImports(root: FileDescriptorProto): FileDescriptorProto[] {
    const files = new Set([root]);
    for (const { dependency } of files) for (const name of dependency) files.add(this.files.get(name) ?? root);
    return [...files];
  }
}
