import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { messageOf } from "../../codecs/core/index.ts";
import type { Pausable } from "../files/pace.ts";
import { type Problem, ProblemFound, type Problems } from "../files/problems.ts";
import { type CanRead, faultUnreadOptions, type Omission, unreadRulesOf, warnOfOmissions } from "./absent-imports.ts";
import { usesAny } from "./any-types.ts";
import { WELL_KNOWN_FILES } from "./built-in.ts";
import type { CompiledFile } from "./cache.ts";
import { Compiler } from "./compile/compile.ts";
import { type Element, qualify } from "./compile/elements.ts";
import { problemAt } from "./compile/faults.ts";
import { judge } from "./compile/needs.ts";
import type { AbsentImport, Fault, Unit } from "./compile/unit.ts";
import { type GraphFile, looseTextOf, type ParsedFile } from "./graph-file.ts";
import { editedFile, removeFrom, scopesOf } from "./hiding/edit-file.ts";
import type { LazyFile } from "./lazy-file.ts";
import { RegistryBuilder } from "./registry.ts";
import { apparentMethods, type MethodName, type ServedMethods } from "./served.ts";

/** Turns a graph of files into descriptors. Everywhere here, each file comes after those that it imports. */

const MOST_FILES_WARNED_OF = 10;
/** Up to this size all descriptors are built at load, so that no call waits for its own. */
const LARGE_SCHEMA_BYTES: number = 8 * 2 ** 20;

export interface BuildRequest {
  readonly files: readonly GraphFile[];
  /** The files whose services are part of the schema. */
  readonly entries: ReadonlySet<GraphFile>;
  readonly served: ServedMethods;
  /** What the load before made of the file at this path. */
  formerFile(path: string): FileDescriptorProto | undefined;
}

export interface BuiltFiles {
  readonly builder: RegistryBuilder;
  readonly compiled: ReadonlyMap<GraphFile, CompiledFile>;
  /** How many files could not be taken from the load before. */
  readonly compiledCount: number;
  /** Whether anything has been left out, so that the result depends on which methods are served. */
  readonly isPartial: boolean;
  readonly leftOut: readonly MethodName[];
  readonly unreadRules: ReadonlyMap<string, Problem>;
}

interface CompiledUnit extends Omission {
  readonly unit: Unit;
  readonly warnings: readonly Problem[];
  /** What the load before made of the file, if that still holds. */
  readonly kept: CompiledFile | undefined;
}

/** Compiles the files that have changed. Throws if there is a fault in what a served method needs. */
export function* buildFiles(request: BuildRequest, problems: Problems): Pausable<BuiltFiles> {
  return yield* new Build(request, problems).run();
}

class Build {
  private readonly request: BuildRequest;
  private readonly problems: Problems;
  private readonly compiler: Compiler;
  private readonly isLarge: boolean;
  private readonly units: Map<GraphFile, CompiledUnit> = new Map();
  /** The files that cannot be parsed or linked. */
  private readonly broken: Map<GraphFile, Fault> = new Map();
  private readonly fatal: Fault[] = [];
  private readonly tolerated: Fault[] = [];
  private readonly leftOut: MethodName[] = [];

  constructor(request: BuildRequest, problems: Problems) {
    this.request = request;
    this.problems = problems;
    this.compiler = new Compiler(problems);
    this.isLarge = request.files.reduce((sum, { bytes }) => sum + bytes.length, 0) > LARGE_SCHEMA_BYTES;
  }

  *run(): Pausable<BuiltFiles> {
    const { files, entries, served } = this.request;
    for (const file of files) yield* this.compile(file);
    const entryUnits = new Set([...entries].map((file) => this.units.get(file)?.unit));
    const isOffered = (element: Element): element is Element<"method"> =>
      element.kind === "method" && entryUnits.has(element.unit);
    const verdict = yield* judge(this.compiler, (method) => isOffered(method) && served.has(nameOf(method)));
    for (const fault of verdict.fatal) this.fatal.push(fault);
    for (const fault of verdict.tolerated) this.tolerated.push(fault);
    for (const method of [...verdict.leftOut].filter(isOffered)) this.leftOut.push(nameOf(method));
    // With no method there is nothing to go by, and the cause is likely to be among the faults.
    if (![...entryUnits].some((unit) => unit?.proto.service.length)) {
      for (const fault of this.tolerated) this.fatal.push(fault);
      for (const { absent } of this.units.values()) this.fatal.push(...absent.map(({ fault }) => fault));
    }
    this.throwIfFatal();
    const builder = new RegistryBuilder();
    const compiled = yield* this.link(builder, verdict.leftOut);
    const losses = this.faultsThatLoseMessages(verdict.leftOut);
    if (losses.length > 0 && usesAny(builder.registry)) for (const fault of losses) this.fatal.push(fault);
    this.throwIfFatal();
    this.warn();
    return {
      builder,
      compiled,
      compiledCount: [...this.units.values()].filter(({ kept }) => kept === undefined).length,
      isPartial: this.broken.size + verdict.leftOut.size > 0,
      leftOut: this.leftOut,
      unreadRules: this.unreadRules(),
    };
  }

