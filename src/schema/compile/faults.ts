import { basename } from "node:path";
import type { Place, Problem } from "../../files/problems.ts";
import { type Element, isMember } from "./elements.ts";
import type { AbsentImport, Fault } from "./unit.ts";

/** What is wrong with each declaration. Whether that stops the load depends on what the served methods need. */
export class Faults {
  /** The faults of a field or an enum value are those of its type. */
  readonly byElement: Map<Element, Fault[]> = new Map();

  add(element: Element, fault: Fault): void {
    const owner = isMember(element) ? (element.parent ?? element) : element;
    if (this.byElement.get(owner)?.push(fault) === undefined) this.byElement.set(owner, [fault]);
  }
}

export function problemAt({ file, line, column }: Place, message: string): Problem {
  return { file, line, column, message };
}

/** A name that was not found. If imports are absent, those that are likely to declare it are the cause. */
export function unknownName(name: string, at: Place, absent: readonly AbsentImport[], explain: () => string): Fault {
  if (absent.length === 0) return () => [problemAt(at, explain())];
  return (stopsLoad) => {
    const likely = likelySources(name, absent);
    const names = likely.map((each) => `"${each.name}"`).join(" or ");
    const message = names === "" ? explain() : `"${name.replace(/^\./, "")}" is unknown without the import ${names}`;
    return [...(names === "" ? absent : likely).flatMap(({ fault }) => fault(stopsLoad)), problemAt(at, message)];
  };
}

/** The imports whose paths share the most words with a name. Empty if none shares any. */
function likelySources(name: string, absent: readonly AbsentImport[]): AbsentImport[] {
  const words = name.toLowerCase().split(".").filter(Boolean);
  const scores = absent.map(({ name: path }) => {
    const stem = basename(path, ".proto").replaceAll("_", "");
    return path.split("/").filter((folder) => words.includes(folder)).length + Number(words.includes(stem));
  });
  const best = Math.max(1, ...scores);
  return absent.filter((_, index) => scores[index] === best);
}
