import type { DescMethod } from "@bufbuild/protobuf";
import type { MethodDescriptorProto } from "@bufbuild/protobuf/wkt";
import type { MessageType } from "../../codecs/core/index.ts";
import { formatPlace, type Place, type Problems } from "../files/problems.ts";
import { commentAlias, optionAliases } from "./aliases.ts";
import { methodLocationsOf } from "./compile/source-info.ts";
import { optionReaderOf } from "./custom-options.ts";
import type { LazyFile } from "./lazy-file.ts";
import { withLazyMembers } from "./lazy-members.ts";
import { outlineOf } from "./outline.ts";
import { lazyFileOf, type SchemaRegistry } from "./registry.ts";
import { type BrokenRule, lazyRestRule, optionRules, type RestRule, restRule, type WrittenRule } from "./rest-rules.ts";

/** In a large schema, to read `descriptor`, `input` or `output` builds the method's files, so a load leaves those alone. */
export interface Method {
  /** `/package.Service/Method` */
  readonly path: string;
  /** The method's aliases as written, so perhaps with no leading slash. */
  readonly aliases: readonly string[];
  /** The alias of its `trpc.alias` option, which is the only name by which a Go server knows a streaming method. */
  readonly optionAlias: string | undefined;
  /** The method's REST rules, with additional bindings flattened. */
  readonly rest: readonly RestRule[];
  /** The rules that have been reported, and left out of `rest`. */
  readonly brokenRules: readonly BrokenRule[];
  readonly service: string;
  readonly name: string;
  /** Whether `google.api.visibility` restricts the method, or its whole service. */
  readonly isRestricted: boolean;
  /** The same object after a reload, if neither the method's file nor its imports have changed. */
  readonly proto: MethodDescriptorProto;
  readonly kind: DescMethod["methodKind"];
  readonly input: MessageType;
  readonly output: MessageType;
  readonly comment: string;
  readonly place: Place;
  readonly descriptor: DescMethod;
}

const SERVICE_FIELD = 6;
const METHOD_FIELD = 2;

const TYPE_MEMBERS = ["descriptor", "input", "output"] as const;

/** Not a member, since the copy of a method that hiding makes must be described by its own, edited file. */
const unbuiltFiles: WeakMap<Method, LazyFile> = new WeakMap();

/** The file that declares a method, without building it. */
export function fileOf(method: Method): LazyFile {
  return unbuiltFiles.get(method) ?? lazyFileOf(method.descriptor.parent.file);
}

export function methodsOf(file: LazyFile, path: string, registry: SchemaRegistry, problems: Problems): Method[] {
  const { service: services, package: scope } = file.proto;
  if (services.length === 0) return [];
  const locations = new Map(methodLocationsOf(file.proto).map((location) => [location.path.join(), location]));
  const read = optionReaderOf(file, registry);
  return services.flatMap(({ name, method: methods, options }, serviceIndex) => {
    const service = scope === "" ? name : `${scope}.${name}`;
    const isRestricted = restricts(read(options, "google.api.api_visibility"));
    return methods.map((proto, methodIndex): Method => {
      const location = locations.get([SERVICE_FIELD, serviceIndex, METHOD_FIELD, methodIndex].join());
      const [line, column = 0] = location?.span ?? [];
      const place = line === undefined ? { file: path } : { file: path, line: line + 1, column: column + 1 };
      const option = (optionName: string): unknown => read(proto.options, optionName);
      const fromComment = problems.attempt(() => commentAlias(location, place)) ?? [];
      const fromOptions = optionAliases(option);
      const types = typesOf.bind(undefined, file, serviceIndex, methodIndex, registry);
      const { rest, brokenRules } = optionRules(option, ruleMaker(file, proto, types, place), place, problems);
      const known = {
        path: `/${service}/${proto.name}`,
        aliases: [...new Set([fromComment, fromOptions].flat())],
        optionAlias: fromOptions[0],
        rest,
        brokenRules,
        service,
        name: proto.name,
        isRestricted: isRestricted || restricts(option("google.api.method_visibility")),
        proto,
        kind: kindOf(proto),
        comment: (location?.leadingComments || location?.trailingComments || "").replace(/^ /gm, "").trim(),
        place,
      };
      if (file.isBuilt) return { ...known, ...types() };
      const method = withLazyMembers(known, TYPE_MEMBERS, types);
      unbuiltFiles.set(method, file);
      return method;
    });
  });
}

type MethodTypes = Pick<Method, (typeof TYPE_MEMBERS)[number]>;

function typesOf(file: LazyFile, serviceIndex: number, methodIndex: number, registry: SchemaRegistry): MethodTypes {
  const descriptor = file.descriptor.services[serviceIndex]?.methods[methodIndex];
  if (descriptor === undefined) throw new Error("a file's descriptor has the methods of its proto");
  const { input, output } = descriptor;
  return { descriptor, input: { descriptor: input, registry }, output: { descriptor: output, registry } };
}

function ruleMaker(
  file: LazyFile,
  { name, inputType, outputType }: MethodDescriptorProto,
  types: () => MethodTypes,
  place: Place,
): (written: WrittenRule) => RestRule {
  const descriptor = (): DescMethod => types().descriptor;
  if (file.isBuilt) return (written) => restRule(written, descriptor(), place);
  return (written) => {
    const outline = { name, input: outlineOf(inputType, file), output: outlineOf(outputType, file) };
    return lazyRestRule(written, outline, descriptor, place);
  };
}

function kindOf({ clientStreaming, serverStreaming }: MethodDescriptorProto): Method["kind"] {
  if (clientStreaming) return serverStreaming ? "bidi_streaming" : "client_streaming";
  return serverStreaming ? "server_streaming" : "unary";
}

/** Whether the value of one of the options of `google.api.visibility` is a restriction. */
export function restricts(rule: unknown): boolean {
  return Boolean(Object(rule).restriction);
}

/** A method that several files declare alike counts once. */
export function withoutCopies(methods: readonly Method[]): Method[] {
  if (new Set(methods.map(({ path }) => path)).size === methods.length) return [...methods];
  const byKey = new Map<string, Method>();
  for (const method of methods) {
    const key = JSON.stringify([method.path, method.aliases, method.rest.map(({ verb, path }) => [verb, path])]);
    if (!byKey.has(key)) byKey.set(key, method);
  }
  return [...byKey.values()];
}

/**
 * Every name by which a method can be called. An alias is used verbatim on the wire, and as an HTTP path with a slash
 * in front.
 */
export function namesOf({ path, aliases }: Method): string[] {
  return [...new Set([path, ...aliases.flatMap((alias) => (alias.startsWith("/") ? [alias] : [`/${alias}`, alias]))])];
}

export function indexByName(methods: readonly Method[], problems: Problems): Map<string, Method> {
  const byName = new Map<string, Method>();
  for (const method of methods) {
    for (const name of namesOf(method)) {
      const rival = byName.get(name);
      if (rival === undefined) byName.set(name, method);
      else if (rival.path !== method.path) {
        problems.error(
          method.place,
          `${method.path} and ${rival.path} (at ${formatPlace(rival.place)}) are both called ${name}; change one alias`,
        );
        break;
      }
    }
  }
  return byName;
}

/**
 * Finds the method that a configuration names, by a path, an alias, or `package.Service.Method` as Google's selectors
 * have it.
 */
export function methodNamed(byName: ReadonlyMap<string, Method>, name: string): Method | undefined {
  return byName.get(name) ?? byName.get(`/${name}`) ?? byName.get(`/${name.replace(/\.(?=\w+$)/, "/")}`);
}
