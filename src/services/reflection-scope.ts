import { nestedTypes } from "@bufbuild/protobuf/reflect";
import { isMethodHidden } from "../config/client-view.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { VisibilityView } from "../schema/hiding/visibility-view.ts";
import type { Method } from "../schema/methods.ts";
import { grpcSchema } from "../schema/standard.ts";
import { type DeclaredType, typesReachedFrom } from "./described-files.ts";
import { Reflection } from "./reflection.ts";

/** How a listener answers reflection: with whole files, not at all, or with a part that this function makes. */
export type ReflectionScope = "whole" | "off" | (() => Reflection);

/** `exposed` are the methods that the listener's routes name. */
export function reflectionScopeOf(
  exposed: readonly Method[],
  clients: readonly ClientPlan[],
  listener: ListenerPlan,
): ReflectionScope {
  if (!(listener.entry.reflection ?? listener.profile.servesReflection)) return "off";
  const hidesSome = clients.some(
    ({ entry: { hidden_fields = [], methods = {} } }) =>
      hidden_fields.length > 0 || Object.values(methods).some(({ hidden }) => hidden),
  );
  if (!hidesSome && !listener.profile.hidesRestricted) return "whole";
  return () => filteredReflection(exposed, clients, listener);
}

/** Clients can share files, and a file is described once, so what any client hides is left out for all. */
function filteredReflection(
  exposed: readonly Method[],
  clients: readonly ClientPlan[],
  { profile }: ListenerPlan,
): Reflection {
  const names = clients.flatMap(({ entry }) => entry.hidden_fields ?? []);
  const isExposed = new Set(exposed);
  const methods: Method[] = [];
  const hiddenPaths = new Set<string>();
  const hiddenRoots: DeclaredType[] = [];
  for (const client of clients) {
    if (client.schema === undefined) continue;
    const view = VisibilityView.of(client.schema, names, profile.hidesRestricted);
    for (const field of view.hiddenFields) hiddenRoots.push(...[field.message ?? field.enum ?? []].flat());
    for (const method of client.schema.methods) {
      if (isMethodHidden(client, method, profile)) {
        hiddenPaths.add(method.path);
        hiddenRoots.push(method.input.descriptor, method.output.descriptor);
      } else if (isExposed.has(method)) methods.push(view.method(method));
    }
  }
  methods.push(...grpcSchema().methods);
  const shownPaths = new Set(methods.map(({ path }) => path));
  if (profile.hidesRestricted)
    return new Reflection(methods, { showsMethod: (path) => shownPaths.has(path), showsUnusedType: () => false });
  const suspects = namesReachedFrom(hiddenRoots);
  return new Reflection(methods, {
    showsMethod: (path) => shownPaths.has(path) || !hiddenPaths.has(path),
    showsUnusedType: (name) => !suspects.has(name),
  });
}

/** The full names of the types that these lead to, and of those that are declared within them. */
function namesReachedFrom(roots: readonly DeclaredType[]): Set<string> {
  const types = [...typesReachedFrom(roots)];
  const inner = types.flatMap((type) => (type.kind === "message" ? [...nestedTypes(type)] : []));
  return new Set([...types, ...inner].map(({ typeName }) => typeName));
}
