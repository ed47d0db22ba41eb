import type {
  DescriptorProto,
  DescriptorProto_ExtensionRange,
  EnumDescriptorProto,
  EnumValueDescriptorProto,
  FieldDescriptorProto,
  FileDescriptorProto,
  MethodDescriptorProto,
  OneofDescriptorProto,
  ServiceDescriptorProto,
} from "@bufbuild/protobuf/wkt";
import type { Unit } from "./unit.ts";

interface Protos {
  file: FileDescriptorProto;
  message: DescriptorProto;
  field: FieldDescriptorProto;
  extension: FieldDescriptorProto;
  oneof: OneofDescriptorProto;
  range: DescriptorProto_ExtensionRange;
  enum: EnumDescriptorProto;
  value: EnumValueDescriptorProto;
  service: ServiceDescriptorProto;
  method: MethodDescriptorProto;
}

export type ElementKind = keyof Protos;

/** A declaration, with its file, its parent and its scope. */
export type Element<Kind extends ElementKind = ElementKind> = {
  [Each in Kind]: {
    readonly kind: Each;
    readonly proto: Protos[Each];
    readonly unit: Unit;
    readonly parent: Element | undefined;
    /**
     * The full name of the package or type that the declaration stands in. Enum values, as in C++, stand beside their
     * enum.
     */
    readonly scope: string;
    readonly fullName: string;
    /** The number in descriptor.proto of the parent's list that holds the declaration, and its index there. */
    readonly list: number;
    readonly index: number;
  };
}[Kind];

/** The kinds that are parts of another declaration, and that nothing can name. */
const MEMBER_KINDS: ReadonlySet<ElementKind> = new Set(["field", "oneof", "range", "value"]);

/** The declarations of a file, each before those within it. */
export function elementsOf(unit: Unit, which: "all" | "without members" = "all"): Element[] {
  const { proto } = unit;
  const file: Element = {
    kind: "file",
    proto,
    unit,
    parent: undefined,
    scope: proto.package,
    fullName: proto.package,
    list: 0,
    index: 0,
  };
  const elements: Element[] = [file];

  function addAll<Kind extends ElementKind>(parent: Element, list: number, kind: Kind, protos: Protos[Kind][]): void {
    if (protos.length === 0 || (which !== "all" && MEMBER_KINDS.has(kind))) return;
    const scope = parent.kind === "enum" ? parent.scope : parent.fullName;
    let index = 0;
    for (const child of protos) {
      const fullName = "name" in child ? qualify(scope, child.name) : scope;
      // TypeScript cannot see that `kind` and `child` belong to the same member of the union.
      const element = {
        kind,
        proto: child,
        unit,
        parent,
        scope,
        fullName,
        list,
        index: index++,
      } as Element;
      elements.push(element);
      addChildren(element);
    }
  }

  function addChildren(element: Element): void {
    if (element.kind === "enum") addAll(element, 2, "value", element.proto.value);
    else if (element.kind === "service") addAll(element, 2, "method", element.proto.method);
    else if (element.kind === "message") {
      addAll(element, 2, "field", element.proto.field);
      addAll(element, 3, "message", element.proto.nestedType);
      addAll(element, 4, "enum", element.proto.enumType);
      addAll(element, 5, "range", element.proto.extensionRange);
      addAll(element, 6, "extension", element.proto.extension);
      addAll(element, 8, "oneof", element.proto.oneofDecl);
    }
  }

  addAll(file, 4, "message", proto.messageType);
  addAll(file, 5, "enum", proto.enumType);
  addAll(file, 6, "service", proto.service);
  addAll(file, 7, "extension", proto.extension);
  return elements;
}

export function isMember({ kind }: Element): boolean {
  return MEMBER_KINDS.has(kind);
}

/** A declaration's path as SourceCodeInfo has it: field numbers of descriptor.proto and indexes, in turn. */
export function pathOf({ parent, list, index }: Element): number[] {
  return parent === undefined ? [] : [...pathOf(parent), list, index];
}

export function qualify(scope: string, name: string): string {
  return scope === "" ? name : `${scope}.${name}`;
}
