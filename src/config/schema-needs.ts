import type { Problem } from "../files/problems.ts";
import type { Schema } from "../schema/schema.ts";
import { ALL_METHODS, type ServedMethods } from "../schema/served.ts";
import type { ClientEntry, RouteEntry } from "./keys.ts";
import { compileMethodPattern, exposeItemsOf } from "./method-patterns.ts";

/** What the configuration asks of one client's schema. */
export interface SchemaNeeds {
  readonly served: ServedMethods;
  /** Whether requests are validated by it: for the client itself, or for one that stands in for it. */
  readonly isValidated: boolean;
}

/** The needs of each client that is used. */
export function schemaNeedsOf(
  clients: ReadonlyMap<string, ClientEntry>,
  routes: readonly RouteEntry[],
): (client: string) => SchemaNeeds {
  /** The clients to which a route can send any path. */
  const open = new Set<string>();
  const rpcs = new Map<string, string[]>();
  const validated = new Set([...clients].filter(([, { validate }]) => validate).map(([name]) => name));
  const share = (names: readonly string[]): void => {
    if (names.some((name) => clients.get(name)?.validate)) for (const name of names) validated.add(name);
  };
  for (const { rpc, target_service = [] } of routes) {
    const names = target_service.map(({ service = "" }) => service);
    share(names);
    for (const name of names) {
      if (rpc === undefined) open.add(name);
      else if (rpcs.get(name)?.push(rpc) === undefined) rpcs.set(name, [rpc]);
    }
  }
  for (const [owner, { methods = {} }] of clients) {
    for (const { service } of Object.values(methods).flatMap(({ target_service = [] }) => target_service)) {
      if (service !== owner) open.add(service);
      if (clients.get(service)?.validate) validated.add(owner);
    }
  }
  return (name) => ({
    served: open.has(name) ? ALL_METHODS : namedMethods(clients.get(name)?.expose, rpcs.get(name) ?? []),
    isValidated: validated.has(name),
  });
}

/** The methods that `expose` picks, and those that routes name. */
export function namedMethods(expose: ClientEntry["expose"], rpcs: readonly string[]): ServedMethods {
  const items = exposeItemsOf(expose);
  const named = rpcs.map(compileMethodPattern);
  return {
    key: JSON.stringify([expose, rpcs]),
    has(method): boolean {
      const picking = items.filter(({ pattern }) => pattern(method) !== undefined);
      const isExposed = picking.length > 0 && !picking.some(({ leavesOut }) => leavesOut);
      return isExposed || named.some((pattern) => pattern(method) !== undefined);
    },
  };
}

export function servedByAny(all: readonly ServedMethods[]): ServedMethods {
  return { key: JSON.stringify(all.map(({ key }) => key)), has: (method) => all.some((each) => each.has(method)) };
}

/** Why a schema cannot serve a client. Empty if it can. */
export function unmetNeeds(schema: Schema, { served, isValidated }: SchemaNeeds): Problem[] {
  const lacking = schema.leftOut.filter(served.has).map(({ service, name }) => ({
    file: "reflection",
    message: `/${service}/${name} is served, but its descriptors have a fault`,
  }));
  if (!isValidated || schema.unreadRules.size === 0) return lacking;
  const types = new Set(schema.methods.filter(served.has).map(({ input }) => input.descriptor));
  for (const { fields } of types) for (const { message } of fields) if (message !== undefined) types.add(message);
  const files = new Set([...types].map(({ file }) => file.proto.name));
  return [...lacking, ...[...files].flatMap((name) => schema.unreadRules.get(name) ?? [])];
}
