import type { Message } from "@bufbuild/protobuf";
import type { Problem, Problems } from "../files/problems.ts";
import { type Element, elementsOf } from "./compile/elements.ts";
import { type Faults, problemAt } from "./compile/faults.ts";
import type { AbsentImport, Unit } from "./compile/unit.ts";

/** What it costs to do without an import that defines options. */

const MOST_NAMED = 12;
const VALIDATION_OPTION: RegExp = /(^|\.)validate\./;
/** The extension numbers of protoc-gen-validate, of tRPC's copy of it, and of buf.validate. */
const VALIDATION_NUMBERS: readonly number[] = [1071, 1155, 1159];
/** The one number of all the options of google/api/visibility.proto, and of google.api.http the next. */
const SERVING_NUMBERS: readonly number[] = [72_295_727, 72_295_728];

/** What one file has done without. */
export interface Omission {
  readonly absent: readonly AbsentImport[];
  /** The names of the options that were passed over. A descriptor knows its options only by number, and names none. */
  readonly passedOver: readonly string[];
}

/** The error for a client that validates by this file, if some of its rules could not be read. */
export function unreadRulesOf(unit: Unit, { absent, passedOver }: Omission, canRead: CanRead): Problem | undefined {
  const hasUnread =
    passedOver.some((name) => VALIDATION_OPTION.test(name)) ||
    (unit.isUnchecked && absent.length > 0 && withUnread(unit, VALIDATION_NUMBERS, canRead).length > 0);
  if (!hasUnread) return undefined;
  const source = absent.find(({ name }) => name.includes("validat")) ?? absent[0];
  const cause = source === undefined ? "a definition that they use has a fault" : `"${source.name}" is absent`;
  return problemAt(
    source?.at ?? { file: unit.path },
    `this file's validation rules cannot be read, since ${cause}; supply it, or turn validate off`,
  );
}

/** Whether a file sees an extension of this number. */
export type CanRead = (number: number) => boolean;

/** In a descriptor, faults each restriction and REST rule that an absent import keeps from being read. */
export function faultUnreadOptions(unit: Unit, elements: readonly Element[], canRead: CanRead, faults: Faults): void {
  const declared = new Map(elements.map((element) => [element.proto, element]));
  for (const element of withUnread(unit, SERVING_NUMBERS, canRead)) {
    const owner = declared.get(element.proto) ?? declared.get(element.parent?.proto ?? unit.proto);
    const problem = problemAt({ file: unit.path }, `the options of ${element.fullName} need an import that is absent`);
    if (owner !== undefined)
      faults.add(owner, (stopsLoad) => [...unit.absent.flatMap(({ fault }) => fault(stopsLoad)), problem]);
  }
}

function withUnread(unit: Unit, numbers: readonly number[], canRead: CanRead): Element[] {
  const unread = numbers.filter((number) => !canRead(number));
  return elementsOf(unit).filter(({ kind, proto }) => {
    const options: Message | undefined = proto.options;
    // On a method, tRPC's number for validation rules is that of an alias.
    const isRule = kind !== "method" || numbers === SERVING_NUMBERS;
    return isRule && options?.$unknown?.some(({ no }) => unread.includes(no));
  });
}

/** One warning for all the imports that a schema does without. */
export function warnOfOmissions(omissions: readonly Omission[], problems: Problems): void {
  const absent = omissions.flatMap((each) => each.absent);
  const imports = listed(absent.map(({ name }) => `"${name}"`));
  const options = listed(omissions.flatMap(({ passedOver }) => passedOver).sort());
  const [first] = absent;
  if (first === undefined) return;
  const cost = options === "" ? "" : `, and these options are passed over: ${options}`;
  problems.warn(first.at, `no served method needs a type from ${imports}, which cannot be imported${cost}`);
}

function listed(names: readonly string[]): string {
  const distinct = [...new Set(names)];
  const more = distinct.length - MOST_NAMED;
  return distinct.slice(0, MOST_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
