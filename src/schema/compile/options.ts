import { type DescMessage, fromBinary } from "@bufbuild/protobuf";
import {
  EnumOptionsSchema,
  EnumValueOptionsSchema,
  ExtensionRangeOptionsSchema,
  FieldOptionsSchema,
  FileOptionsSchema,
  FieldDescriptorProto_Label as Label,
  MessageOptionsSchema,
  MethodOptionsSchema,
  OneofOptionsSchema,
  ServiceOptionsSchema,
} from "@bufbuild/protobuf/wkt";
import { ProblemFound } from "../../files/problems.ts";
import type { OptionStatement } from "../syntax/options.ts";
import { formatDefault, stringOf } from "./constants.ts";
import type { Element, ElementKind } from "./elements.ts";
import { OptionEncoder } from "./option-encoder.ts";
import type { Symbols } from "./symbols.ts";

const OPTIONS_SCHEMAS: Readonly<Record<ElementKind, DescMessage>> = {
  file: FileOptionsSchema,
  message: MessageOptionsSchema,
  field: FieldOptionsSchema,
  extension: FieldOptionsSchema,
  oneof: OneofOptionsSchema,
  range: ExtensionRangeOptionsSchema,
  enum: EnumOptionsSchema,
  value: EnumValueOptionsSchema,
  service: ServiceOptionsSchema,
  method: MethodOptionsSchema,
};

/** Fills in a declaration's `options`. Custom ones end up as its unknown fields, as they do from protoc. */
export function interpretOptions(element: Element, symbols: Symbols): void {
  const written = element.unit.source?.declarations.get(element.proto)?.options ?? [];
  if (written.length === 0) return;
  const statements = written.filter((statement) => !applyPseudoOption(element, statement, symbols));
  if (statements.length === 0) return;
  const schema = OPTIONS_SCHEMAS[element.kind];
  const type = symbols.get(schema.typeName, element.unit, "message");
  if (type === undefined) throw new Error("descriptor.proto is loaded with every schema");
  const bytes = new OptionEncoder(element, symbols).encode(type, statements);
  Object.assign(element.proto, { options: fromBinary(schema, bytes) });
}

/** `default` and `json_name` are written as options, but are fields of the descriptor. */
function applyPseudoOption(element: Element, { path, value }: OptionStatement, symbols: Symbols): boolean {
  const [name] = path;
  if ((element.kind !== "field" && element.kind !== "extension") || name === undefined || name.qualified) return false;
  const { proto, unit } = element;
  if (name.text === "json_name") proto.jsonName = stringOf(value).toString();
  else if (name.text !== "default") return false;
  else if (unit.proto.syntax === "proto3" || proto.label === Label.REPEATED) {
    throw new ProblemFound(name.at, "proto3 fields and repeated fields cannot have a default; remove it");
  } else proto.defaultValue = formatDefault(value, proto.type, symbols.get(proto.typeName, unit, "enum")?.proto);
  return true;
}
