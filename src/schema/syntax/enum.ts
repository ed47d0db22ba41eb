import { create } from "@bufbuild/protobuf";
import {
  type EnumDescriptorProto,
  EnumDescriptorProto_EnumReservedRangeSchema,
  EnumDescriptorProtoSchema,
  type EnumValueDescriptorProto,
  EnumValueDescriptorProtoSchema,
} from "@bufbuild/protobuf/wkt";
import { blankMaker } from "./blank.ts";
import { parseOptionList } from "./options.ts";
import { ENUM_NUMBERS, parseReserved } from "./ranges.ts";
import { declare, type FileSyntax, parseBody } from "./source.ts";
import type { Token } from "./tokens.ts";

const blankValue: () => EnumValueDescriptorProto = blankMaker(EnumValueDescriptorProtoSchema);

/** Parses what follows the keyword `enum`. */
export function parseEnum(parse: FileSyntax, first: Token): EnumDescriptorProto {
  const { cursor } = parse;
  const proto = create(EnumDescriptorProtoSchema, { name: cursor.name("the enum's name") });
  parseBody(parse, proto, first, () => {
    const at = cursor.peek();
    if (!cursor.at("=", 1) && cursor.take("reserved")) {
      for (const range of parseReserved(cursor, ENUM_NUMBERS, proto.reservedName)) {
        proto.reservedRange.push(create(EnumDescriptorProto_EnumReservedRangeSchema, range));
      }
      return;
    }
    const name = cursor.name("an enum value's name");
    cursor.expect("=");
    const number = cursor.integer("an enum value's number", ENUM_NUMBERS.start, ENUM_NUMBERS.end);
    const value = blankValue();
    value.name = name;
    value.number = number;
    const options = parseOptionList(cursor);
    cursor.expect(";");
    declare(parse, value, at).options.push(...options);
    proto.value.push(value);
  });
  return proto;
}
