import { create } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  DescriptorProto_ExtensionRangeSchema,
  DescriptorProto_ReservedRangeSchema,
  DescriptorProtoSchema,
  type EnumDescriptorProto,
  type FieldDescriptorProto,
  FieldDescriptorProtoSchema,
  FieldDescriptorProto_Label as Label,
  OneofDescriptorProtoSchema,
  SymbolVisibility,
  FieldDescriptorProto_Type as Type,
} from "@bufbuild/protobuf/wkt";
import { ProblemFound } from "../../files/problems.ts";
import { blankMaker } from "./blank.ts";
import { parseEnum } from "./enum.ts";
import { parseOptionList } from "./options.ts";
import { FIELD_NUMBERS, parseRanges, parseReserved } from "./ranges.ts";
import { declare, type FileSyntax, parseBody } from "./source.ts";
import type { Token } from "./tokens.ts";

/** The lists that a file and a message both have. */
interface Scope {
  readonly messages: DescriptorProto[];
  readonly enums: EnumDescriptorProto[];
  readonly extensions: FieldDescriptorProto[];
}

const SCALAR_TYPES: ReadonlyMap<string, Type> = new Map(
  Object.values(Type)
    .filter((type): type is Type => typeof type === "number" && ![Type.GROUP, Type.MESSAGE, Type.ENUM].includes(type))
    .map((type) => [Type[type].toLowerCase(), type]),
);
const NOT_MAP_KEYS: readonly string[] = ["float", "double", "bytes"];
const LABELS: ReadonlyMap<string, Label> = new Map([
  ["optional", Label.OPTIONAL],
  ["required", Label.REQUIRED],
  ["repeated", Label.REPEATED],
]);
const VISIBILITIES: ReadonlyMap<string, SymbolVisibility> = new Map([
  ["export", SymbolVisibility.VISIBILITY_EXPORT],
  ["local", SymbolVisibility.VISIBILITY_LOCAL],
]);

const blankMessage: () => DescriptorProto = blankMaker(DescriptorProtoSchema);
const blankField: () => FieldDescriptorProto = blankMaker(FieldDescriptorProtoSchema);

/** Parses a message, an enum or an `extend` block, if one comes next. */
export function parseTypeOrExtend(parse: FileSyntax, scope: Scope): boolean {
  const { cursor } = parse;
  const first = cursor.peek();
  const visibility = cursor.peek(2).kind === "name" ? VISIBILITIES.get(first.text) : undefined;
  const keyword = cursor.peek(visibility === undefined ? 0 : 1).text;
  if (keyword !== "message" && keyword !== "enum") {
    if (!cursor.take("extend")) return false;
    parseExtend(parse, scope);
    return true;
  }
  if (visibility !== undefined) cursor.next();
  cursor.next();
  const type =
    keyword === "enum" ? parseEnum(parse, first) : parseMessage(parse, first, cursor.name("the message's name"));
  if (visibility !== undefined) type.visibility = visibility;
  if (type.$typeName === "google.protobuf.EnumDescriptorProto") scope.enums.push(type);
  else scope.messages.push(type);
  return true;
}

function parseMessage(parse: FileSyntax, first: Token, name: string): DescriptorProto {
  const { cursor } = parse;
  const message = newMessage(name);
  const scope: Scope = { messages: message.nestedType, enums: message.enumType, extensions: message.extension };
  parseBody(parse, message, first, () => {
    if (parseTypeOrExtend(parse, scope)) return;
    if (cursor.at("oneof")) parseOneof(parse, message, scope);
    else if (cursor.at("extensions")) parseExtensionRanges(parse, message);
    else if (cursor.take("reserved")) {
      for (const { start, end } of parseReserved(cursor, FIELD_NUMBERS, message.reservedName)) {
        message.reservedRange.push(create(DescriptorProto_ReservedRangeSchema, { start, end: end + 1 }));
      }
    } else message.field.push(parseField(parse, scope, "message"));
  });
  addSyntheticOneofs(message);
  return message;
}

function parseOneof(parse: FileSyntax, message: DescriptorProto, scope: Scope): void {
  const first = parse.cursor.next();
  const oneof = create(OneofDescriptorProtoSchema, { name: parse.cursor.name("the oneof's name") });
  const oneofIndex = message.oneofDecl.push(oneof) - 1;
  const fieldsBefore = message.field.length;
  parseBody(parse, oneof, first, () =>
    message.field.push(Object.assign(parseField(parse, scope, "oneof"), { oneofIndex })),
  );
  if (message.field.length === fieldsBefore)
    throw new ProblemFound(first, `the oneof ${oneof.name} needs at least one field`);
}

function parseExtensionRanges(parse: FileSyntax, message: DescriptorProto): void {
  const { cursor } = parse;
  const first = cursor.next();
  const ranges = parseRanges(cursor, FIELD_NUMBERS);
  const options = parseOptionList(cursor);
  cursor.expect(";");
  for (const { start, end } of ranges) {
    const range = create(DescriptorProto_ExtensionRangeSchema, { start, end: end + 1 });
    declare(parse, range, first).options.push(...options);
    message.extensionRange.push(range);
  }
}

