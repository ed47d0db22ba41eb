import type { FieldDescriptorProto } from "@bufbuild/protobuf/wkt";
import { didYouMean } from "../../files/suggest.ts";
import type { Element, ElementKind } from "./elements.ts";
import type { AbsentImport, Unit } from "./unit.ts";

const NO_ELEMENTS: readonly Element[] = [];

/** One full name: a package, or what the files declare under it. */
class NameNode {
  readonly parent: NameNode | undefined;
  elements: readonly Element[] = NO_ELEMENTS;
  children: Map<string, NameNode> | undefined = undefined;

  constructor(parent: NameNode | undefined) {
    this.parent = parent;
  }

  descend(parts: readonly string[]): NameNode | undefined {
    let node: NameNode | undefined = this;
    for (const part of parts) node = node?.children?.get(part);
    return node;
  }
}

/** What a file can refer to: itself, its imports, and what those import publicly. */
interface ImportScope {
  readonly units: ReadonlySet<Unit>;
  /** The packages of those files, and each prefix of one. */
  readonly packages: ReadonlySet<NameNode>;
  readonly absent: readonly AbsentImport[];
}

interface NameParts {
  readonly first: string;
  readonly rest: readonly string[];
}

const CONTAINERS: readonly ElementKind[] = ["message", "enum", "service"];

/** The declared types, extensions, services and methods, and protobuf's rules for finding one from a scope. */
export class Symbols {
  /** The fields whose types could not be found. */
  readonly unlinked: Set<FieldDescriptorProto> = new Set();
  private readonly repeatedNodes: Set<NameNode> = new Set();
  private readonly root: NameNode = new NameNode(undefined);
  private readonly byName: Map<string, NameNode> = new Map([["", this.root]]);
  private readonly parts: Map<string, NameParts> = new Map();
  /** The scope of the file that was asked about last, which nearly always is the one to be asked about next. */
  private last: { readonly unit: Unit; readonly scope: ImportScope } | undefined = undefined;

  add(element: Element): void {
    const node = this.nodeOf(element.fullName);
    if (element.kind === "file") return;
    // `push` would leave room for sixteen more, in each of a large schema's names.
    node.elements = node.elements.concat(element);
    if (node.elements.length > 1) this.repeatedNodes.add(node);
  }

  /** The declarations of each name that has several. */
  get repeated(): (readonly Element[])[] {
    return [...this.repeatedNodes].map(({ elements }) => elements);
  }

  /** Finds an element by its full name. Of several copies, one that `unit` can see is preferred. */
  get<Kind extends ElementKind>(fullName: string, unit: Unit, ...kinds: Kind[]): Element<Kind> | undefined {
    const [element] = this.meaningsOf(fullName, unit);
    return isOneOf(element, kinds) ? element : undefined;
  }

  /** All that a full name can mean in `unit`. */
  meaningsOf(fullName: string, unit: Unit): readonly Element[] {
    if (fullName === "") return [];
    const elements = this.byName.get(fullName.startsWith(".") ? fullName.slice(1) : fullName)?.elements ?? [];
    if (elements.length < 2) return elements;
    const visible = elements.filter((element) => this.importScopeOf(unit).units.has(element.unit));
    return visible.length > 0 ? visible : elements;
  }

  /** Finds a name as written in `scope`. */
  resolve<Kind extends ElementKind>(
    name: string,
    scope: string,
    unit: Unit,
    kinds: readonly Kind[],
  ): Element<Kind> | undefined {
    const { first, rest } = this.partsOf(name);
    for (let outer = this.innermost(name, scope); outer !== undefined; outer = outer.parent) {
      const start = outer.children?.get(first);
      if (start === undefined) continue;
      const element = this.visible(start.descend(rest), unit);
      if (isOneOf(element, kinds)) return element;
      // The innermost scope that has the name's first part must have the rest too.
      if (rest.length > 0 && this.isContainer(start, unit)) break;
    }
    return undefined;
  }

