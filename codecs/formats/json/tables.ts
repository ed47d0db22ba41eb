import type { DescEnum, DescExtension, DescField, DescMessage, Registry } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import { extensionsOf } from "../../core/descriptor-files.ts";
import { tagOf, Wire } from "../protobuf/wire.ts";
import { Literal } from "./characters.ts";

/** What the transcoder needs to know about each type, worked out once from its descriptor. */

/** A field's type, numbered as in descriptor.proto. */
export const enum Kind {
  Double = 1,
  Float = 2,
  Int64 = 3,
  Uint64 = 4,
  Int32 = 5,
  Fixed64 = 6,
  Fixed32 = 7,
  Bool = 8,
  String = 9,
  Message = 11,
  Bytes = 12,
  Uint32 = 13,
  Enum = 14,
  Sfixed32 = 15,
  Sfixed64 = 16,
  Sint32 = 17,
  Sint64 = 18,
}

export const enum Shape {
  Single,
  List,
  Map,
}

/** The JSON form of a message: an object of its fields, or that of a well-known type. */
export const enum Form {
  Object,
  Any,
  Timestamp,
  Duration,
  FieldMask,
  Value,
  /** The wrappers, Struct and ListValue, which are written as their only field. */
  OnlyField,
}

const WRAPPED = ["Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes", "List"] as const;
const WELL_KNOWN_FORMS: ReadonlyMap<string, Form> = new Map([
  ["google.protobuf.Any", Form.Any],
  ["google.protobuf.Timestamp", Form.Timestamp],
  ["google.protobuf.Duration", Form.Duration],
  ["google.protobuf.FieldMask", Form.FieldMask],
  ["google.protobuf.Value", Form.Value],
  ["google.protobuf.Struct", Form.OnlyField],
  ...WRAPPED.map((name): [string, Form] => [`google.protobuf.${name}Value`, Form.OnlyField]),
]);

/** Fields below this number are found by array index. */
const DENSE_FIELD_NUMBERS = 512;

const LONGEST_LOOSE_NAME = 256;

/** A separator between digits stays, so that `V1_1` is not `V11`. */
function looseNameOf(name: string): string {
  return name
    .toLowerCase()
    .replace(/[-_ ]/g, "_")
    .replace(/(?<!\d)_|_(?!\d)/g, "");
}

export class EnumTable {
  readonly name: string;
  readonly isNull: boolean;
  readonly numbers: Map<string, number> = new Map();
  /** The quoted name of each number. Of several names for a number, the first is taken. */
  readonly names: Map<number, Literal> = new Map();
  /** Made on first use. Null for a spelling that could mean several numbers. */
  private loose: Map<string, number | null> | undefined = undefined;

  constructor(descriptor: DescEnum) {
    this.name = descriptor.typeName;
    this.isNull = this.name === "google.protobuf.NullValue";
    for (const { name, number } of descriptor.values) {
      this.numbers.set(name, number);
      if (!this.names.has(number)) this.names.set(number, new Literal(JSON.stringify(name)));
    }
  }

  /** For a name in another letter case, or without the enum's own name before it. Null if several values fit. */
  numberMeantBy(text: string): number | null | undefined {
    if (this.loose === undefined) {
      const prefix = looseNameOf(this.name.slice(this.name.lastIndexOf(".") + 1));
      const whole = [...this.numbers].map(([name, number]) => [looseNameOf(name), number] as const);
      const short = whole.flatMap(([name, number]) =>
        name.startsWith(prefix) && name !== prefix ? [[name.slice(prefix.length), number] as const] : [],
      );
      this.loose = new Map();
      for (const [name, number] of [...whole, ...short])
        this.loose.set(name, this.loose.has(name) && this.loose.get(name) !== number ? null : number);
    }
    // Typed text may have full-width letters, or spaces and a full stop around it.
    return text.length > LONGEST_LOOSE_NAME
      ? undefined
      : this.loose.get(
          looseNameOf(
            text
              .normalize("NFKC")
              .trim()
              .replace(/[.,;。]$/, ""),
          ),
        );
  }
}

/** One value on the wire: a singular field, a list's element, or a map's key or value. */
export class ValueTable {
  readonly kind: Kind;
  readonly wire: Wire;
  readonly tag: number;
  readonly message: MessageTable | undefined;
  readonly enum: EnumTable | undefined;
  /** JSON's null is a value of this type, not the absence of one. */
  readonly takesNull: boolean;

  constructor(number: number, type: Kind | MessageTable | EnumTable, isGroup: boolean = false) {
    this.message = type instanceof MessageTable ? type : undefined;
    this.enum = type instanceof EnumTable ? type : undefined;
    this.kind = typeof type === "number" ? type : this.message ? Kind.Message : Kind.Enum;
    this.wire = isGroup ? Wire.StartGroup : wireOf(this.kind);
    this.tag = tagOf(number, this.wire);
    this.takesNull = this.message?.form === Form.Value || this.enum?.isNull === true;
  }
}