function parseExtend(parse: FileSyntax, scope: Scope): void {
  const { cursor } = parse;
  const extendee = cursor.dottedName("the name of the message to extend");
  cursor.expect("{");
  cursor.until("}", () => {
    if (!cursor.take(";")) scope.extensions.push(Object.assign(parseField(parse, scope, "extend"), { extendee }));
  });
}

function parseField(parse: FileSyntax, scope: Scope, within: "message" | "oneof" | "extend"): FieldDescriptorProto {
  const { cursor } = parse;
  const first = cursor.peek();
  const label = LABELS.get(first.text);
  if (label !== undefined) cursor.next();
  const isMap = cursor.at("map") && cursor.at("<", 1);
  const fault = labelFault(parse.proto.syntax, label, isMap, within);
  if (fault !== undefined) throw new ProblemFound(first, fault);
  const entryFields = isMap ? parseMapTypes(parse) : undefined;
  const typeName = entryFields ? "" : cursor.dottedName("a field's type");
  const name = cursor.name("the field's name");
  cursor.expect("=");
  const number = cursor.integer("a field's number", 1, within === "extend" ? 2 ** 31 - 2 : FIELD_NUMBERS.end);
  const options = parseOptionList(cursor);
  let field: FieldDescriptorProto;
  if (typeName === "group" && cursor.at("{")) {
    scope.messages.push(parseMessage(parse, first, name));
    field = Object.assign(newField(name.toLowerCase(), number, name), { type: Type.GROUP });
  } else {
    cursor.expect(";");
    field = newField(name, number, typeName);
  }
  if (entryFields) {
    field.typeName = `${jsonNameOf(`_${name}`)}Entry`;
    const entry = create(DescriptorProtoSchema, {
      name: field.typeName,
      field: entryFields,
      options: { mapEntry: true },
    });
    scope.messages.push(entry);
  }
  field.label = isMap ? Label.REPEATED : (label ?? Label.OPTIONAL);
  if (label === Label.OPTIONAL && parse.proto.syntax === "proto3") field.proto3Optional = true;
  declare(parse, field, first).options.push(...options);
  return field;
}

function labelFault(syntax: string, label: Label | undefined, isMap: boolean, within: string): string | undefined {
  if (isMap && within !== "message") return `a map cannot stand in "${within}"; wrap it in a message`;
  if (isMap || within === "oneof")
    return label && `${isMap ? "a map" : "a member of a oneof"} takes no label; remove it`;
  if (syntax === "proto3")
    return label === Label.REQUIRED ? 'proto3 has no required fields; remove "required"' : undefined;
  if (syntax === "editions") {
    return label && label !== Label.REPEATED ? "editions have no such label; use features.field_presence" : undefined;
  }
  return label
    ? undefined
    : 'a proto2 field needs "optional", "required" or "repeated"; for proto3, start the file with syntax = "proto3";';
}

function parseMapTypes(parse: FileSyntax): FieldDescriptorProto[] {
  const { cursor } = parse;
  cursor.next();
  cursor.next();
  const keyType = cursor.peek().text;
  if (!SCALAR_TYPES.has(keyType) || NOT_MAP_KEYS.includes(keyType)) {
    throw cursor.unexpected("an integer type, bool or string as the map's key");
  }
  cursor.next();
  cursor.expect(",");
  const valueAt = cursor.peek();
  const value = newField("value", 2, cursor.dottedName("the type of the map's values"));
  declare(parse, value, valueAt);
  cursor.expect(">");
  return [newField("key", 1, keyType), value];
}

function newMessage(name: string): DescriptorProto {
  const message = blankMessage();
  message.name = name;
  message.field = [];
  message.extension = [];
  message.nestedType = [];
  message.enumType = [];
  message.extensionRange = [];
  message.oneofDecl = [];
  message.reservedRange = [];
  message.reservedName = [];
  return message;
}

/** Lower camel case, as protoc makes it. */
function jsonNameOf(name: string): string {
  if (!name.includes("_")) return name;
  const words = name.split("_");
  return words.map((word, index) => (index === 0 ? word : word.charAt(0).toUpperCase() + word.slice(1))).join("");
}

function newField(name: string, number: number, typeName: string): FieldDescriptorProto {
  const type = SCALAR_TYPES.get(typeName);
  const field = blankField();
  field.name = name;
  field.number = number;
  field.jsonName = jsonNameOf(name);
  field.label = Label.OPTIONAL;
  if (type === undefined) field.typeName = typeName;
  else field.type = type;
  return field;
}

/** In a descriptor, each `optional` field of proto3 is the only member of a oneof of its own. */
function addSyntheticOneofs(message: DescriptorProto): void {
  if (!message.field.some(({ proto3Optional }) => proto3Optional)) return;
  const taken = new Set([...message.field, ...message.oneofDecl].map(({ name }) => name));
  for (const field of message.field.filter(({ proto3Optional }) => proto3Optional)) {
    let name = field.name.startsWith("_") ? field.name : `_${field.name}`;
    while (taken.has(name)) name = `X${name}`;
    taken.add(name);
    field.oneofIndex = message.oneofDecl.push(create(OneofDescriptorProtoSchema, { name })) - 1;
  }
}
