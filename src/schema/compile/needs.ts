import { dirname, isAbsolute } from "node:path";
import { type DescMessage, type Message, toBinary } from "@bufbuild/protobuf";
import {
  DescriptorProtoSchema,
  EnumDescriptorProtoSchema,
  FeatureSetSchema,
  FieldDescriptorProtoSchema,
  type MethodDescriptorProto,
  MethodOptionsSchema,
  ServiceOptionsSchema,
} from "@bufbuild/protobuf/wkt";
import { forEachPausing, type Pausable, withoutPauses } from "../../files/pace.ts";
import { displayPath, formatPlace } from "../../files/problems.ts";
import { isWithin } from "../layout/folders.ts";
import type { Compiler } from "./compile.ts";
import type { Element, ElementKind } from "./elements.ts";
import { problemAt } from "./faults.ts";
import { typeNamesOf } from "./link.ts";
import { placeOfElement } from "./source-info.ts";
import type { Fault, Unit } from "./unit.ts";

/** Projects carry their own copies of these packages, often several; each file sees the copy that it imports. */
const OFTEN_COPIED: RegExp = /^(google\.|buf\.validate$|validate$|trpc(\.v2)?(\.api|\.validate)?$)/;
/** The options that the gateway acts on. */
const ACTED_ON: RegExp = /^(google\.api\.(http|\w+_visibility)$|(buf\.)?validate\.|trpc\.)/;

const SCHEMAS: Readonly<Partial<Record<ElementKind, DescMessage>>> = {
  message: DescriptorProtoSchema,
  enum: EnumDescriptorProtoSchema,
  extension: FieldDescriptorProtoSchema,
};

export interface Verdict {
  /** The faults in what the served methods need. */
  readonly fatal: readonly Fault[];
  /** The other faults. */
  readonly tolerated: readonly Fault[];
  /** What has a fault, or a rival of its name, and all that needs any of that. */
  readonly leftOut: ReadonlySet<Element>;
}

/** Sorts the compiler's faults into those that stop the load, and those whose declarations can be left out. */
export function* judge(compiler: Compiler, isServed: (method: Element<"method">) => boolean): Pausable<Verdict> {
  const { byElement: faults } = compiler.faults;
  const clashes: (readonly Element[])[] = [];
  yield* forEachPausing(compiler.symbols.repeated, (namesakes) => {
    if (isClash(namesakes)) clashes.push(namesakes);
  });
  if (faults.size + clashes.length === 0) return { fatal: [], tolerated: [], leftOut: new Set() };
  const needs = yield* needsAround([...faults.keys(), ...clashes.flat()], compiler);
  const needed = yield* neededBy(needs, isServed, compiler);
  const fatal: Fault[] = [];
  const tolerated: Fault[] = [];
  const unusable = new Set(faults.keys());
  for (const [element, own] of faults) for (const fault of own) (needed.has(element) ? fatal : tolerated).push(fault);
  const users = new Map<Element, Element[]>();
  yield* forEachPausing(needs, ([user, used]) => {
    for (const each of used) if (users.get(each)?.push(user) === undefined) users.set(each, [user]);
  });
  const servingFileOf = (element: Element): string => {
    const found = withoutPauses(closureOf(new Set([element]), users));
    return ([...found].find((each) => each.kind === "method" && isServed(each)) ?? element).unit.path;
  };
  const clashingFiles = new Set<string>();
  for (const namesakes of clashes) {
    const [first, ...others] = namesakes.filter((each) => needed.has(each));
    for (const other of others) {
      if (first === undefined || areAlike(first, other)) continue;
      // Two files that differ in one name tend to differ in many, and one fix does for all.
      const pair = `${first.unit.path}\n${other.unit.path}`;
      if (!clashingFiles.has(pair)) fatal.push(clashOf(first, other, servingFileOf));
      clashingFiles.add(pair);
    }
    // Options are read by the extension that their file imports, so rivals can live side by side.
    for (const each of namesakes)
      if (first === undefined ? each.kind !== "extension" : !areAlike(first, each)) unusable.add(each);
  }
  return { fatal, tolerated, leftOut: yield* closureOf(unusable, users) };
}

