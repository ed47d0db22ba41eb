import { fromBinary } from "@bufbuild/protobuf";
import { protoCamelCase } from "@bufbuild/protobuf/reflect";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { type FieldDescriptorProto, type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { ProblemFound } from "../files/problems.ts";

const FILE_FIELD = 1;
const NAME_FIELD = 1;
const DEPENDENCY_FIELD = 3;

/** One FileDescriptorProto of a set. It is decoded only if no earlier load has done so. */
export interface EncodedFile {
  readonly name: string;
  readonly bytes: Buffer;
}

export function filesInSet(set: Buffer, file: string): EncodedFile[] {
  const files = split(set);
  if (files.length > 0 && files.every(({ name }) => name !== "")) return files;
  throw notADescriptorSet(file);
}

/** `file` is the set that the bytes are from. */
export function decodeFile(bytes: Buffer, file: string): FileDescriptorProto {
  try {
    return fromBinary(FileDescriptorProtoSchema, bytes);
  } catch {
    throw notADescriptorSet(file);
  }
}

/** Reads the name of an encoded FileDescriptorProto, without decoding the rest. */
export function nameIn(file: Buffer): string {
  return valuesOf(file, NAME_FIELD).at(-1)?.toString() ?? "";
}

export function importsIn(file: Buffer): string[] {
  return valuesOf(file, DEPENDENCY_FIELD).map(String);
}

function notADescriptorSet(file: string): ProblemFound {
  return new ProblemFound(
    { file },
    'the file is neither named *.proto nor a binary descriptor set; make one with "buf build -o FILE.binpb" or "protoc --descriptor_set_out=FILE"',
  );
}

function split(set: Buffer): EncodedFile[] {
  try {
    return valuesOf(set, FILE_FIELD).map((bytes) => ({ name: nameIn(bytes), bytes }));
  } catch {
    return [];
  }
}

function valuesOf(message: Buffer, field: number): Buffer[] {
  const values: Buffer[] = [];
  for (const reader = new BinaryReader(message); reader.pos < reader.len; ) {
    const [number, wireType] = reader.tag();
    if (number === field && wireType === WireType.LengthDelimited) {
      const { buffer, byteOffset, length } = reader.bytes();
      values.push(Buffer.from(buffer, byteOffset, length));
    } else reader.skip(wireType, number);
  }
  return values;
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
