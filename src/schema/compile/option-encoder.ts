import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import {
  type EnumDescriptorProto,
  FeatureSet_MessageEncoding,
  type FieldDescriptorProto,
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
} from "@bufbuild/protobuf/wkt";
import { type Place, ProblemFound } from "../../files/problems.ts";
import { didYouMean } from "../../files/suggest.ts";
import type { FieldName, OptionField, OptionStatement, OptionValue } from "../syntax/options.ts";
import { writeConstant, wrongValue } from "./constants.ts";
import type { Element, ElementKind } from "./elements.ts";
import type { Symbols } from "./symbols.ts";
import type { Unit } from "./unit.ts";

interface ResolvedField {
  readonly proto: FieldDescriptorProto;
  readonly unit: Unit;
}

/** An option uses a definition that is not there, which an import that is absent may hold. */
export class UnknownName extends ProblemFound {
  readonly wanted: string;
  readonly explain: () => string;

  constructor(place: Place, name: string, explain: () => string) {
    super(place, `"${name}" is unknown`);
    this.wanted = name;
    this.explain = explain;
  }
}

/** The definition is there, but its own type is not. */
export class UnlinkedName extends UnknownName {}

/** Writes the options of one declaration as the protobuf bytes of its options message. */
export class OptionEncoder {
  private readonly writer: BinaryWriter = new BinaryWriter();
  private readonly owner: Element;
  private readonly symbols: Symbols;
  /** The paths of field numbers that have been given a value and can take only one. */
  private readonly assigned: Set<string> = new Set();

  constructor(owner: Element, symbols: Symbols) {
    this.owner = owner;
    this.symbols = symbols;
  }

  encode(type: Element<"message">, statements: readonly OptionStatement[]): Uint8Array {
    for (const { path, value } of statements) this.assign(type, path, value, "");
    return this.writer.finish();
  }

  /** `a.b = 1` is written as `a { b: 1 }`; on the wire, several of those merge. */
  private assign(
    type: Element<"message">,
    [name, ...rest]: readonly FieldName[],
    value: OptionValue,
    trail: string,
  ): void {
    if (name === undefined) return;
    const field = this.fieldOf(type, name);
    const fullTrail = `${trail}.${field.proto.number}`;
    const isRepeated = field.proto.label === Label.REPEATED;
    if (rest.length === 0) {
      if (!isRepeated) this.claim(this.assigned, fullTrail, name);
      this.writeField(field, value);
      return;
    }
    const inner = this.messageOf(field);
    if (inner === undefined || isRepeated) {
      throw new ProblemFound(
        name.at,
        `${name.text} is not a single message, so it has no field to set; give it a whole value`,
      );
    }
    this.nest(field, () => this.assign(inner, rest, value, fullTrail));
  }

  private writeField(field: ResolvedField, value: OptionValue): void {
    const { number, type, label } = field.proto;
    const message = this.messageOf(field);
    if (value.kind === "list" && label === Label.REPEATED) for (const item of value.items) this.writeField(field, item);
    else if (message === undefined)
      writeConstant(this.writer.tag(number, wireTypeOf(type)), value, type, this.enumOf(field));
    else this.nest(field, () => this.writeMessage(message, value));
  }

  private writeMessage(type: Element<"message">, value: OptionValue): void {
    if (value.kind !== "message") throw wrongValue(value, `a ${type.fullName} in braces`);
    const assigned = new Set<string>();
    for (const member of value.members) {
      if (member.name.text.includes("/")) {
        this.writeAny(type, member);
        continue;
      }
      const field = this.fieldOf(type, member.name);
      const { label, number, oneofIndex } = field.proto;
      const slot = Object.hasOwn(field.proto, "oneofIndex") ? `oneof ${oneofIndex}` : String(number);
      if (label !== Label.REPEATED) this.claim(assigned, slot, member.name);
      this.writeField(field, member.value);
    }
  }

  private writeAny(type: Element<"message">, { name, value }: OptionField): void {
    if (type.fullName !== "google.protobuf.Any")
      throw new ProblemFound(name.at, `${type.fullName} is not an Any, and takes no type URL`);
    const packed = this.resolve(`.${name.text.split("/").at(-1)}`, "", name.at, "message");
    this.writer.tag(1, WireType.LengthDelimited).string(name.text).tag(2, WireType.LengthDelimited).fork();
    this.writeMessage(packed, value);
    this.writer.join();
  }

  private nest({ proto, unit }: ResolvedField, writeContent: () => void): void {
    const encoding = proto.options?.features?.messageEncoding || unit.proto.options?.features?.messageEncoding;
    const isMap = this.messageOf({ proto, unit })?.proto.options?.mapEntry;
    const isGroup = proto.type === Type.GROUP || (encoding === FeatureSet_MessageEncoding.DELIMITED && !isMap);
    if (isGroup) this.writer.tag(proto.number, WireType.StartGroup);
    else this.writer.tag(proto.number, WireType.LengthDelimited).fork();
    writeContent();
    if (isGroup) this.writer.tag(proto.number, WireType.EndGroup);
    else this.writer.join();
  }

  private claim(assigned: Set<string>, slot: string, name: FieldName): void {
    if (assigned.has(slot))
      throw new ProblemFound(name.at, `${name.text} is set twice, or beside another member of its oneof; keep one`);
    assigned.add(slot);
  }

  private fieldOf(type: Element<"message">, { text, qualified, at }: FieldName): ResolvedField {
    if (qualified) {
      const extension = this.resolve(text, this.owner.scope, at, "extension");
      if (this.symbols.unlinked.has(extension.proto))
        throw new UnlinkedName(at, text, () => `the type of "${text}" is unknown`);
      if (extension.proto.extendee === `.${type.fullName}`) return extension;
      throw new ProblemFound(
        at,
        `${extension.fullName} belongs in ${extension.proto.extendee.slice(1)}, not in ${type.fullName}`,
      );
    }
    const fields = type.proto.field;
    // The text format calls a group by its type's name.
    const proto =
      fields.find(({ name }) => name === text) ??
      fields.find(({ name, typeName }) => name === text.toLowerCase() && typeName.endsWith(`.${text}`));
    if (proto !== undefined && this.symbols.unlinked.has(proto))
      throw new UnlinkedName(at, text, () => `the type of ${type.fullName}.${text} is unknown`);
    if (proto !== undefined) return { proto, unit: type.unit };
    const names = fields.map(({ name }) => name);
    throw new ProblemFound(at, `${type.fullName} has no field "${text}"${didYouMean(text, names)}`);
  }

  private resolve<Kind extends ElementKind>(name: string, scope: string, at: Place, kind: Kind): Element<Kind> {
    const { symbols, owner } = this;
    const element = symbols.resolve(name, scope, owner.unit, [kind]);
    if (element !== undefined) return element;
    throw new UnknownName(at, name, () => symbols.explainMissing(name, scope, owner.unit, [kind]));
  }

  private messageOf({ proto, unit }: ResolvedField): Element<"message"> | undefined {
    return this.symbols.get(proto.typeName, unit, "message");
  }

  private enumOf({ proto, unit }: ResolvedField): EnumDescriptorProto | undefined {
    return this.symbols.get(proto.typeName, unit, "enum")?.proto;
  }
}

function wireTypeOf(type: Type): WireType {
  if (type === Type.STRING || type === Type.BYTES) return WireType.LengthDelimited;
  if (type === Type.DOUBLE || type === Type.FIXED64 || type === Type.SFIXED64) return WireType.Bit64;
  if (type === Type.FLOAT || type === Type.FIXED32 || type === Type.SFIXED32) return WireType.Bit32;
  return WireType.Varint;
}
