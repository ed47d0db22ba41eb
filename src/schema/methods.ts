import type { DescFile, DescMethod, FileRegistry } from "@bufbuild/protobuf";
import type { MessageType } from "../../codecs/core/index.ts";
import { formatPlace, type Place, type Problems } from "../files/problems.ts";
import { commentAlias, optionAliases } from "./aliases.ts";
import { methodLocationsOf } from "./compile/source-info.ts";
import { optionRules, type RestRule } from "./rest-rules.ts";

export interface Method {
  /** `/package.Service/Method` */
  readonly path: string;
  /** The method's aliases as written, so perhaps with no leading slash. */
  readonly aliases: readonly string[];
  /** The alias of its `trpc.alias` option, which is the only name by which a Go server knows a streaming method. */
  readonly optionAlias: string | undefined;
  /** The method's REST rules, with additional bindings flattened. A broken rule has been reported, and is left out. */
  readonly rest: readonly RestRule[];
  readonly service: string;
  readonly kind: DescMethod["methodKind"];
  readonly input: MessageType;
  readonly output: MessageType;
  readonly comment: string;
  readonly place: Place;
  readonly descriptor: DescMethod;
}

const SERVICE_FIELD = 6;
const METHOD_FIELD = 2;

export function methodsOf(file: DescFile, path: string, registry: FileRegistry, problems: Problems): Method[] {
  if (file.services.length === 0) return [];
  const locations = new Map(methodLocationsOf(file.proto).map((location) => [location.path.join(), location]));
  return file.services.flatMap((service, serviceIndex) =>
    service.methods.map((descriptor, methodIndex): Method => {
      const location = locations.get([SERVICE_FIELD, serviceIndex, METHOD_FIELD, methodIndex].join());
      const [line, column = 0] = location?.span ?? [];
      const place = line === undefined ? { file: path } : { file: path, line: line + 1, column: column + 1 };
      const fromComment = problems.attempt(() => commentAlias(location, place)) ?? [];
      const fromOptions = optionAliases(descriptor, registry);
      return {
        path: `/${service.typeName}/${descriptor.name}`,
        aliases: [...new Set([fromComment, fromOptions].flat())],
        optionAlias: fromOptions[0],
        rest: optionRules(descriptor, registry, place, problems),
        service: service.typeName,
        kind: descriptor.methodKind,
        input: { descriptor: descriptor.input, registry },
        output: { descriptor: descriptor.output, registry },
        comment: (location?.leadingComments || location?.trailingComments || "").replace(/^ /gm, "").trim(),
        place,
        descriptor,
      };
    }),
  );
}

/** A method that several files declare alike counts once. */
export function withoutCopies(methods: readonly Method[]): Method[] {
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