/** What each declaration needs, in the files of `troubled` and those that lead to them. No other file can matter. */
function* needsAround(
  troubled: readonly Element[],
  { declared, symbols }: Compiler,
): Pausable<Map<Element, Element[]>> {
  const units = new Set(troubled.map(({ unit }) => unit));
  const needs = new Map<Element, Element[]>();
  for (const [unit, elements] of declared) {
    // A descriptor that no compiler has checked may use a type that it does not import.
    if (!units.has(unit) && !unit.imports.some((each) => units.has(each.unit)) && !unit.isUnchecked) continue;
    units.add(unit);
    yield* forEachPausing(elements, (element) => {
      const types = typeNamesOf(element).flatMap((name) => symbols.meaningsOf(name, unit));
      needs.set(element, element.parent === undefined ? types : [element.parent, ...types]);
    });
  }
  return needs;
}

function* neededBy(
  needs: ReadonlyMap<Element, readonly Element[]>,
  isServed: (method: Element<"method">) => boolean,
  { symbols }: Compiler,
): Pausable<Set<Element>> {
  const elements = [...needs.keys()];
  const needed = yield* closureOf(new Set(elements.filter((each) => each.kind === "method" && isServed(each))), needs);
  const seen = new Set<Unit>();
  for (const { kind, unit } of needed)
    if (kind === "file") for (const each of symbols.unitsSeenFrom(unit)) seen.add(each);
  for (const element of elements) {
    if (element.kind !== "extension" || !seen.has(element.unit)) continue;
    const { proto, unit } = element;
    // The messages outside `needs` have not been looked at, so any of them may be needed.
    const isField =
      !proto.extendee.startsWith(".google.protobuf.") &&
      symbols.meaningsOf(proto.extendee, unit).some((extendee) => needed.has(extendee) || !needs.has(extendee));
    if (isField || (OFTEN_COPIED.test(unit.proto.package) && ACTED_ON.test(element.fullName))) needed.add(element);
  }
  return yield* closureOf(needed, needs);
}

/** Adds to `found` all that it leads to. */
function* closureOf(found: Set<Element>, edges: ReadonlyMap<Element, readonly Element[]>): Pausable<Set<Element>> {
  yield* forEachPausing(found, (element) => {
    for (const next of edges.get(element) ?? []) found.add(next);
  });
  return found;
}

function isClash([first, ...others]: readonly Element[]): boolean {
  const isCopy = ({ unit }: Element): boolean => unit !== first?.unit && OFTEN_COPIED.test(unit.proto.package);
  return first !== undefined && others.some((other) => !isCopy(other) && !areAlike(first, other));
}

/** Whether two declarations of one name say the same, comments aside. Services are judged method by method. */
function areAlike(left: Element, right: Element): boolean {
  return left === right || (left.kind === right.kind && meaningOf(left) === meaningOf(right));
}

function meaningOf(element: Element): string {
  if (element.kind === "service") return "";
  const { syntax, edition, options } = element.unit.proto;
  const serviceOptions = element.parent?.kind === "service" ? element.parent.proto.options : undefined;
  return [
    syntax,
    edition,
    encoded(FeatureSetSchema, options?.features),
    encoded(ServiceOptionsSchema, serviceOptions),
    element.kind === "method" ? meaningOfMethod(element.proto) : encoded(SCHEMAS[element.kind], element.proto),
  ].join();
}

/** `rpc … {}` has empty options, and `rpc …;` has none, which is the same. */
function meaningOfMethod({
  inputType,
  outputType,
  clientStreaming,
  serverStreaming,
  options,
}: MethodDescriptorProto): string {
  return [inputType, outputType, clientStreaming, serverStreaming, encoded(MethodOptionsSchema, options)].join();
}

function encoded(schema: DescMessage | undefined, message: Message | undefined): string {
  return schema && message ? Buffer.from(toBinary(schema, message)).toString("base64") : "";
}

function clashOf(first: Element, other: Element, servingFileOf: (element: Element) => string): Fault {
  return () => {
    const files = [first, other].map(servingFileOf);
    const folders = files.map((file) => dirname(file));
    const areApart = !folders.some((outer, index) => isWithin(outer, files[1 - index] ?? ""));
    const flags = (areApart ? folders : files).map((path) => `--proto ${displayPath(path)}`);
    // The files of a descriptor set or of reflection cannot be named one by one.
    const canChoose = files[0] !== files[1] && files.every((file) => isAbsolute(file) && !file.includes("#"));
    const choice = canChoose
      ? `name only what the backend serves, as with ${flags.join(" or ")}`
      : "expose fewer methods";
    const clash = `${other.fullName} is already defined at ${formatPlace(placeOfElement(first))}, differently`;
    return [problemAt(placeOfElement(other), `${clash}, and served methods need both; ${choice}, or rename one`)];
  };
}
