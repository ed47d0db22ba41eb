import { fromBinary } from "@bufbuild/protobuf";
import { protoCamelCase } from "@bufbuild/protobuf/reflect";
import { type FieldDescriptorProto, type FileDescriptorProto, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { ProblemFound } from "../files/problems.ts";
import { readBytes } from "../files/read.ts";

export function readDescriptorSet(file: string): FileDescriptorProto[] {
  const files = decode(readBytes(file));
  if (files.length > 0 && files.every(({ name }) => name !== "")) return files;
  throw new ProblemFound(
    { file },
    'it is neither named *.proto nor a binary descriptor set; make one with "buf build -o FILE.binpb" or "protoc --descriptor_set_out=FILE"',
  );
}

function decode(bytes: Buffer): FileDescriptorProto[] {
  try {
    return fromBinary(FileDescriptorSetSchema, bytes).file;
  } catch {
    return [];
  }
}

/** The descriptors that C++ and Java embed, and so serve by reflection, lack `json_name`. */
export function withJsonNames(file: FileDescriptorProto): FileDescriptorProto {
  for (const field of fieldsOf(file)) field.jsonName ||= protoCamelCase(field.name);
  return file;
}

function fieldsOf(file: FileDescriptorProto): FieldDescriptorProto[] {
  const messages = [...file.messageType];
  for (const { nestedType } of messages) messages.push(...nestedType);
  return [...file.extension, ...messages.flatMap(({ field, extension }) => [...field, ...extension])];
}