export class FieldTable {
  readonly number: number;
  /** The field's place in `MessageTable.fields`. */
  readonly index: number;
  /** The place of the field's oneof, counted on from the fields; -1 if it is in none. */
  readonly oneofSlot: number;
  readonly oneofName: string;
  readonly name: string;
  /** An id that tells the field from all others of its schema, on any thread. */
  readonly id: string;
  /** The name by which `hidden_fields` knows the field. */
  readonly fullName: string;
  readonly jsonName: string;
  /** `"name":` in either style. */
  readonly protoKey: Literal;
  readonly camelKey: Literal;
  /** The field's proto name is another field's JSON name, which wins. */
  nameIsShadowed: boolean = false;
  readonly shape: Shape;
  readonly value: ValueTable;
  readonly key: ValueTable | undefined;
  /** The tag of a map's entries, or of a packed list. */
  readonly bytesTag: number;
  /** Lists of numbers are read in either form; this says which is written. */
  readonly packed: boolean;
  readonly packable: boolean;
  readonly hasPresence: boolean;
  readonly required: boolean;
  /** What stands for it when it is unset and defaults are printed, by the style of enums. */
  readonly unsetAsNumber: Literal | undefined;
  readonly unsetAsName: Literal | undefined;

  constructor(field: DescField | DescExtension, index: number, oneofSlot: number, tables: Tables) {
    this.number = field.number;
    this.index = index;
    this.oneofSlot = oneofSlot;
    this.oneofName = field.oneof?.name ?? "";
    this.name = field.kind === "extension" ? `[${field.typeName}]` : field.name;
    this.id = field.toString();
    this.fullName = field.kind === "extension" ? field.typeName : `${field.parent.typeName}.${field.name}`;
    this.jsonName = field.kind === "extension" ? this.name : field.jsonName;
    this.protoKey = new Literal(`${JSON.stringify(this.name)}:`);
    this.camelKey = this.jsonName === this.name ? this.protoKey : new Literal(`${JSON.stringify(this.jsonName)}:`);
    this.shape = field.fieldKind === "map" ? Shape.Map : field.fieldKind === "list" ? Shape.List : Shape.Single;
    const type = field.message
      ? tables.message(field.message)
      : field.enum
        ? tables.enum(field.enum)
        : kindOf(field.scalar);
    const isGroup = "delimitedEncoding" in field && field.delimitedEncoding === true;
    this.value = new ValueTable(field.fieldKind === "map" ? 2 : field.number, type, isGroup);
    this.key = field.fieldKind === "map" ? new ValueTable(1, kindOf(field.mapKey)) : undefined;
    this.bytesTag = tagOf(field.number, Wire.Bytes);
    this.packable = this.shape === Shape.List && this.value.wire !== Wire.Bytes && !isGroup;
    this.packed = this.packable && field.fieldKind === "list" && field.packed;
    this.hasPresence =
      this.shape === Shape.Single && (field.presence !== Presence.IMPLICIT || field.message !== undefined);
    this.required = field.presence === Presence.LEGACY_REQUIRED;
    // As in Go, members of a oneof, `optional` fields and extensions are never printed unset.
    const printedUnset = field.kind === "field" && oneofSlot < 0 && !field.proto.proto3Optional;
    this.unsetAsNumber = printedUnset ? unsetLiteral(this) : undefined;
    const namesZero = this.unsetAsNumber === ZERO ? this.value.enum?.names.get(0) : undefined;
    this.unsetAsName = namesZero ?? this.unsetAsNumber;
  }

  /** A record of another wire type counts as an unknown field. */
  accepts(tag: number): boolean {
    if (this.shape === Shape.Map) return tag === this.bytesTag;
    return tag === this.value.tag || (this.packable && tag === this.bytesTag);
  }
}

export class MessageTable {
  readonly name: string;
  readonly form: Form;
  /** The message's fields and known extensions, in the order of their numbers. */
  readonly fields: FieldTable[] = [];
  readonly required: FieldTable[] = [];
  readonly byName: Map<string, FieldTable> = new Map();
  /** How many marks a message needs while it is converted: one for each field and each oneof. */
  slots: number = 0;
  private readonly dense: (FieldTable | undefined)[] = [];
  private readonly sparse: Map<number, FieldTable> = new Map();

  constructor(name: string) {
    this.name = name;
    this.form = WELL_KNOWN_FORMS.get(name) ?? Form.Object;
  }

  byNumber(number: number): FieldTable | undefined {
    return number < this.dense.length ? this.dense[number] : this.sparse.get(number);
  }

  /** As `byNumber`, for a field that the code relies on. Throws if the message lacks it. */
  field(number: number): FieldTable {
    const field = this.byNumber(number);
    if (field === undefined) throw new Error(`${this.name} lacks its field ${number}`);
    return field;
  }

