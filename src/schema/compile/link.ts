import { FieldDescriptorProto_Type as Type } from "@bufbuild/protobuf/wkt";
import type { Element } from "./elements.ts";
import { type Faults, problemAt, unknownName } from "./faults.ts";
import type { Symbols } from "./symbols.ts";
import { placeOf } from "./unit.ts";

const MESSAGE = ["message"] as const;
const MESSAGE_OR_ENUM = ["message", "enum"] as const;

/** Finds the types that declarations name. */
export class Linker {
  private readonly symbols: Symbols;
  private readonly faults: Faults;
  /** Each type's name with a dot in front, as one string for all that name it. */
  private readonly absoluteNames: Map<Element, string> = new Map();

  constructor(symbols: Symbols, faults: Faults) {
    this.symbols = symbols;
    this.faults = faults;
  }

  /** Replaces the type names in a declaration, as written, by full ones. Returns whether all were found. */
  link(element: Element): boolean {
    if (element.kind === "method") {
      const { proto } = element;
      const input = this.resolve(proto.inputType, element, MESSAGE);
      const output = this.resolve(proto.outputType, element, MESSAGE);
      if (input !== undefined) proto.inputType = this.nameOf(input);
      if (output !== undefined) proto.outputType = this.nameOf(output);
      return input !== undefined && output !== undefined;
    }
    if (element.kind !== "field" && element.kind !== "extension") return true;
    const hasType = this.linkType(element);
    const isLinked = (element.kind === "field" || this.linkExtendee(element)) && hasType;
    if (!isLinked) this.symbols.unlinked.add(element.proto);
    return isLinked;
  }

  /** Checks that the types exist which a declaration of a compiled file names. */
  check(element: Element): void {
    const { unit } = element;
    for (const name of typeNamesOf(element)) {
      if (this.symbols.get(name, unit, "message", "enum") !== undefined) continue;
      const explain = (): string => `${element.fullName} needs the type ${name.replace(/^\./, "")}, which is not there`;
      this.faults.add(element, unknownName(name, { file: unit.path }, this.symbols.absentFrom(unit), explain));
    }
  }

  private linkType(element: Element<"field" | "extension">): boolean {
    const field = element.proto;
    if (field.typeName === "") return true;
    const type = this.resolve(field.typeName, element, MESSAGE_OR_ENUM);
    if (type === undefined) return false;
    field.typeName = this.nameOf(type);
    if (field.type !== Type.GROUP) field.type = type.kind === "enum" ? Type.ENUM : Type.MESSAGE;
    return true;
  }

  private linkExtendee(element: Element<"extension">): boolean {
    const { proto: field, unit } = element;
    const extendee = this.resolve(field.extendee, element, MESSAGE);
    if (extendee === undefined) return false;
    field.extendee = this.nameOf(extendee);
    const ranges = extendee.proto.extensionRange;
    const isMessageSet = field.number > 2 ** 29 && ranges.some(({ end }) => end === 2 ** 29);
    if (isMessageSet || ranges.some(({ start, end }) => field.number >= start && field.number < end)) return true;
    const message = `${extendee.fullName} does not declare ${field.number} as an extension number`;
    const problem = problemAt(placeOf(unit, field), message);
    this.faults.add(element, () => [problem]);
    return false;
  }

  private resolve<Kind extends "message" | "enum">(
    name: string,
    user: Element,
    kinds: readonly Kind[],
  ): Element<Kind> | undefined {
    const { symbols } = this;
    const { unit, scope } = user;
    const type = symbols.resolve(name, scope, unit, kinds);
    if (type !== undefined) return type;
    const at = placeOf(unit, user.proto, user.parent?.proto);
    const explain = (): string => symbols.explainMissing(name, scope, unit, kinds);
    this.faults.add(user, unknownName(name, at, symbols.absentFrom(unit), explain));
    return undefined;
  }

  private nameOf(type: Element): string {
    let name = this.absoluteNames.get(type);
    if (name === undefined) {
      name = ["", type.fullName].join(".");
      this.absoluteNames.set(type, name);
    }
    return name;
  }
}

/** The types that a message's fields, an extension or a method name. */
export function typeNamesOf(element: Element): string[] {
  if (element.kind === "message") return element.proto.field.map(({ typeName }) => typeName).filter(Boolean);
  if (element.kind === "extension") return [element.proto.typeName, element.proto.extendee].filter(Boolean);
  return element.kind === "method" ? [element.proto.inputType, element.proto.outputType] : [];
}
