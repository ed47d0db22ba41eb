import { type DescEnum, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import type { JsonOptions } from "../../../codecs/core/index.ts";
import { commentOf } from "../comments.ts";
import { type Namer, pascalCase, shortOrLong } from "../names.ts";
import {
  innermost,
  isFloat,
  isRequest,
  type JsonMember,
  type JsonShape,
  type JsonView,
  membersOf,
  scalarName,
  type TypeDeclaration,
  TypeDeclarations,
  type WellKnown,
} from "../shapes.ts";
import { block, docComment, type Language, literal, objectKey, propertyName } from "./source.ts";

/** A shape with the view in which it is written. */
export interface Use {
  readonly shape: JsonShape;
  readonly view: JsonView;
}

const WELL_KNOWN_TYPES: Readonly<Record<WellKnown, string>> = {
  any: "RpcAny",
  timestamp: "string",
  duration: "string",
  fieldMask: "string",
  value: "RpcJson",
  null: "null",
};

/** The TypeScript types of some requests and replies, and of all that they lead to. */
export class Types {
  private readonly declarations: TypeDeclarations;
  private readonly members: Map<TypeDeclaration, JsonMember[]> = new Map();
  private readonly names: Map<TypeDeclaration, string>;
  private readonly withFloats: Set<TypeDeclaration> = new Set();

  constructor(roots: readonly Use[], namer: Namer) {
    this.declarations = new TypeDeclarations(roots[0]?.view.json);
    const holders = new Map<TypeDeclaration | undefined, TypeDeclaration[]>();
    for (const root of roots) this.declarationIn(root);
    // The list grows as it is walked, so a long chain of types needs no stack.
    for (const holder of this.declarations.all) {
      const { descriptor, view } = holder;
      const members = descriptor.kind === "message" ? membersOf(descriptor, view) : [];
      this.members.set(holder, members);
      for (const { shape } of members) {
        const held = this.declarationIn({ shape, view });
        if (holders.get(held)?.push(holder) === undefined) holders.set(held, [holder]);
        if (view.direction === "reply" && holdsFloat(shape)) this.withFloats.add(holder);
      }
    }
    for (const held of this.withFloats) for (const holder of holders.get(held) ?? []) this.withFloats.add(holder);
    this.names = namesOf(this.declarations.all, namer);
  }

  typeOf({ shape, view }: Use): string {
    const isInput = view.direction === "request";
    switch (shape.kind) {
      case "scalar":
        return scalarType(shape.scalar, isInput);
      case "enum":
      case "object":
        return this.nameOf(this.declarations.of(shape.descriptor, view));
      case "list": {
        const element = this.typeOf({ shape: shape.element, view });
        return `${isInput ? "readonly " : ""}${element.includes(" ") ? `(${element})` : element}[]`;
      }
      case "map":
        return `{ [key: string]: ${this.typeOf({ shape: shape.element, view })} }`;
      default:
        return shape.kind === "timestamp" && isInput ? "string | Date" : WELL_KNOWN_TYPES[shape.kind];
    }
  }

  /** What the runtime is told about a value that holds floating-point numbers; undefined if it holds none. */
  floatsIn({ shape, view }: Use): string | undefined {
    if ("element" in shape) return this.floatsIn({ shape: shape.element, view })?.replace(/^/, "*");
    if (holdsFloat(shape)) return "number";
    const declaration = this.declarationIn({ shape, view });
    return declaration && this.withFloats.has(declaration) ? this.nameOf(declaration) : undefined;
  }

  /** The members of the runtime's `RpcFloats`. */
  floats(): string[] {
    return [...this.withFloats].map((holder) => {
      const members = this.members.get(holder)?.flatMap(({ key, shape }) => {
        const type = this.floatsIn({ shape, view: holder.view });
        return type === undefined ? [] : `${objectKey(key)}: ${literal(type)}`;
      });
      return `${objectKey(this.nameOf(holder))}: { ${members?.join(", ")} },`;
    });
  }

  /** The lines of each type's declaration, in the order of the types' names. */
  declare(language: Language): string[][] {
    const sorted = [...this.names].sort(([, left], [, right]) => (left < right ? -1 : 1));
    return sorted.flatMap(([declaration, name]) => {
      const { descriptor, view } = declaration;
      const comment = docComment(commentOf(descriptor), descriptor.deprecated);
      if (descriptor.kind === "enum") return [[...comment, ...enumLines(descriptor, name, view.json, language)]];
      return language === "js" ? [] : [[...comment, ...this.interfaceLines(declaration, name)]];
    });
  }

  private interfaceLines(declaration: TypeDeclaration, name: string): string[] {
    const { view } = declaration;
    const lines = this.members.get(declaration)?.flatMap(({ field, key, shape, always, nullable, comment }) => {
      const types = [
        this.typeOf({ shape, view }),
        nullable && "null",
        // An object that lacks such a member inherits it.
        !always && key !== "__proto__" && key in Object.prototype && `Object[${literal(key)}]`,
        !always && view.direction === "request" && "undefined",
      ];
      const member = `${propertyName(key)}${always ? "" : "?"}: ${types.filter(Boolean).join(" | ")};`;
      return [...docComment(comment, field.deprecated), member];
    });
    return lines?.length
      ? block(`export interface ${name} {`, lines, "}")
      : [`export type ${name} = Record<string, never>;`];
  }

  private declarationIn({ shape, view }: Use): TypeDeclaration | undefined {
    const inner = innermost(shape);
    return "descriptor" in inner ? this.declarations.of(inner.descriptor, view) : undefined;
  }

  private nameOf(declaration: TypeDeclaration): string {
    const name = this.names.get(declaration);
    if (name === undefined) throw new Error("every type is reached from the roots");
    return name;
  }
}

function holdsFloat(shape: JsonShape): boolean {
  const inner = innermost(shape);
  return inner.kind === "scalar" && isFloat(inner.scalar);
}

/** The names that the .proto files give are served first, and then those that we derive from them. */
function namesOf(declarations: readonly TypeDeclaration[], namer: Namer): Map<TypeDeclaration, string> {
  const bases = shortOrLong(declarations, ({ descriptor }) => [
    localName(descriptor).replaceAll(".", "_"),
    descriptor.typeName.replaceAll(".", "_"),
  ]);
  const suffixOf = (each: TypeDeclaration): string => pascalCase(each.dialect) + (isRequest(each) ? "Input" : "");
  const inTurn = [...bases].sort(([left], [right]) => suffixOf(left).length - suffixOf(right).length);
  return new Map(inTurn.map(([declaration, base]) => [declaration, namer.take(base + suffixOf(declaration))]));
}

function localName({ name, parent }: DescMessage | DescEnum): string {
  return parent === undefined ? name : `${localName(parent)}.${name}`;
}

function scalarType(scalar: ScalarType, isInput: boolean): string {
  if (scalar === ScalarType.BOOL) return "boolean";
  if (scalar === ScalarType.STRING) return "string";
  if (scalar === ScalarType.BYTES) return isInput ? "string | Uint8Array" : "string";
  if (scalarName(scalar).endsWith("64")) return isInput ? "string | number | bigint" : "string";
  return "number";
}

/** An object, not an `enum`, so that tools that only strip types can run the file. */
function enumLines(descriptor: DescEnum, name: string, json: JsonOptions, language: Language): string[] {
  const lines = descriptor.values.flatMap((value) => {
    // Of several names for a number, replies have the first.
    const text = json.enums === "names" ? literal(firstNameOf(descriptor, value.number)) : String(value.number);
    const member = language === "d.ts" ? `readonly ${value.name}: ${text};` : `${objectKey(value.name)}: ${text},`;
    return [...docComment(commentOf(value), value.deprecated), member];
  });
  if (language === "js") return block(`export const ${name} = {`, lines, "};");
  return [
    ...(language === "ts"
      ? block(`export const ${name} = {`, lines, "} as const;")
      : block(`export declare const ${name}: {`, lines, "};")),
    `export type ${name} = (typeof ${name})[keyof typeof ${name}];`,
  ];
}

function firstNameOf({ values }: DescEnum, number: number): string {
  return values.find((value) => value.number === number)?.name ?? "";
}