  private *compile(file: GraphFile): Pausable<void> {
    const { compiler, problems } = this;
    const warningsBefore = problems.warnings.length;
    const kept = this.keptOf(file);
    const parsed = kept === undefined ? yield* this.parse(file) : { proto: kept.result.proto, source: undefined };
    if (parsed === undefined) return;
    const { proto, source } = parsed;
    const isFresh = kept === undefined && !WELL_KNOWN_FILES.has(file.name);
    const isUnchecked = source === undefined && (isFresh || kept?.isUnchecked === true);
    const unit = { path: file.path, proto, source, isUnchecked, ...this.importsOf(file) };
    if (isFresh) this.recordNames(proto, file);
    let passedOver = kept?.passedOver ?? [];
    if (source !== undefined) passedOver = yield* compiler.addText(unit, source, file.bytes);
    else if (isFresh) yield* compiler.addDescriptor(unit);
    else yield* compiler.addChecked(unit);
    const absent = compiler.symbols.absentFrom(unit);
    if (isUnchecked && absent.length > 0)
      faultUnreadOptions(unit, compiler.declared.get(unit) ?? [], this.readerOf(unit), compiler.faults);
    for (const warning of kept?.warnings ?? []) problems.warnings.push(warning);
    this.units.set(file, { unit, kept, absent, passedOver, warnings: problems.warnings.slice(warningsBefore) });
  }

  /** An earlier descriptor still holds if the file's bytes and name are the same, and so are all its imports. */
  private keptOf({ earlier, name, imports }: GraphFile): CompiledFile | undefined {
    if (!earlier?.isReusable || earlier.result.proto.name !== name) return undefined;
    const isSame = imports.every((imported, index) => {
      const compiled = typeof imported === "function" ? undefined : this.units.get(imported);
      const before = earlier.imports[index];
      return compiled === undefined ? before === undefined : before !== undefined && compiled.kept?.result === before;
    });
    return isSame ? earlier : undefined;
  }

  private *parse(file: GraphFile): Pausable<ParsedFile | undefined> {
    try {
      const parsed = yield* file.parse();
      const isEmptied = file.isText && this.formerMethods(file).length > 0 && !/\S/.test(looseTextOf(file.bytes));
      if (isEmptied) throw new ProblemFound({ file: file.path }, "the file has lost its services, since it is empty");
      return parsed;
    } catch (thrown) {
      if (!(thrown instanceof ProblemFound)) throw thrown;
      const problem = problemAt(thrown.place, thrown.message);
      // A file that is still being written may show no sign of the services that it had.
      const methods = [...apparentMethods(looseTextOf(file.bytes)), ...this.formerMethods(file)];
      this.giveUp(file, () => [problem], methods, file.isNamed);
      return undefined;
    }
  }

  private formerMethods({ path }: GraphFile): MethodName[] {
    const { package: scope = "", service = [] } = this.request.formerFile(path) ?? {};
    return service.flatMap(({ name, method }) =>
      method.map((each) => ({ service: qualify(scope, name), name: each.name })),
    );
  }

  /** The faults of the files that no longer give a message which they gave in the load before, and an Any may hold. */
  private faultsThatLoseMessages(leftOut: ReadonlySet<Element>): Fault[] {
    const formerMessages = (path: string): readonly { name: string }[] =>
      this.request.formerFile(path)?.messageType ?? [];
    const paths = new Set(
      [...this.broken.keys()].map(({ path }) => path).filter((path) => formerMessages(path).length),
    );
    for (const { kind, parent, proto, unit } of leftOut) {
      const isOutermost = kind === "message" && parent?.kind === "file";
      if (isOutermost && formerMessages(unit.path).some(({ name }) => name === proto.name)) paths.add(unit.path);
    }
    return paths.size === 0 ? [] : this.tolerated.filter((fault) => paths.has(fault(false).at(-1)?.file ?? ""));
  }

  private giveUp(file: GraphFile, fault: Fault, methods: readonly MethodName[], isNeeded: boolean = false): void {
    const { entries, served } = this.request;
    const offered = entries.has(file) ? methods : [];
    this.broken.set(file, fault);
    (isNeeded || offered.some(served.has) ? this.fatal : this.tolerated).push(fault);
    for (const method of offered) this.leftOut.push(method);
  }

  private importsOf({ statements, imports: targets }: GraphFile): Pick<Unit, "imports" | "absent"> {
    const imports: Unit["imports"][number][] = [];
    const absent: AbsentImport[] = [];
    for (const [index, { name, at, kind }] of statements.entries()) {
      const target = targets[index];
      const isPublic = kind === "public";
      const unit = typeof target === "object" ? this.units.get(target)?.unit : undefined;
      const fault = typeof target === "object" ? this.broken.get(target) : target;
      if (unit !== undefined) imports.push({ unit, isPublic });
      else if (fault !== undefined) absent.push({ name, at, isPublic, fault });
    }
    return { imports, absent };
  }

