import { forEachPausing, type Pausable } from "../../files/pace.ts";
import { formatPlace, type Place, ProblemFound, type Problems } from "../../files/problems.ts";
import type { FileSyntax } from "../syntax/source.ts";
import { checkElement } from "./checks.ts";
import { type Element, elementsOf, isMember } from "./elements.ts";
import { Faults, problemAt, unknownName } from "./faults.ts";
import { Linker } from "./link.ts";
import { UnknownName } from "./option-encoder.ts";
import { OptionInterpreter } from "./options.ts";
import { deferSourceInfo, placeOfElement } from "./source-info.ts";
import { Symbols } from "./symbols.ts";
import type { Unit } from "./unit.ts";

/**
 * Completes the descriptors of files, in place and one at a time, so that only one file's tokens are in memory. Each
 * unit must come after those that it imports.
 */
export class Compiler {
  readonly symbols: Symbols = new Symbols();
  readonly faults: Faults = new Faults();
  /** Each file, and what it declares but for fields and enum values. */
  readonly declared: Map<Unit, readonly Element[]> = new Map();
  private readonly linker: Linker = new Linker(this.symbols, this.faults);
  private readonly options: OptionInterpreter = new OptionInterpreter(this.symbols);
  private readonly problems: Problems;

  /** `problems` gets only warnings. */
  constructor(problems: Problems) {
    this.problems = problems;
  }

  /** Adds a file that is known to be sound. */
  *addChecked(unit: Unit): Pausable<readonly Element[]> {
    return yield* this.declare(unit, elementsOf(unit, "without members"));
  }

  /** Adds a file that another compiler has made. */
  *addDescriptor(unit: Unit): Pausable<void> {
    yield* forEachPausing(yield* this.addChecked(unit), (element) => this.linker.check(element));
  }

  /** Returns the names of the options that were passed over, for want of the imports that define them. */
  *addText(unit: Unit, source: FileSyntax, bytes: Buffer): Pausable<string[]> {
    const elements = elementsOf(unit);
    const nameable = elements.filter((element) => !isMember(element));
    deferSourceInfo(source, yield* this.declare(unit, nameable), bytes);
    const byScope = new Map<string, Map<string, Element>>();
    const unlinked = new Set<Element>();
    yield* forEachPausing(elements, (element) => {
      this.checkName(element, byScope);
      if (!this.linker.link(element)) unlinked.add(element);
    });
    const passedOver = new Set<string>();
    yield* forEachPausing(elements, (element) => {
      const written = source.declarations.get(element.proto)?.options;
      if (written === undefined || written.length === 0 || unlinked.has(element)) return;
      try {
        this.options.interpret(element, written, passedOver);
      } catch (thrown) {
        this.recordThrown(element, thrown);
      }
    });
    const warn = this.problems.warn.bind(this.problems);
    yield* forEachPausing(nameable, (element) =>
      checkElement(element, { warn, error: (at, message) => this.record(element, at, message) }),
    );
    unit.source = undefined;
    return [...passedOver];
  }

  private *declare(unit: Unit, elements: readonly Element[]): Pausable<readonly Element[]> {
    this.declared.set(unit, elements);
    yield* forEachPausing(elements, (element) => this.symbols.add(element));
    return elements;
  }

  /** Finds the names that one file declares twice. */
  private checkName(element: Element, byScope: Map<string, Map<string, Element>>): void {
    if (element.kind === "file" || element.kind === "range") return;
    const { scope, parent, proto } = element;
    let siblings = byScope.get(scope);
    if (siblings === undefined) {
      siblings = new Map();
      byScope.set(scope, siblings);
    }
    const earlier = siblings.get(proto.name);
    if (earlier === undefined) siblings.set(proto.name, element);
    if (earlier === undefined) return;
    const followsFromParent =
      earlier.parent !== parent && parent?.kind !== "file" && earlier.parent?.fullName === parent?.fullName;
    if (followsFromParent) return;
    const hint = element.kind === "value" ? "; enum values share the scope around their enum" : "";
    const message = `${element.fullName} is already defined at ${formatPlace(placeOfElement(earlier))}${hint}`;
    for (const each of [earlier, element]) this.record(each, placeOfElement(element), message);
  }

  private recordThrown(element: Element, thrown: unknown): void {
    if (!(thrown instanceof ProblemFound)) throw thrown;
    if (thrown instanceof UnknownName) {
      const absent = this.symbols.absentFrom(element.unit);
      this.faults.add(element, unknownName(thrown.wanted, thrown.place, absent, thrown.explain));
    } else this.record(element, thrown.place, thrown.message);
  }

  private record(element: Element, at: Place, message: string): void {
    const problem = problemAt(at, message);
    this.faults.add(element, () => [problem]);
  }
}