  /** Says why `resolve` has found nothing. */
  explainMissing(name: string, scope: string, unit: Unit, kinds: readonly ElementKind[]): string {
    const wanted = kinds.join(" or ");
    const parts = name.replace(/^\./, "").split(".");
    const { units } = this.importScopeOf(unit);
    let elsewhere: Element | undefined;
    for (let outer = this.innermost(name, scope); outer !== undefined; outer = outer.parent) {
      const found = outer.descend(parts)?.elements.filter(({ kind }) => kinds.includes(kind)) ?? [];
      const hidden = found.find((element) => units.has(element.unit));
      if (hidden !== undefined) return `"${name}" is hidden by a name in an inner scope; write ".${hidden.fullName}"`;
      elsewhere ??= found[0];
    }
    const visible = [...this.byName]
      .filter(([, { elements }]) => elements.some((element) => units.has(element.unit) && kinds.includes(element.kind)))
      .map(([fullName]) => fullName);
    const longer = visible.find((fullName) => fullName.endsWith(`.${parts.join(".")}`));
    if (longer !== undefined) return `unknown ${wanted} "${name}"; did you mean "${longer}"?`;
    if (elsewhere !== undefined)
      return `the ${wanted} "${name}" is in a file that this one does not import; add import "${elsewhere.unit.proto.name}";`;
    const endings = visible.map((fullName) => fullName.split(".").slice(-parts.length).join("."));
    return `unknown ${wanted} "${name}"${didYouMean(name, endings) || "; declare it, or import the file that does"}`;
  }

  unitsSeenFrom(unit: Unit): ReadonlySet<Unit> {
    return this.importScopeOf(unit).units;
  }

  /** The imports whose declarations the file would see, if they were there. */
  absentFrom(unit: Unit): readonly AbsentImport[] {
    return this.importScopeOf(unit).absent;
  }

  private partsOf(name: string): NameParts {
    let parts = this.parts.get(name);
    if (parts === undefined) {
      const [first = "", ...rest] = (name.startsWith(".") ? name.slice(1) : name).split(".");
      parts = { first, rest };
      this.parts.set(name, parts);
    }
    return parts;
  }

  private nodeOf(fullName: string): NameNode {
    const known = this.byName.get(fullName);
    if (known !== undefined) return known;
    const dot = fullName.lastIndexOf(".");
    const parent = this.nodeOf(fullName.slice(0, Math.max(0, dot)));
    const node = new NameNode(parent);
    parent.children ??= new Map();
    parent.children.set(fullName.slice(dot + 1), node);
    this.byName.set(fullName, node);
    return node;
  }

  private innermost(name: string, scope: string): NameNode | undefined {
    return name.startsWith(".") ? this.root : this.byName.get(scope);
  }

  private visible(node: NameNode | undefined, unit: Unit): Element | undefined {
    if (node === undefined) return undefined;
    for (const element of node.elements)
      if (element.unit === unit || this.importScopeOf(unit).units.has(element.unit)) return element;
    return undefined;
  }

  private isContainer(node: NameNode, unit: Unit): boolean {
    return this.importScopeOf(unit).packages.has(node) || isOneOf(this.visible(node, unit), CONTAINERS);
  }

  private importScopeOf(unit: Unit): ImportScope {
    if (this.last?.unit === unit) return this.last.scope;
    const units = new Set(unit.imports.map((each) => each.unit));
    for (const imported of units) for (const each of imported.imports) if (each.isPublic) units.add(each.unit);
    const absent = [...unit.absent, ...[...units].flatMap((each) => each.absent.filter(({ isPublic }) => isPublic))];
    units.add(unit);
    const packages = new Set<NameNode>();
    for (const { proto } of units)
      for (let node = this.byName.get(proto.package); node !== undefined; node = node.parent) packages.add(node);
    this.last = { unit, scope: { units, packages, absent } };
    return this.last.scope;
  }
}

function isOneOf<Kind extends ElementKind>(
  element: { kind: ElementKind } | undefined,
  kinds: readonly Kind[],
): element is Element<Kind> {
  const wanted: readonly ElementKind[] = kinds;
  return element !== undefined && wanted.includes(element.kind);
}
