import { formatPlace, type Place, ProblemFound, type Problems } from "../../files/problems.ts";
import { didYouMean } from "../../files/suggest.ts";
import { type Element, type ElementKind, qualify } from "./elements.ts";
import { placeOf, type Unit } from "./unit.ts";

/** Projects carry their own copies of these packages, often several; each file sees the copy that it imports. */
const OFTEN_COPIED: RegExp = /^(google\.|buf\.validate$|validate$|trpc(\.v2)?(\.api|\.validate)?$)/;

const ROOT: readonly string[] = [""];

/** What a file can refer to: itself, its imports, and what those import publicly. */
interface ImportScope {
  readonly units: ReadonlySet<Unit>;
  /** The packages of those files, and each prefix of one. */
  readonly packages: ReadonlySet<string>;
}

/** Every declared name, and protobuf's rules for finding one from a scope. */
export class Symbols {
  private readonly byName: Map<string, Element[]> = new Map();
  private readonly importScopes: Map<Unit, ImportScope> = new Map();
  private readonly scopes: Map<string, readonly string[]> = new Map();

  add(element: Element, problems: Problems): void {
    if (element.kind === "file" || element.kind === "range") return;
    const namesakes = this.byName.get(element.fullName);
    const [earlier] = namesakes ?? [];
    if (namesakes === undefined || earlier === undefined) {
      this.byName.set(element.fullName, [element]);
      return;
    }
    namesakes.push(element);
    const isCopy = earlier.unit !== element.unit && OFTEN_COPIED.test(element.unit.proto.package);
    const followsFromParent =
      earlier.parent !== element.parent &&
      element.parent?.kind !== "file" &&
      earlier.parent?.fullName === element.parent?.fullName;
    if (isCopy || followsFromParent) return;
    const hint = element.kind === "value" ? "; enum values share the scope around their enum" : "";
    const other = formatPlace(placeOfElement(earlier));
    problems.error(placeOfElement(element), `${element.fullName} is already defined at ${other}${hint}`);
  }

  /** Finds an element by its full name. Of several copies, one that `unit` can see is preferred. */
  get<Kind extends ElementKind>(fullName: string, unit: Unit, ...kinds: Kind[]): Element<Kind> | undefined {
    const name = fullName.replace(/^\./, "");
    const element = this.visible(name, unit) ?? this.byName.get(name)?.[0];
    return isOneOf(element, kinds) ? element : undefined;
  }

  /** Finds a name as written in `scope`, or explains why not. */
  resolve<Kind extends ElementKind>(name: string, scope: string, unit: Unit, at: Place, kinds: Kind[]): Element<Kind> {
    const scopes = name.startsWith(".") ? ROOT : this.scopesAround(scope);
    const relative = name.startsWith(".") ? name.slice(1) : name;
    const dot = name.indexOf(".");
    for (const outer of scopes) {
      const candidate = qualify(outer, relative);
      const element = this.visible(candidate, unit);
      if (isOneOf(element, kinds)) return element;
      // The innermost scope that has the name's first part must have the rest too.
      if (dot > 0 && this.isContainer(qualify(outer, name.slice(0, dot)), unit)) break;
    }
    const candidates = scopes.map((outer) => qualify(outer, relative));
    throw new ProblemFound(at, this.explainMissing(name, candidates, unit, kinds));
  }

  /** `a.b` gives `a.b`, `a` and the root. */
  private scopesAround(scope: string): readonly string[] {
    if (scope === "") return ROOT;
    let scopes = this.scopes.get(scope);
    if (scopes === undefined) {
      scopes = [scope, ...this.scopesAround(scope.slice(0, Math.max(0, scope.lastIndexOf("."))))];
      this.scopes.set(scope, scopes);
    }
    return scopes;
  }

  private visible(fullName: string, unit: Unit): Element | undefined {
    const namesakes = this.byName.get(fullName);
    if (namesakes === undefined) return undefined;
    const { units } = this.importScopeOf(unit);
    return namesakes.find((element) => units.has(element.unit));
  }

  private isContainer(fullName: string, unit: Unit): boolean {
    return (
      this.importScopeOf(unit).packages.has(fullName) ||
      isOneOf(this.visible(fullName, unit), ["message", "enum", "service"])
    );
  }

  private importScopeOf(unit: Unit): ImportScope {
    const known = this.importScopes.get(unit);
    if (known !== undefined) return known;
    const units = new Set(unit.imports.map((each) => each.unit));
    for (const imported of units) for (const each of imported.imports) if (each.isPublic) units.add(each.unit);
    units.add(unit);
    const importScope = {
      units,
      packages: new Set([...units].flatMap(({ proto }) => this.scopesAround(proto.package))),
    };
    this.importScopes.set(unit, importScope);
    return importScope;
  }

  private explainMissing(name: string, candidates: string[], unit: Unit, kinds: ElementKind[]): string {
    const wanted = kinds.join(" or ");
    for (const candidate of candidates) {
      const element = this.byName.get(candidate)?.[0];
      if (!isOneOf(element, kinds)) continue;
      return this.visible(candidate, unit)
        ? `"${name}" is hidden by a name in an inner scope; write ".${candidate}"`
        : `the ${wanted} "${name}" is in a file that this one does not import; add import "${element.unit.proto.name}";`;
    }
    const dots = name.split(".").length;
    const { units } = this.importScopeOf(unit);
    const nearby = [...this.byName]
      .filter(([, elements]) => elements.some((element) => units.has(element.unit) && kinds.includes(element.kind)))
      .map(([fullName]) => fullName.split(".").slice(-dots).join("."));
    return `unknown ${wanted} "${name}"${didYouMean(name, nearby) || "; declare it, or import the file that does"}`;
  }
}

/** A file that an earlier load compiled has no tokens any more, but its descriptor knows the lines. */
function placeOfElement({ unit, proto, path }: Element): Place {
  if (unit.source !== undefined) return placeOf(unit, proto);
  const wanted = path.join();
  const [line, column = 0] =
    unit.proto.sourceCodeInfo?.location.find((each) => each.path.join() === wanted)?.span ?? [];
  return line === undefined ? { file: unit.path } : { file: unit.path, line: line + 1, column: column + 1 };
}

function isOneOf<Kind extends ElementKind>(
  element: { kind: ElementKind } | undefined,
  kinds: Kind[],
): element is Element<Kind> {
  return kinds.some((kind) => kind === element?.kind);
}
