import type { DescriptorProto, EnumDescriptorProto, FileDescriptorProto } from "@bufbuild/protobuf/wkt";

/** The numbers of descriptor.proto's fields, of which a location's path is made. */
const IN_FILE = { message: 4, enum: 5, service: 6, extension: 7 } as const;
const IN_MESSAGE = { field: 2, message: 3, enum: 4, extension: 6, oneof: 8 } as const;
const ENUM_VALUE = 2;
const METHOD = 2;

/** Visits all that a file declares, each with the path by which `source_code_info` knows it. */
export function visitDeclarations(
  file: FileDescriptorProto,
  visit: (declaration: object, path: number[]) => void,
): void {
  const each = <Item extends object>(
    items: readonly Item[],
    outer: readonly number[],
    inside?: (item: Item, path: readonly number[]) => void,
  ): void => {
    for (const [index, item] of items.entries()) {
      const path = [...outer, index];
      visit(item, path);
      inside?.(item, path);
    }
  };
  const inEnum = ({ value }: EnumDescriptorProto, path: readonly number[]): void => each(value, [...path, ENUM_VALUE]);
  const inMessage = (message: DescriptorProto, path: readonly number[]): void => {
    each(message.field, [...path, IN_MESSAGE.field]);
    each(message.nestedType, [...path, IN_MESSAGE.message], inMessage);
    each(message.enumType, [...path, IN_MESSAGE.enum], inEnum);
    each(message.extension, [...path, IN_MESSAGE.extension]);
    each(message.oneofDecl, [...path, IN_MESSAGE.oneof]);
  };
  each(file.messageType, [IN_FILE.message], inMessage);
  each(file.enumType, [IN_FILE.enum], inEnum);
  each(file.service, [IN_FILE.service], ({ method }, path) => each(method, [...path, METHOD]));
  each(file.extension, [IN_FILE.extension]);
}