  add(field: FieldTable): void {
    this.fields.push(field);
    if (field.required) this.required.push(field);
    if (!this.byName.has(field.name)) this.byName.set(field.name, field);
    this.byName.set(field.jsonName, field);
    if (field.number >= DENSE_FIELD_NUMBERS) {
      this.sparse.set(field.number, field);
      return;
    }
    while (this.dense.length < field.number) this.dense.push(undefined);
    this.dense[field.number] = field;
  }
}

const tablesByRegistry: WeakMap<Registry, Tables> = new WeakMap();

/** The tables of one schema, each built on first use. */
export class Tables {
  private readonly registry: Registry;
  private readonly messages: Map<DescMessage, MessageTable> = new Map();
  private readonly enums: Map<DescEnum, EnumTable> = new Map();
  private readonly extensions: Map<string, DescExtension[]> = new Map();
  private readonly unfilled: [DescMessage, MessageTable][] = [];

  static of(registry: Registry): Tables {
    let tables = tablesByRegistry.get(registry);
    if (tables === undefined) {
      tables = new Tables(registry);
      tablesByRegistry.set(registry, tables);
    }
    return tables;
  }

  private constructor(registry: Registry) {
    this.registry = registry;
    for (const type of extensionsOf(registry)) {
      const siblings = this.extensions.get(type.extendee.typeName);
      if (siblings === undefined) this.extensions.set(type.extendee.typeName, [type]);
      else siblings.push(type);
    }
  }

  message(descriptor: DescMessage): MessageTable {
    const known = this.messages.get(descriptor);
    if (known !== undefined) return known;
    const table = new MessageTable(descriptor.typeName);
    this.messages.set(descriptor, table);
    // The outermost call fills every table that it leads to, so long chains of types need no stack.
    if (this.unfilled.push([descriptor, table]) === 1) {
      for (const entry of this.unfilled) this.fill(...entry);
      this.unfilled.length = 0;
    }
    return table;
  }

  enum(descriptor: DescEnum): EnumTable {
    const table = this.enums.get(descriptor) ?? new EnumTable(descriptor);
    this.enums.set(descriptor, table);
    return table;
  }

  field({ parent, number }: DescField): FieldTable {
    return this.message(parent).field(number);
  }

  /** The type that an `Any` names. */
  byTypeUrl(url: string): MessageTable | undefined {
    const slash = url.lastIndexOf("/");
    const descriptor = slash < 0 ? undefined : this.registry.getMessage(url.slice(slash + 1));
    return descriptor && this.message(descriptor);
  }

  private fill(descriptor: DescMessage, table: MessageTable): void {
    const fields = [...descriptor.fields, ...(this.extensions.get(descriptor.typeName) ?? [])];
    fields.sort((left, right) => left.number - right.number);
    for (const [index, field] of fields.entries()) {
      const oneofSlot = field.oneof ? fields.length + descriptor.oneofs.indexOf(field.oneof) : -1;
      table.add(new FieldTable(field, index, oneofSlot, this));
    }
    for (const field of table.fields) field.nameIsShadowed = table.byName.get(field.name) !== field;
    table.slots = fields.length + descriptor.oneofs.length;
  }
}

function kindOf(scalarType: number | undefined): Kind {
  return scalarType ?? Kind.Message;
}

function wireOf(kind: Kind): Wire {
  if (kind === Kind.String || kind === Kind.Bytes || kind === Kind.Message) return Wire.Bytes;
  if (kind === Kind.Double || kind === Kind.Fixed64 || kind === Kind.Sfixed64) return Wire.Fixed64;
  if (kind === Kind.Float || kind === Kind.Fixed32 || kind === Kind.Sfixed32) return Wire.Fixed32;
  return Wire.Varint;
}

export function is64Bit(kind: Kind): boolean {
  return (
    kind === Kind.Int64 ||
    kind === Kind.Uint64 ||
    kind === Kind.Sint64 ||
    kind === Kind.Fixed64 ||
    kind === Kind.Sfixed64
  );
}

export const NULL: Literal = new Literal("null");
export const TRUE: Literal = new Literal("true");
export const FALSE: Literal = new Literal("false");
const ZERO: Literal = new Literal("0");
const QUOTED_ZERO: Literal = new Literal('"0"');
const EMPTY_STRING: Literal = new Literal('""');
const EMPTY_LIST: Literal = new Literal("[]");
const EMPTY_MAP: Literal = new Literal("{}");

function unsetLiteral({ shape, value, hasPresence }: FieldTable): Literal | undefined {
  if (shape !== Shape.Single) return shape === Shape.List ? EMPTY_LIST : EMPTY_MAP;
  // An unset Value is left out, since null would read back as one that is set.
  if (value.takesNull) return hasPresence ? undefined : NULL;
  if (hasPresence) return NULL;
  if (value.kind === Kind.Bool) return FALSE;
  if (value.wire === Wire.Bytes) return EMPTY_STRING;
  return is64Bit(value.kind) ? QUOTED_ZERO : ZERO;
}
