import type { DescEnum, DescField, DescMessage } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import type { JsonOptions } from "../../../codecs/core/index.ts";
import { type Constraints, fieldConstraints, messageConstraints } from "../../validate/constraints.ts";
import { commentOf, paragraphs } from "../comments.ts";
import { Namer } from "../names.ts";
import {
  isRequest,
  type JsonMember,
  type JsonShape,
  type JsonView,
  membersOf,
  shapeOfField,
  type TypeDeclaration,
  TypeDeclarations,
} from "../shapes.ts";
import {
  described,
  type JsonSchema,
  keySchema,
  nonEmpty,
  orNull,
  scalarSchema,
  WELL_KNOWN_SCHEMAS,
} from "./json-schema.ts";
import { refusesZero, withoutZero } from "./rule-meanings.ts";
import { constrained, inWords } from "./rules.ts";
import { requiredBySchemaOption } from "./swagger.ts";

/** The way from a message to one of the fields within it. */
export type FieldPath = readonly DescField[];

/** The schemas of a document's messages and enums. */
export class Components {
  private readonly declarations: TypeDeclarations;
  private readonly names: Map<TypeDeclaration, string> = new Map();
  private readonly namer: Namer;

  constructor(usual: JsonOptions | undefined, reserved: readonly string[]) {
    this.declarations = new TypeDeclarations(usual);
    this.namer = new Namer("-", reserved);
  }

  /** The schemas that have been referred to, directly or not, in the order of their names. */
  schemas(): Record<string, JsonSchema> {
    const entries: [string, JsonSchema][] = [];
    // The map grows as it is walked.
    for (const [{ descriptor, view }, name] of this.names)
      entries.push([
        name,
        descriptor.kind === "enum" ? enumSchema(descriptor, view.json) : this.object(descriptor, view),
      ]);
    return Object.fromEntries(entries.sort(([left], [right]) => (left < right ? -1 : 1)));
  }

  /** `elsewhere` are the fields within it that a request gives in its path. */
  of(shape: JsonShape, view: JsonView, rules?: Constraints, elsewhere: readonly FieldPath[] = []): JsonSchema {
    const schema =
      shape.kind === "object" && elsewhere.length > 0
        ? this.object(shape.descriptor, view, elsewhere)
        : this.unconstrained(shape, view, rules);
    return rules === undefined ? schema : constrained(schema, shape, rules, view.json);
  }

  private unconstrained(shape: JsonShape, view: JsonView, rules: Constraints | undefined): JsonSchema {
    switch (shape.kind) {
      case "scalar":
        return scalarSchema(shape.scalar, view.direction);
      case "enum":
      case "object":
        return { $ref: `#/components/schemas/${this.nameOf(this.declarations.of(shape.descriptor, view))}` };
      case "list":
        return { type: "array", items: this.of(shape.element, view, rules?.items) };
      case "map": {
        const keyRules = rules?.keys && constrained({}, { kind: "scalar", scalar: shape.key }, rules.keys, view.json);
        const additionalProperties = this.of(shape.element, view, rules?.items);
        return { type: "object", propertyNames: keySchema(shape.key) ?? keyRules, additionalProperties };
      }
      default:
        return WELL_KNOWN_SCHEMAS[shape.kind];
    }
  }

  private object(descriptor: DescMessage, view: JsonView, elsewhere: readonly FieldPath[] = []): JsonSchema {
    const isInput = view.direction === "request";
    const members = membersOf(descriptor, view).filter(({ field }) => !elsewhere.some((path) => isJust(path, field)));
    const required = members.filter(
      (member) => isRequired(member, view) && !elsewhere.some(([first]) => first === member.field),
    );
    const properties = members.map((member) => {
      const { field, key, shape, nullable, comment } = member;
      const schema = this.of(shape, view, rulesOf(member, view), within(elsewhere, field));
      const typed = nullable && !(isInput && required.includes(member)) ? orNull(schema) : schema;
      return [key, { ...described(typed, comment), deprecated: field.deprecated || undefined }];
    });
    const rules = isInput ? messageConstraints(descriptor, view.registry) : undefined;
    const oneofs = rules?.oneofs.flatMap(({ fields, required }) => {
      const choices = fields.flatMap((field) => members.filter((member) => member.field === field));
      const each = choices.map(({ key }) => ({ required: [key] }));
      return choices.length < fields.length ? [] : { oneOf: required ? each : [...each, { not: { anyOf: each } }] };
    });
    return {
      type: "object",
      description: paragraphs(commentOf(descriptor), inWords(rules?.expressions)) || undefined,
      deprecated: descriptor.deprecated || undefined,
      properties: Object.fromEntries(properties),
      required: nonEmpty(required.map(({ key }) => key)),
      allOf: nonEmpty(oneofs ?? []),
      // A reply stays open, so that a field that is added later breaks no caller.
      additionalProperties: isInput && view.json.unknownFields === "refuse" ? false : undefined,
    };
  }

  private nameOf(declaration: TypeDeclaration): string {
    const parts = [declaration.descriptor.typeName, declaration.dialect, isRequest(declaration) && "Input"];
    const name = this.names.get(declaration) ?? this.namer.take(parts.filter(Boolean).join("-"));
    this.names.set(declaration, name);
    return name;
  }
}

export function isJust(path: FieldPath, field: JsonMember["field"]): boolean {
  return path.length === 1 && path[0] === field;
}

/** What is left of the paths that lead through the field. */
export function within(paths: readonly FieldPath[], field: JsonMember["field"]): FieldPath[] {
  return paths.filter(([first]) => first === field).map((path) => path.slice(1));
}

/** Replies are not validated, so no rule is promised of them. */
export function rulesOf(
  { field }: Pick<JsonMember, "field">,
  { direction, registry }: JsonView,
): Constraints | undefined {
  if (direction === "reply" || field.kind !== "field") return undefined;
  const rules = fieldConstraints(field, registry);
  return rules?.required && countsAsZero(field) ? withoutZero(rules, shapeOfField(field, registry)) : rules;
}

/** Whether leaving it out is the same as giving it as zero or empty. */
function countsAsZero({ presence, fieldKind }: DescField): boolean {
  return presence === Presence.IMPLICIT && fieldKind !== "message";
}

export function isRequired(member: JsonMember, view: JsonView): boolean {
  const { field, always } = member;
  if (always || view.direction === "reply" || field.kind !== "field") return always;
  const rules = rulesOf(member, view);
  return (
    rules?.required === true ||
    (rules !== undefined && countsAsZero(field) && refusesZero(rules)) ||
    requiredBySchemaOption(field, view.registry)
  );
}

/** A number that the schema lacks passes through the gateway as a number, under any options. */
function enumSchema(descriptor: DescEnum, { enums }: JsonOptions): JsonSchema {
  const { values } = descriptor;
  const numbers = [...new Set(values.map(({ number }) => number))];
  const legend = values.map((value) =>
    [`- \`${value.name}\` = ${value.number}`, commentOf(value).replaceAll("\n", "\n  ")].filter(Boolean).join(": "),
  );
  const known =
    enums === "names"
      ? { type: "string", enum: values.map(({ name }) => name) }
      : {
          type: "integer",
          enum: numbers,
          "x-enum-varnames": numbers.map((each) => values.find(({ number }) => number === each)?.name),
        };
  return {
    description: paragraphs(commentOf(descriptor), legend.join("\n")),
    deprecated: descriptor.deprecated || undefined,
    anyOf: [known, { type: "integer", format: "int32", not: { enum: numbers }, description: "A newer value." }],
  };
}
