import { type DescEnum, type DescExtension, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import type { JsonOptions, MessageType } from "../../codecs/core/index.ts";
import { Form, JSON_PRESETS, NULL, Tables } from "../../codecs/formats/index.ts";
import { commentOf, paragraphs } from "./comments.ts";

/** What messages look like in JSON. It is read from the transcoder's own tables, so the two cannot disagree. */

export type FieldOrExtension = DescField | DescExtension;
export type WellKnown = "any" | "timestamp" | "duration" | "fieldMask" | "value" | "null";

export type JsonShape =
  | { readonly kind: "scalar"; readonly scalar: ScalarType }
  | { readonly kind: "enum"; readonly descriptor: DescEnum }
  | { readonly kind: "object"; readonly descriptor: DescMessage }
  | { readonly kind: "list"; readonly element: JsonShape }
  | { readonly kind: "map"; readonly key: ScalarType; readonly element: JsonShape }
  | { readonly kind: WellKnown };

/** In a request anything may be left out, while a reply has what its options print. */
export type Direction = "request" | "reply";

/** One way in which a schema's types are written. */
export interface JsonView {
  readonly registry: MessageType["registry"];
  readonly json: JsonOptions;
  readonly direction: Direction;
}

export interface JsonMember {
  readonly field: FieldOrExtension;
  readonly key: string;
  readonly shape: JsonShape;
  readonly always: boolean;
  /** Whether the member is null when its field is unset. */
  readonly nullable: boolean;
  readonly comment: string;
}

const WELL_KNOWN_BY_FORM: ReadonlyMap<Form, WellKnown> = new Map([
  [Form.Any, "any"],
  [Form.Timestamp, "timestamp"],
  [Form.Duration, "duration"],
  [Form.FieldMask, "fieldMask"],
  [Form.Value, "value"],
]);

export function shapeOfMessage(descriptor: DescMessage, registry: JsonView["registry"]): JsonShape {
  const { form } = Tables.of(registry).message(descriptor);
  const [onlyField] = descriptor.fields;
  if (form === Form.OnlyField && onlyField !== undefined) return shapeOfField(onlyField, registry);
  const kind = WELL_KNOWN_BY_FORM.get(form);
  return kind === undefined ? { kind: "object", descriptor } : { kind };
}

export function shapeOfField(field: FieldOrExtension, registry: JsonView["registry"]): JsonShape {
  const element = elementOf(field, registry);
  if (field.fieldKind === "map") return { kind: "map", key: field.mapKey, element };
  return field.fieldKind === "list" ? { kind: "list", element } : element;
}

function elementOf(field: FieldOrExtension, registry: JsonView["registry"]): JsonShape {
  if (field.message !== undefined) return shapeOfMessage(field.message, registry);
  if (field.enum === undefined) return { kind: "scalar", scalar: field.scalar };
  return Tables.of(registry).enum(field.enum).isNull ? { kind: "null" } : { kind: "enum", descriptor: field.enum };
}

/** What is inside all of a shape's lists and maps. */
export function innermost(shape: JsonShape): JsonShape {
  return "element" in shape ? innermost(shape.element) : shape;
}

/** A message's members and known extensions, in the order in which they are printed. */
export function membersOf(descriptor: DescMessage, { registry, json, direction }: JsonView): JsonMember[] {
  const own = new Map(descriptor.fields.map((field) => [field.number, field]));
  const { fields } = Tables.of(registry).message(descriptor);
  return fields.flatMap(({ number, name, jsonName, nameIsShadowed, unsetAsNumber, required, hasPresence }) => {
    const field = own.get(number) ?? registry.getExtensionFor(descriptor, number);
    if (field === undefined) return [];
    const isRequest = direction === "request";
    const printed = json.defaults === "print" ? unsetAsNumber : undefined;
    const oneof = field.oneof && `At most one member of the oneof \`${field.oneof.name}\` is set.`;
    return {
      field,
      key: json.names === "camel" || (isRequest && nameIsShadowed) ? jsonName : name,
      shape: shapeOfField(field, registry),
      always: isRequest ? required : printed !== undefined,
      // A request takes null too, so that a reply can be sent back as it came.
      nullable: printed === NULL && hasPresence && !(isRequest && required),
      comment: paragraphs(commentOf(field), oneof),
    };
  });
}

export function isFloat(scalar: ScalarType): boolean {
  return scalar === ScalarType.DOUBLE || scalar === ScalarType.FLOAT;
}

/** A scalar type's name, as in a .proto file. */
export function scalarName(scalar: ScalarType): string {
  return ScalarType[scalar].toLowerCase();
}

/** The name of the preset that the options amount to, or else the options themselves. */
function dialectOf(json: JsonOptions): string {
  const spelled = ({ names, enums, defaults, unknownFields }: JsonOptions): string =>
    [names, enums, defaults, unknownFields].join("-");
  return Object.entries(JSON_PRESETS).find(([, preset]) => spelled(preset) === spelled(json))?.[0] ?? spelled(json);
}

/** A message or an enum in one view, which a generated file declares under one name. */
export interface TypeDeclaration {
  readonly descriptor: DescMessage | DescEnum;
  readonly view: JsonView;
  /** What tells it from the same type under other JSON options; empty for those that were met first. */
  readonly dialect: string;
}

/** Gathers the types that a generated file needs, each once. */
export class TypeDeclarations {
  readonly all: TypeDeclaration[] = [];
  private readonly byDescriptor: Map<DescMessage | DescEnum, Map<string, TypeDeclaration>> = new Map();
  private readonly usual: JsonOptions | undefined;

  /** Types under the `usual` options get the plain names. */
  constructor(usual: JsonOptions | undefined) {
    this.usual = usual;
  }

  /** An enum is the same in both directions. */
  of(descriptor: DescMessage | DescEnum, view: JsonView): TypeDeclaration {
    const label = (json: JsonOptions): string => (descriptor.kind === "enum" ? json.enums : dialectOf(json));
    const key = descriptor.kind === "enum" ? label(view.json) : `${label(view.json)} ${view.direction}`;
    const variants = this.byDescriptor.get(descriptor) ?? new Map<string, TypeDeclaration>();
    const known = variants.get(key);
    if (known !== undefined) return known;
    const dialect = label(view.json) === label(this.usual ?? view.json) ? "" : label(view.json);
    const declaration = { descriptor, view, dialect };
    this.byDescriptor.set(descriptor, variants.set(key, declaration));
    this.all.push(declaration);
    return declaration;
  }
}

export function isRequest({ descriptor, view }: TypeDeclaration): boolean {
  return descriptor.kind === "message" && view.direction === "request";
}