  private recordNames(proto: FileDescriptorProto, { name, statements, imports }: GraphFile): void {
    Object.assign(proto, { name, dependency: [], publicDependency: [], weakDependency: [] });
    for (const [index, imported] of imports.entries()) {
      if (typeof imported === "function" || !this.units.has(imported)) continue;
      const kind = statements[index]?.kind;
      const list = kind === "option" ? proto.optionDependency : proto.dependency;
      if (!list.includes(imported.name)) list.push(imported.name);
      if (kind === "public") proto.publicDependency.push(list.indexOf(imported.name));
      if (kind === "weak") proto.weakDependency.push(list.indexOf(imported.name));
    }
  }

  private *link(builder: RegistryBuilder, leftOut: ReadonlySet<Element>): Pausable<Map<GraphFile, CompiledFile>> {
    const compiled = new Map<GraphFile, CompiledFile>();
    const resultOf = (file: GraphFile | Fault): LazyFile | undefined =>
      typeof file === "function" ? undefined : compiled.get(file)?.result;
    for (const [file, { unit, kept, warnings, passedOver }] of this.units) {
      yield;
      const declared = this.compiler.declared.get(unit) ?? [];
      const gone = leftOut.size === 0 ? [] : declared.filter((element) => leftOut.has(element));
      const proto = gone.length === 0 ? unit.proto : without(unit.proto, gone);
      const imports = file.imports.map(resultOf);
      const holds = kept?.result.proto === proto && imports.every((each, index) => each === kept.imports[index]);
      const result = holds ? builder.registry.add(kept.result) : this.linkOne(file, proto, declared, builder);
      if (result === undefined) continue;
      const { bytes, fingerprint, statements } = file;
      const isReusable = gone.length === 0 && !result.dependsOnOthers;
      const { isUnchecked } = unit;
      const read = { bytes, fingerprint, statements, isUnchecked };
      compiled.set(file, { ...read, imports, result, warnings, passedOver, isReusable });
    }
    return compiled;
  }

  /** The library checks more than the compiler does, such as the names and the edition of a descriptor. */
  private linkOne(
    file: GraphFile,
    proto: FileDescriptorProto,
    declared: readonly Element[],
    builder: RegistryBuilder,
  ): LazyFile | undefined {
    try {
      return this.isLarge && !this.units.get(file)?.unit.isUnchecked
        ? builder.linkLater(proto)
        : builder.linkNow(proto);
    } catch (thrown) {
      const problem = problemAt({ file: file.path }, `the descriptors are not valid: ${messageOf(thrown)}`);
      const [cause] = file.imports.flatMap((each) => (typeof each === "object" && this.broken.get(each)) || []);
      const methods = declared.filter((each) => each.kind === "method").map(nameOf);
      this.giveUp(file, cause ?? (() => [problem]), methods);
      return undefined;
    }
  }

  private readerOf(unit: Unit): CanRead {
    const seen = [...this.compiler.symbols.unitsSeenFrom(unit)];
    return (number) => seen.some(({ proto }) => proto.extension.some((each) => each.number === number));
  }

  private unreadRules(): Map<string, Problem> {
    const unread = new Map<string, Problem>();
    for (const compiled of this.units.values()) {
      const { unit, absent, passedOver } = compiled;
      const problem = absent.length + passedOver.length > 0 && unreadRulesOf(unit, compiled, this.readerOf(unit));
      if (problem) unread.set(unit.proto.name, problem);
    }
    return unread;
  }

  private throwIfFatal(): void {
    for (const problem of new Set(this.fatal.flatMap((fault) => fault(true))))
      this.problems.error(problem, problem.message);
    this.problems.throwIfAny();
  }

  /** Each file that has lost something draws one warning. */
  private warn(): void {
    warnOfOmissions([...this.units.values()], this.problems);
    const files = new Set<string>();
    for (const fault of this.tolerated) {
      const problem = fault(false).at(-1);
      if (problem === undefined || files.has(problem.file)) continue;
      const isLast = files.add(problem.file).size > MOST_FILES_WARNED_OF;
      const rest = isLast ? ", as is what has faults in further files" : "";
      this.problems.warn(problem, `no served method needs this, so it is left out${rest}: ${problem.message}`);
      if (isLast) return;
    }
  }
}

function nameOf({ scope, proto }: Element<"method">): MethodName {
  return { service: scope, name: proto.name };
}

function without(file: FileDescriptorProto, gone: readonly Element[]): FileDescriptorProto {
  const names = new Set(gone.map(({ fullName }) => fullName));
  return editedFile(file, (copy) => {
    for (const { prefix, message, messages, enums, extensions } of scopesOf(copy)) {
      const services = message === undefined ? copy.service : [];
      const lists: { name: string }[][] = [messages, enums, extensions, services];
      for (const list of lists) removeFrom(list, ({ name }) => names.has(prefix + name));
      for (const { name: service, method } of services)
        removeFrom(method, ({ name }) => names.has(`${prefix}${service}.${name}`));
    }
  });
}
