import { type DescExtension, type DescFile, type JsonObject, toBinary } from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { numberOfStatus } from "../../codecs/core/index.ts";
import type { Method } from "../schema/methods.ts";

/** Answers gRPC reflection requests about some methods, their files and what those import, and nothing else. */
export class Reflection {
  private readonly services: Set<string>;
  private readonly files: Map<string, DescFile> = new Map();
  private readonly symbols: Map<string, DescFile> = new Map();
  private readonly extensions: DescExtension[] = [];

  constructor(methods: readonly Method[]) {
    this.services = new Set(methods.map(({ service }) => service));
    for (const file of withImports(methods.map(({ descriptor }) => descriptor.parent.file))) {
      if (!this.files.has(file.proto.name)) this.files.set(file.proto.name, file);
      for (const type of nestedTypes(file)) {
        if (!this.symbols.has(type.typeName)) this.symbols.set(type.typeName, file);
        if (type.kind === "extension") this.extensions.push(type);
      }
    }
  }

  answer(request: JsonObject): JsonObject {
    const notFound = { error_response: { error_code: numberOfStatus("NOT_FOUND"), error_message: "not found" } };
    return { valid_host: request.host ?? "", original_request: request, ...(this.lookUp(request) ?? notFound) };
  }

  private lookUp(request: JsonObject): JsonObject | undefined {
    const { list_services: list, all_extension_numbers_of_type: extended } = request;
    if (list !== undefined)
      return { list_services_response: { service: [...this.services].sort().map((name) => ({ name })) } };
    if (typeof extended === "string") {
      const numbers = this.extensionsOf(extended).map(({ number }) => number);
      return this.symbols.has(extended)
        ? { all_extension_numbers_response: { base_type_name: extended, extension_number: numbers } }
        : undefined;
    }
    const file = this.fileFor(request);
    const encode = ({ proto }: DescFile): string =>
      Buffer.from(toBinary(FileDescriptorProtoSchema, proto)).toString("base64");
    return file && { file_descriptor_response: { file_descriptor_proto: withImports([file]).map(encode) } };
  }

  private fileFor({
    file_by_filename: name,
    file_containing_symbol: symbol,
    file_containing_extension: extension,
  }: JsonObject): DescFile | undefined {
    if (typeof name === "string") return this.files.get(name);
    // A method or a field is found by what it is in.
    if (typeof symbol === "string")
      return this.symbols.get(symbol) ?? this.symbols.get(symbol.slice(0, symbol.lastIndexOf(".")));
    const { containing_type: type, extension_number: wanted } = Object(extension);
    return this.extensionsOf(String(type)).find(({ number }) => number === wanted)?.file;
  }

  private extensionsOf(typeName: string): DescExtension[] {
    return this.extensions.filter(({ extendee }) => extendee.typeName === typeName);
  }
}

function withImports(roots: readonly DescFile[]): DescFile[] {
  const files = new Set(roots);
  for (const { dependencies } of files) for (const dependency of dependencies) files.add(dependency);
  return [...files];
}
