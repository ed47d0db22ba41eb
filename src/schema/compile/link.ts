import { FieldDescriptorProto_Type as Type } from "@bufbuild/protobuf/wkt";
import { ProblemFound } from "../../files/problems.ts";
import type { Element } from "./elements.ts";
import type { Symbols } from "./symbols.ts";
import { placeOf } from "./unit.ts";

/** Replaces the type names in a declaration, as written, by full ones. */
export function linkTypes(element: Element, symbols: Symbols): void {
  const { unit, scope } = element;
  const at = placeOf(unit, element.proto, element.parent?.proto);
  const message = (name: string): Element<"message"> => symbols.resolve(name, scope, unit, at, ["message"]);
  if (element.kind === "method") {
    element.proto.inputType = `.${message(element.proto.inputType).fullName}`;
    element.proto.outputType = `.${message(element.proto.outputType).fullName}`;
  }
  if (element.kind !== "field" && element.kind !== "extension") return;
  const field = element.proto;
  if (field.typeName !== "") {
    const type = symbols.resolve(field.typeName, scope, unit, at, ["message", "enum"]);
    field.typeName = `.${type.fullName}`;
    if (field.type !== Type.GROUP) field.type = type.kind === "enum" ? Type.ENUM : Type.MESSAGE;
  }
  if (element.kind === "extension") {
    const extendee = message(field.extendee);
    field.extendee = `.${extendee.fullName}`;
    const isMessageSet = field.number > 2 ** 29 && extendee.proto.extensionRange.some(({ end }) => end === 2 ** 29);
    if (
      !isMessageSet &&
      !extendee.proto.extensionRange.some(({ start, end }) => field.number >= start && field.number < end)
    ) {
      throw new ProblemFound(at, `${extendee.fullName} does not declare ${field.number} as an extension number`);
    }
  }
}
